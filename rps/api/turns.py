"""Lets the calls of several threads on one system take turns."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rps.errors import InputError


class Turns:
    """A lock that any thread may release, since another thread may finish reading a stream."""

    def __init__(self) -> None:
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._holder: threading.Thread | None = None

    @property
    def is_inherited(self) -> bool:
        """Return whether this process is a fork of the one that made the lock."""
        return self._process != os.getpid()

    @property
    def is_ours(self) -> bool:
        """Return whether this thread began the call that holds the lock."""
        return self._holder is threading.current_thread()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the lock during the block. Raises InputError if this thread already holds it."""
        if self.is_ours:
            raise InputError("a stream of this system is open; leave its `with` block first")
        with self._lock:
            self._holder = threading.current_thread()
            try:
                yield
            finally:
                self._holder = None
