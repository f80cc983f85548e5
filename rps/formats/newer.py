"""Recognises the terms of RDF 1.2, which are refused in every syntax."""

import pyoxigraph as ox

ONLY_RDF_11 = (
    "this is an RDF 1.2 triple term or text direction, and only RDF 1.1 is read; describe the"
    " triple as an rdf:Statement, or remove the direction"
)


def is_newer(term: object) -> bool:
    """Return whether a parsed term is a triple term, or a literal with a text direction."""
    return isinstance(term, ox.Triple) or bool(getattr(term, "direction", None))
