"""The options that say which aliases and blank nodes may appear in a query's result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Display:
    """The options that say which aliases and blank nodes may appear in a query's result."""

    canonical: bool = False  # show one alias of each entity
    made_nodes: bool = False  # show the blank nodes that mappings made
    stored_blanks: bool = True  # show the peers' own blank nodes
