"""Builds a server's system anew when its rps.toml changes."""

from collections.abc import Callable
from pathlib import Path

from rps import System


class Watched:
    """A system, with the function that builds it and the file, if any, that this function reads."""

    def __init__(self, build: Callable[[], System], file: Path | None) -> None:
        self._build, self._file = build, file
        self._built_from = self._contents()
        self._system = build()

    def current(self) -> System:
        """Return the system that the file describes now. Raises RpsError while it is broken."""
        if (contents := self._contents()) != self._built_from:
            self._system, self._built_from = self._build(), contents
        return self._system

    def _contents(self) -> bytes | None:
        try:
            return self._file.read_bytes() if self._file else None
        except OSError:  # building says what is wrong
            return None
