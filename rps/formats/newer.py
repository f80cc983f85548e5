"""Recognises the terms of RDF 1.2, which are refused in every syntax."""

from collections.abc import Iterable

import pyoxigraph as ox

from sparql.terms import Triple

ONLY_RDF_11 = (
    "this is an RDF 1.2 triple term or text direction, and only RDF 1.1 is read; describe the"
    " triple as an rdf:Statement, or remove the direction"
)


def is_newer(term: object) -> bool:
    """Return whether a parsed term is a triple term, or a literal with a text direction."""
    return isinstance(term, ox.Triple) or bool(getattr(term, "direction", None))


def has_newer(triples: Iterable[Triple]) -> bool:
    """Return whether any object is an RDF 1.2 term: a triple term, or a directional literal."""
    return any(o.endswith(("--ltr", "--rtl", ")>>")) for _, _, o in triples)
