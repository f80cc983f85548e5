"""Keeps a database's connection, and what is known about its data, from one call to the next."""

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from rps.base.address import Address
from rps.base.memo import Memo
from rps.base.options import Peer
from rps.base.timing import Watchdog
from rps.sources.databases.connecting import connect
from rps.sources.databases.database import Database, SqlError, Unreachable
from rps.sources.virtual.facts import Facts, Snapshot


class ConnectionPool:
    """A pool that keeps one idle connection to a peer. Calls take turns, so one is enough."""

    def __init__(self, peer: Peer, address: Address) -> None:
        self.peer, self.address, self._memo = peer, address, Memo()
        self.watchdog = Watchdog()
        self._idle: Database | None = None
        self._last = Snapshot(None)

    def take(self) -> tuple[Database, Facts]:
        """Return a connection that sees the current data, and a cache of what is known about it.

        The cache has findings such as the tables' keys. The idle connection is reused unless it has
        failed.
        """
        database, self._idle = self._idle, None
        if database:
            with (
                suppress(Unreachable, SqlError),
                self.watchdog.limit(self.peer.timeout, database.cancel),
            ):
                return database, self._facts(database.state())
            database.close()
        if not self.address.file:
            self._last = Snapshot(None)  # it may be another server now
        scratch = Path(self._folder.name, "scratch") if self.address.file else Path()
        database = connect(self.address, self.peer.password_env, self.peer.timeout, scratch)
        return database, self._facts(database.state())

    def give_back(self, database: Database) -> None:
        """Keep the connection for the next call, or close it if it cannot be kept."""
        if self._idle or not database.release():
            database.close()
        else:
            self._idle = database

    def close(self) -> None:
        if self._idle:
            self._idle.close()
        self._idle = None
        self.watchdog.close()

    @cached_property
    def _folder(self) -> TemporaryDirectory[str]:
        return TemporaryDirectory(prefix="rps-")

    def _facts(self, state: Hashable | None) -> Facts:
        if state is None or state != self._last.state:
            self._last = Snapshot(state)
        return Facts(self._memo, self._last)
