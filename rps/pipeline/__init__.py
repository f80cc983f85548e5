"""`query`, `materialize` and `rewrite`, and their passes."""
