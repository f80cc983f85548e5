"""Decides which triples to request from which live source (endpoint or database) for a query."""
