"""Regular expressions and finite automata over opaque symbols."""
