"""Picks a result format from an Accept header (RFC 9110, section 12.5.1)."""

import re
from functools import lru_cache

TABLES = {
    "application/sparql-results+json": "json",
    "application/sparql-results+xml": "xml",
    "text/csv": "csv",
    "text/tab-separated-values": "tsv",
    "application/json": "json",
    "application/xml": "xml",
}
GRAPHS = {
    "text/turtle": "turtle",
    "application/n-triples": "nt",
    "application/rdf+xml": "xml",
    "application/ld+json": "json",
    "application/x-turtle": "turtle",
    "application/xml": "xml",
    "text/plain": "nt",
}


@lru_cache(256)
def negotiate(accept: str, graph: bool) -> tuple[str, str] | None:
    """Return the best media type and our name for its format, or None if none is accepted.

    >>> negotiate("text/*;q=0.5, text/csv;q=0", graph=False)
    ('text/tab-separated-values', 'tsv')
    """
    weights: dict[str, float] = {}
    unquoted = re.sub(r'"(?:[^"\\]|\\.)*"', '""', accept)
    for entry in (unquoted.strip(" \t,") or "*/*").lower().split(","):
        weight = re.search(r";\s*q\s*=\s*(\d*\.?\d+)", entry)
        weights.setdefault(entry.partition(";")[0].strip(), float(weight[1]) if weight else 1.0)

    def rank(media: str) -> tuple[float, int]:
        """Return the media type's q value, and a number that is higher for a closer match."""
        ranges = enumerate((media, media.partition("/")[0] + "/*", "*/*"))
        return next(((weights[name], -width) for width, name in ranges if name in weights), (0, 0))

    offered = GRAPHS if graph else TABLES
    best = max(offered, key=rank)
    return (best, offered[best]) if rank(best)[0] > 0 else None
