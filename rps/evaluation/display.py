"""Which terms a result shows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Display:
    canonical: bool = False
    made_nodes: bool = False
    stored_blanks: bool = True
