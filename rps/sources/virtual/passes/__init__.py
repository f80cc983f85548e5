"""Optimisations of the SQL that a pattern is translated to. Each keeps the set of solutions."""
