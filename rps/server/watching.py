"""Rebuilds a server's system when its rps.toml changes."""

from collections.abc import Callable
from pathlib import Path

from rps import System


class Watched:
    """A system that is rebuilt whenever the contents of its rps.toml change.

    `build` makes the system. `file` is the rps.toml that `build` reads, or None if there is no such
    file.
    """

    def __init__(self, build: Callable[[], System], file: Path | None) -> None:
        self._build, self._file = build, file
        self._built_from = self._contents()
        self._system = build()

    def current(self) -> System:
        """Return the system, rebuilt first if the file has changed.

        Raises RpsError for as long as the file is invalid.
        """
        if (contents := self._contents()) != self._built_from:
            self._system, self._built_from = self._build(), contents
        return self._system

    def _contents(self) -> bytes | None:
        try:
            return self._file.read_bytes() if self._file else None
        except OSError:  # `build` will report the error
            return None
