"""Optimisations of the SELECTs for a pattern. Each leaves the set of solutions unchanged."""
