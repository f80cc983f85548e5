"""A connection to DuckDB whose statements Ctrl-C stops at once, and whose errors are ours."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, wait
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, Any, TypeVar

from rps.engine.engine import UnreadableLines
from rps.engine.library import duckdb
from rps.errors import RpsError

if TYPE_CHECKING:
    import numpy as np

T = TypeVar("T")


class Cursor:
    """Its temporary tables go when it is closed.

    DuckDB looks for signals only between tasks, and one task can take hours. So the main thread,
    which gets them, has `runner` run its statements, and waits in Python.
    """

    def __init__(
        self, connection: duckdb.DuckDBPyConnection, runner: Executor, folder: Path
    ) -> None:
        self.connection = connection
        self._runner = runner
        self._folder = folder

    def rows(self, statement: str) -> list[tuple[Any, ...]]:
        return self._run(statement, lambda: self.connection.execute(statement).fetchall())

    def arrays(self, select: str) -> list[np.ndarray]:
        """Its columns, which hold no NULL."""
        columns = self._run(select, lambda: self.connection.execute(select).fetchnumpy())
        return list(columns.values())

    def batches(self, select: str, size: int) -> Iterator[list[tuple[Any, ...]]]:
        """The rows, computed as they are read. No other statement may run here meanwhile."""
        batch = self._run(select, lambda: self.connection.execute(select).fetchmany(size))
        while len(batch) == size:
            yield batch
            batch = self._run(select, lambda: self.connection.fetchmany(size))
        if batch:
            yield batch

    def waited_for(self, work: Callable[[], T]) -> T:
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
        return RpsError(f"DuckDB failed: {first}")
