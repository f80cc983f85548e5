"""Regular expressions and finite automata whose symbols may be any hashable values."""
