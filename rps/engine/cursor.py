"""A connection to DuckDB that Ctrl-C interrupts at once, and that raises this project's errors."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, wait
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakSet

from rps.base.late import Late
from rps.engine.engine import UnreadableLines
from rps.errors import RpsError
from sparql.errors import SparqlError

if TYPE_CHECKING:
    import duckdb
    import numpy as np
else:
    duckdb = Late("duckdb")

T = TypeVar("T")

_cursors: WeakSet[Cursor] = WeakSet()


def _never_free_cursors() -> None:
    """Keep a forked process from freeing its parent's databases, even when it exits.

    DuckDB would wait for ever for threads that the fork did not copy.
    """
    for cursor in _cursors:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(cursor))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_never_free_cursors)


class Cursor:
    """A DuckDB connection that Ctrl-C can interrupt. Closing it drops its temporary tables.

    DuckDB looks for signals only between tasks, and one task can take hours. So the main thread,
    which gets the signals, hands each statement to `runner` and waits in Python.
    """

    def __init__(
        self, connection: duckdb.DuckDBPyConnection, runner: Executor, folder: Path
    ) -> None:
        self.connection = connection
        self._runner = runner
        self._folder = folder
        _cursors.add(self)

    def rows(self, statement: str) -> list[tuple[Any, ...]]:
        return self._run(statement, lambda: self.connection.execute(statement).fetchall())

    def arrays(self, select: str) -> list[np.ndarray]:
        """Return the columns of a SELECT as arrays. The columns must hold no NULL."""
        columns = self._run(select, lambda: self.connection.execute(select).fetchnumpy())
        return list(columns.values())

    def batches(self, select: str, size: int) -> Iterator[list[tuple[Any, ...]]]:
        """Yield the rows as they are computed. No other statement may run here meanwhile."""
        batch = self._run(select, lambda: self.connection.execute(select).fetchmany(size))
        while len(batch) == size:
            yield batch
            batch = self._run(select, lambda: self.connection.fetchmany(size))
        if batch:
            yield batch

    def waited_for(self, work: Callable[[], T]) -> T:
        """Call `work` and return its result, in such a way that Ctrl-C interrupts its SQL."""
        if current_thread() is not main_thread():
            return work()
        running = self._runner.submit(work)
        try:
            return running.result()
        finally:
            while not running.done():  # an interrupt is lost if the statement has not begun
                self.connection.interrupt()
                wait([running], timeout=0.01)

    def close(self) -> None:
        self.connection.interrupt()
        self.connection.close()

    def _run(self, statement: str, work: Callable[[], T]) -> T:
        try:
            return self.waited_for(work)
        except (duckdb.Error, RuntimeError) as error:
            raise self._translated(error, statement) from None

    def _translated(self, error: Exception, statement: str) -> BaseException:
        first = str(error).partition("\n")[0]
        if isinstance(error, duckdb.IOException):
            return OSError(0, first.rpartition(": ")[2], str(self._folder.parent))
        if isinstance(error, duckdb.OutOfMemoryException):
            advice = "raise --memory-limit, or name --spill"
            return RpsError(f"out of memory, or of room to spill; {advice}")
        if "read_csv(" in statement and isinstance(error, duckdb.InvalidInputException):
            return UnreadableLines()
        if cause := first.partition(f"UDF: {SparqlError.__name__}: ")[2]:
            return SparqlError(cause)  # from a function that SQL called
        return RpsError(f"DuckDB failed: {first}")
