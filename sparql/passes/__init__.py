"""Transformations of a parsed SPARQL pattern. Each keeps the solutions of the query."""
