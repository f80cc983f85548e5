"""Passes from tree to tree. Each keeps the solutions of the query."""
