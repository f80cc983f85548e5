"""One call's use of a database: one snapshot, one statement at a time, each under a time limit."""

import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from rps.base.address import Address
from rps.base.log import Log
from rps.base.memo import Memo
from rps.base.options import Peer
from rps.base.timing import Watchdog
from rps.errors import PeerError
from rps.sources.databases.connecting import connect
from rps.sources.databases.database import Database, SqlError, TextRows, Unreachable
from rps.sources.virtual.dialects import Dialect, dialect_for
from sparql.parallel import stopped_by

T = TypeVar("T")

_MOST_REMEMBERED = 20_000  # facts of one topic
_ENDED = "its statement was stopped"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One state of a database. What is found out about it is remembered under this object."""

    state: Hashable | None


class Pool:
    """What lasts from one call to the next: an idle connection, and facts about the data."""

    def __init__(self, peer: Peer, address: Address) -> None:
        self.peer, self.address, self.memo = peer, address, Memo()
        self.watchdog = Watchdog()
        self._idle: Database | None = None
        self._last = Snapshot(None)

    def take(self) -> tuple[Database, Snapshot]:
        """Return a connection with a new snapshot. One that has been lost is replaced."""
        database, self._idle = self._idle, None
        if database:
            with (
                suppress(Unreachable, SqlError),
                self.watchdog.limit(self.peer.timeout, database.cancel),
            ):
                return database, self._snapshot(database.state())
            database.close()
        if not self.address.file:
            self._last = Snapshot(None)  # it may be another server now
        scratch = Path(self._folder.name, "scratch") if self.address.file else Path()
        database = connect(self.address, self.peer.password_env, self.peer.timeout, scratch)
        return database, self._snapshot(database.state())

    def give_back(self, database: Database) -> None:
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

    def _snapshot(self, state: Hashable | None) -> Snapshot:
        if state is None or state != self._last.state:
            self._last = Snapshot(state)
        return self._last


class Link:
    """A call's connection, which is taken from the pool when it is first needed.

    A lost connection or a time-out is a PeerError, and a statement that is refused a SqlError.
    """

    def __init__(self, pool: Pool, log: Log, deadline: float) -> None:
        self.peer, self.log = pool.peer, log
        self._pool, self._deadline = pool, deadline
        self.lock = threading.RLock()
        self._taken: tuple[Database, Snapshot] | None = None
        self._failure: str | None = None  # why the connection is of no more use

    @cached_property
    def dialect(self) -> Dialect:
        def find() -> Dialect:
            return dialect_for(self._pool.address.dialect, self.ask(lambda own: own.traits()))

        return self.remembered("dialect", None, find)

    def remembered(
        self, topic: str, key: Hashable, find: Callable[[], T], most: int = _MOST_REMEMBERED
    ) -> T:
        """Return a fact about the data, which `find` gives unless it is known for this state."""
        with self.lock:
            return self._pool.memo.get(self._opened()[1], topic, key, find, most)

    def ask(self, question: Callable[[Database], T]) -> T:
        """Return what a function finds out with the connection."""
        with self._in_use() as database:
            return question(database)

    def batches(self, select: str) -> Generator[TextRows, None, None]:
        """Yield the rows of a statement. Hold `lock` meanwhile, if other threads may send one."""
        started, count, has_ended = time.perf_counter(), 0, False
        with closing(self._opened()[0].fetch(select)) as batches:
            try:
                while rows := self.ask(lambda _: next(batches, None)):
                    count += len(rows)
                    yield rows
                has_ended = True
            finally:
                if not has_ended:
                    self._stop(_ENDED)
        taken = (time.perf_counter() - started) * 1000
        self.log.step(f"peer '{self.peer.name}': {count:,} rows in {taken:,.1f} ms: {select}")

    def close(self) -> None:
        """End the snapshot. A statement that another thread still runs is stopped."""
        if not self.lock.acquire(blocking=False):
            self._stop(_ENDED)
            self.lock.acquire()
        try:
            taken, self._taken = self._taken, None
            if taken and self._failure:
                taken[0].close()
            elif taken:
                self._pool.give_back(taken[0])
            self._failure = self._failure or _ENDED
        finally:
            self.lock.release()

    def _opened(self) -> tuple[Database, Snapshot]:
        if self._failure:
            raise self._error()
        try:
            self._taken = self._taken or self._pool.take()
        except (Unreachable, SqlError) as error:
            self._failure = str(error)
            raise self._error() from None
        return self._taken

    @contextmanager
    def _in_use(self) -> Iterator[Database]:
        """Hold the connection for a block, which is stopped at the time limit or by Ctrl-C."""
        with self.lock:
            database, left = self._opened()[0], self._deadline - time.monotonic()
            late = f"no reply within {self.peer.timeout:g} s; raise its key 'timeout'"
            late = late if self.peer.timeout < left else "no reply in the time that the query has"
            try:
                with (
                    stopped_by(lambda: self._stop(_ENDED)),
                    self._pool.watchdog.limit(
                        min(self.peer.timeout, left), lambda: self._stop(late)
                    ),
                ):
                    yield database
            except Unreachable as error:
                self._failure = self._failure or str(error)
            except SqlError:
                if not self._failure:
                    raise
            except BaseException:
                self._stop(_ENDED)
                raise
            if self._failure:
                raise self._error() from None

    def _stop(self, failure: str) -> None:
        """Cancel the running statement. Any thread may call this."""
        if not self._failure:
            self._failure = failure
            if self._taken:
                self._taken[0].cancel()

    def _error(self) -> PeerError:
        return PeerError(f"peer '{self.peer.name}': {self._pool.address}: {self._failure}")
