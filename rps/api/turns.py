"""Serialises the API calls that several threads make on one `System`."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rps.errors import InputError


class Turns:
    """A lock that lets one API call run at a time.

    Any thread may release it, since a streamed result may be finished by another thread.
    """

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
        """Return whether the API call that holds the lock was started by the current thread."""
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
