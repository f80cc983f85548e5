"""The files that a list of paths and patterns names."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from rps.errors import InputError
from rps.formats.pipes import copy_of, is_pipe


class Files(list[Any]):
    """It remembers the patterns. A graph stays as it is, and a pipe is copied."""

    def __init__(self, given: Iterable[Any] = ()) -> None:
        self._parts: list[tuple[Path, Any]] = []
        self.has_patterns = False
        for one in given:
            self.take(one, Path())

    def take(self, one: Any, folder: Path, place: str | None = None) -> None:
        found = expand(one, folder, place) if isinstance(one, str | os.PathLike) else [one]
        is_pattern = isinstance(one, str | os.PathLike) and found != [folder / one]
        if is_pattern and not is_pipe(folder / one):
            self._parts.append((folder, os.fspath(one)))
            self.has_patterns = True
        else:
            self._parts.append((Path(), found[0]))
        self.extend(found)

    def again(self, home: Path = Path()) -> Self:
        """What the patterns match now. Relative paths are taken from `home`."""
        files = type(self)()
        for folder, one in self._parts:
            files.take(one, home / folder)
        return files


def expand(pattern: str | os.PathLike[str], folder: Path, place: str | None = None) -> list[Path]:
    """The file of that name, or else the files that match it as a glob. A pipe is copied."""
    if is_pipe(folder / pattern):
        return [copy_of(folder / pattern)]
    if os.path.exists(folder / pattern):
        return [folder / pattern]
    try:
        found = sorted(
            folder / name for name in glob.glob(os.fspath(pattern), root_dir=folder, recursive=True)
        )
    except ValueError:
        found = []
    if not any(file.is_file() for file in found):
        raise InputError(
            f"{place + ': ' if place else ''}{folder / pattern}: no such file; check the path"
        )
    return [file for file in found if file.is_file()]
