"""A database with its triples maps, as a source that is queried live and not loaded."""

from collections.abc import Hashable, Sequence
from functools import cached_property

from rps.base.log import Log
from rps.engine.inputs import Input
from rps.sources.mapped.source import MappedSource
from rps.sources.source import Connection
from rps.sources.virtual.connection import DatabaseConnection
from rps.sources.virtual.index import Index
from rps.sources.virtual.lease import Lease
from rps.sources.virtual.pool import ConnectionPool


class DatabaseSource:
    """A database source that is queried with SQL on demand, instead of being loaded first.

    Its connection stays open between queries. `loaded` is the other form of the same source, which
    loads all the triples; it supplies the address and the triples maps.
    """

    inputs: Sequence[Input] = ()

    def __init__(self, loaded: MappedSource, skip_invalid: bool) -> None:
        assert loaded.owner.address
        self.name, self.location = loaded.name, loaded.location
        self._skip_invalid = skip_invalid
        self._loaded, self._pool = loaded, ConnectionPool(loaded.owner.peer, loaded.owner.address)

    @property
    def identity(self) -> Hashable:
        return self._loaded.identity

    def version(self) -> None:
        return None

    def connect(self, log: Log, deadline: float, graphs: Sequence[str] | None = None) -> Connection:
        owner = self._loaded.owner
        if owner.mapping:
            log.warn(*owner.mapping.warnings)
            log.note(*owner.mapping.notes)
        return DatabaseConnection(owner, self._index, Lease(self._pool, log, deadline))

    def close(self) -> None:
        self._pool.close()

    @cached_property
    def _index(self) -> Index | None:
        mapping = self._loaded.owner.mapping
        return Index(mapping.triples_maps, self._skip_invalid) if mapping else None
