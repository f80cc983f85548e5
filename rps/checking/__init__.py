"""Builds the report of `rps check`, and the overview of a system that the query page shows."""
