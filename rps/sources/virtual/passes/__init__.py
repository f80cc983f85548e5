"""Optimisations of branches. Each leaves the set of solutions unchanged."""
