"""Manages the database connection that one API call, such as a query, uses.

All its statements see one snapshot of the data. They run one at a time, each under a time limit.
"""

import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import chain
from typing import TypeVar

from rps.base.log import Log
from rps.errors import PeerError
from rps.sources.databases.database import BATCH, Database, SqlError, TextRows, Unreachable
from rps.sources.virtual.dialects import SqlDialect, dialect_for
from rps.sources.virtual.facts import Facts
from rps.sources.virtual.pool import ConnectionPool
from sparql.parallel import stopped_by

T = TypeVar("T")

_MOST_REMEMBERED = 20_000  # facts of one topic
_ENDED = "its statement was stopped"


class Lease:
    """A database connection that one API call borrows from the pool, lazily at first use.

    A lost connection or a time-out raises PeerError. A refused statement raises SqlError.
    """

    def __init__(self, pool: ConnectionPool, log: Log, deadline: float) -> None:
        self.peer, self.log = pool.peer, log
        self._pool, self._deadline = pool, deadline
        self.lock = threading.RLock()
        self._taken: tuple[Database, Facts] | None = None
        self._failure: str | None = None  # why the connection can no longer be used

    @cached_property
    def dialect(self) -> SqlDialect:
        def find() -> SqlDialect:
            return dialect_for(self._pool.address.dialect, self.ask(lambda own: own.traits()))

        return self.remembered("dialect", None, find)

    def remembered(
        self,
        topic: str,
        key: Hashable,
        find: Callable[[], T],
        most: int = _MOST_REMEMBERED,
        lasts: bool = True,
    ) -> T:
        """Return what `find` computes about the database, cached under `topic` and `key`.

        A topic holds at most `most` results. If `lasts` is false, the result is not shared with
        later API calls. See `Facts.get`.
        """
        with self.lock:
            return self._opened()[1].get(topic, key, find, most, lasts)

    def ask(self, question: Callable[[Database], T]) -> T:
        """Call `question` with the connection, under the time limit, and return its result."""
        with self._in_use() as database:
            return question(database)

    def batches(self, select: str) -> Generator[TextRows, None, None]:
        """Run a SELECT and yield its rows in batches.

        The caller must hold `lock` meanwhile, if other threads may send statements.
        """
        started, count, has_ended = time.perf_counter(), 0, False
        peer, shown = f"peer '{self.peer.name}'", "↵".join(select.splitlines())
        with closing(self._opened()[0].fetch(select)) as batches:
            try:
                while not has_ended:
                    rows, has_ended = self.ask(lambda _: _next_batch(batches))
                    if not (count or has_ended):  # a reader may see the log before the last row
                        self.log.step(f"{peer}: {len(rows):,} rows so far: {shown}")
                    count += len(rows)
                    yield from [rows] if rows else []
            finally:
                if not has_ended:
                    self._stop(_ENDED)
        taken = (time.perf_counter() - started) * 1000
        self.log.step(f"{peer}: {count:,} rows in {taken:,.1f} ms: {shown}")

    def close(self) -> None:
        """Release the connection and its snapshot. Stop any statement that another thread runs."""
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

    def _opened(self) -> tuple[Database, Facts]:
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
        """Lock the connection for a `with` block; cancel its SQL at the time limit or on Ctrl-C."""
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
        """Cancel the running statement, and make later uses fail. Any thread may call this."""
        if not self._failure:
            self._failure = failure
            if self._taken:
                self._taken[0].cancel()

    def _error(self) -> PeerError:
        return PeerError(f"peer '{self.peer.name}': {self._pool.address}: {self._failure}")


def _next_batch(batches: Iterator[TextRows]) -> tuple[TextRows, bool]:
    """Return the next rows, and whether they are the last. Only the last batch is not full."""
    rows = next(batches, ())
    if len(rows) == BATCH:
        return rows, False
    return [*rows, *chain.from_iterable(batches)], True
