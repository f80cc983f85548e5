"""Optimisations of branches. Each module has one, which keeps the solutions as they are."""
