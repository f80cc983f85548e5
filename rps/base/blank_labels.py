"""Defines the prefixes of blank node labels, which tell where each node comes from.

| Prefix | The node comes from | Its label lasts |
|---|---|---|
| `_:f` | a file, table, rdflib graph or loaded triples map | while inputs and their order stay |
| `_:em` | triples maps over a database that is queried directly | until its row changes |
| `_:u` | BNODE() or a template, as in a transform | until the data is loaded again |
| `_:e0`, `_:e1`, … | an endpoint | for one reply |
| `_:n` | a mapping | for one run of the rules |
"""

import re
from hashlib import sha256

from sparql.terms import Term

OF_INPUT, RANDOM, MADE = "_:f", "_:u", "_:n"
_LOADED, _LIVE = f"{OF_INPUT}m", "_:em"


def start_for_triples_maps(peer: str, *, is_live: bool) -> str:
    """Return the label prefix for the blank nodes that the RML triples maps of `peer` generate.

    `is_live` says that the peer's database is queried directly, and not loaded first. The rest of
    each label is the text that identifies the node, in upper-case hexadecimal.
    """
    return f"{_LIVE if is_live else _LOADED}{sha256(ascii(peer).encode()).hexdigest()[:8]}_"


def with_loaded_label(term: Term) -> Term:
    """Convert a blank node from a directly queried database to its label in a loaded copy.

    The two labels differ only in their prefix. Any other term is returned unchanged.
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
