"""The exceptions that this package raises."""


class SparqlError(Exception):
    """A query is malformed or cannot be run. A syntax error's message starts with `source:line`."""


class EndpointError(Exception):
    """An endpoint gave no complete answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class CutShort(EndpointError):
    """Raised if an endpoint sends fewer rows than the query's LIMIT, although more rows match."""


class Inexpressible(Exception):
    """Raised if a rewritten query cannot be written exactly in SPARQL 1.1."""
