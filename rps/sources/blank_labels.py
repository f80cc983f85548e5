"""Says how the label of a blank node starts, which tells where the node comes from.

| Start | The node comes from | Its label lasts |
|---|---|---|
| `_:f` | a file, a table, an rdflib graph or loaded triples maps | until that input changes |
| `_:em` | triples maps over a live database | until its row changes |
| `_:u` | BNODE() or a template, as in a transform | until the data is loaded again |
| `_:e0`, `_:e1`, … | an endpoint | for one reply |
| `_:n` | a mapping | for one chase |
"""

from hashlib import sha256

from sparql.terms import Term

_LOADED, _LIVE = "_:fm", "_:em"


def start_for_triples_maps(peer: str, *, is_live: bool) -> str:
    """Return the start of the blank nodes that the triples maps of the peer named `peer` give.

    The rest of a label is the text that identifies the node, in upper-case hexadecimal.
    """
    return f"{_LIVE if is_live else _LOADED}{sha256(ascii(peer).encode()).hexdigest()[:8]}_"


def as_loaded(term: Term) -> Term:
    """Return a live database's blank node as it is labelled once the database is loaded.

    Any other term is returned unchanged.
    """
    return _LOADED + term.removeprefix(_LIVE) if term.startswith(_LIVE) else term


def is_lasting(blank: Term) -> bool:
    """Return whether a blank node gets the same label each time that its input is loaded."""
    return blank.startswith("_:f")


def is_random(blank: Term) -> bool:
    """Return whether a blank node's label is a random UUID, which no other node can ever get."""
    return blank.startswith("_:u")
