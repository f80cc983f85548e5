"""Which terms a result shows."""

from sparql.records import record


@record
class Display:
    canonical: bool = False
    made_nodes: bool = False
    stored_blanks: bool = True
