"""Stops work that takes too long."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Watchdog:
    """A timer that stops a block of code when the block takes too long.

    It watches one block at a time. Many short blocks share one timer, since a thread is costly.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watched: tuple[float, Callable[[], None]] | None = None
        self._timer: threading.Timer | None = None
        self._rings_at = math.inf

    @contextmanager
    def limit(self, seconds: float, stop: Callable[[], None]) -> Iterator[None]:
        """Call `stop`, from another thread, if the block has not ended after `seconds`."""
        with self._lock:
            self._watched = time.monotonic() + seconds, stop
            if self._watched[0] < self._rings_at:
                self._set(self._watched[0])
        try:
            yield
        finally:
            self._watched = None

    def close(self) -> None:
        with self._lock:
            self._set(math.inf)

    def _set(self, moment: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._rings_at, self._timer = moment, None
        if moment < math.inf:
            self._timer = threading.Timer(moment - time.monotonic(), self._ring)
            self._timer.daemon = True
            self._timer.start()

    def _ring(self) -> None:
        with self._lock:
            due, stop = self._watched or (math.inf, None)
            is_late = due <= time.monotonic()
            self._set(math.inf if is_late else due)
        if stop and is_late:
            stop()
