"""Says how the label of a blank node starts, which tells where the node comes from.

| Start | The node comes from | Its label lasts |
|---|---|---|
| `_:f` | a file, table, rdflib graph or loaded triples map | while inputs and their order stay |
| `_:em` | triples maps over a live database | until its row changes |
| `_:u` | BNODE() or a template, as in a transform | until the data is loaded again |
| `_:e0`, `_:e1`, … | an endpoint | for one reply |
| `_:n` | a mapping | for one chase |
"""

import re
from hashlib import sha256

from sparql.terms import Term

OF_INPUT, RANDOM, MADE = "_:f", "_:u", "_:n"
_LOADED, _LIVE = f"{OF_INPUT}m", "_:em"


def start_for_triples_maps(peer: str, *, is_live: bool) -> str:
    """Return the start of the blank nodes that the triples maps of the peer named `peer` give.

    The rest of a label is the text that identifies the node, in upper-case hexadecimal.
    """
    return f"{_LIVE if is_live else _LOADED}{sha256(ascii(peer).encode()).hexdigest()[:8]}_"


def with_loaded_label(term: Term) -> Term:
    """Return a live database's blank node as it is labelled once the database is loaded.

    Any other term is returned unchanged.
    """
    return _LOADED + term.removeprefix(_LIVE) if term.startswith(_LIVE) else term


def is_from_a_result(blank: Term) -> bool:
    """Return whether a label looks copied from a result, and not made up like `_:x` or `_:film`."""
    return bool(re.match(rf"{OF_INPUT}d?\d+_|({_LOADED}|{_LIVE})\w{{8}}_|{RANDOM}\w{{8}}-", blank))


def has_stable_label(blank: Term) -> bool:
    """Return whether a blank node gets the same label each time that its input is loaded."""
    return blank.startswith(OF_INPUT)


def has_random_label(blank: Term) -> bool:
    """Return whether a blank node's label is a random UUID, which no other node can ever get."""
    return blank.startswith(RANDOM)
