"""The query language: parsing, evaluation of operators, compilation to property paths, and the endpoint client."""
