"""Runs requests in parallel threads, and stops them all when their results are no longer wanted."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


class _Scope:
    """The state of one `side_by_side` block, with the functions that stop its running tasks."""

    def __init__(self) -> None:
        self.is_over = False
        self.stoppers: set[Callable[[], None]] = set()

    def end(self) -> None:
        self.is_over = True
        for stop in list(self.stoppers):
            stop()


_current: ContextVar[_Scope | None] = ContextVar("scope", default=None)


@contextmanager
def side_by_side(tasks: Sequence[Callable[[], T]], width: int) -> Iterator[list[Future[T]]]:
    """Run the tasks, `width` at a time, and give a future for each.

    Tasks that are unfinished when the block ends are stopped. No thread keeps the process alive.
    """
    scope, futures = _Scope(), [Future[T]() for _ in tasks]
    waiting = deque(zip(tasks, futures, strict=True))

    def work() -> None:
        _current.set(scope)
        while True:
            try:
                task, future = waiting.popleft()
            except IndexError:
                return
            try:
                if scope.is_over:
                    raise CancelledError
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    with stopped_by(scope.end):
        try:
            for _ in range(min(width, len(tasks))):
                threading.Thread(target=work, daemon=True).start()
            yield futures
        finally:
            scope.end()


@contextmanager
def stopped_by(stop: Callable[[], None]) -> Iterator[None]:
    """Register `stop` as the way to cancel the work of this `with` block.

    Another thread calls `stop` if the enclosing `side_by_side` ends first. Raises CancelledError if
    it has already ended.
    """
    scope = _current.get() or _Scope()
    scope.stoppers.add(stop)
    try:
        if scope.is_over:
            raise CancelledError
        yield
    finally:
        scope.stoppers.discard(stop)
