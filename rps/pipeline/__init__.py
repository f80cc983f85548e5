"""The steps by which `query`, `materialize` and `rewrite` turn a request into its result."""
