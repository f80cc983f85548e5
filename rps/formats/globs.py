"""Expands a list of paths and glob patterns to files."""

import glob
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from rps.base.table_file import TableFile
from rps.errors import InputError
from rps.formats.pipes import copy_of, is_pipe


class Files(list[Any]):
    """A list of files that remembers its glob patterns, so that they can be expanded again.

    The list may also hold rdflib graphs. A pipe is replaced by a file with its content. `names`
    maps each file to its path as the user would write it, for example relative to `rps.toml`.
    """

    def __init__(self, given: Iterable[Any] = ()) -> None:
        self._parts: list[tuple[Path, Any]] = []
        self.has_patterns = False
        self.names: dict[Path, str] = {}
        for one in given:
            self.take(one, Path())

    def take(self, one: Any, folder: Path, place: str | None = None) -> None:
        """Append `one`: an rdflib graph, or the files that a path or a glob names in `folder`.

        `place` says, for error messages, where the path was written.
        """
        if isinstance(one, TableFile):  # each matching file gets the table's settings
            start = len(self)
            self.take(one.file, folder, place)
            self[start:] = [replace(one, file=file) for file in self[start:]]
            base, path = self._parts.pop()
            self._parts.append((base, replace(one, file=path)))
            return
        if not isinstance(one, str | os.PathLike):
            self._parts.append((Path(), one))
            self.append(one)
            return
        found = expand(one, folder, place)
        if is_pipe(folder / one):
            self._parts.append((Path(), found[0]))
            self.names[found[0]] = os.fspath(one)
        else:
            self._parts.append((folder, os.fspath(one)))
            self.has_patterns |= found != [folder / one]
            for file in found:
                name = file if os.path.isabs(one) else file.relative_to(folder)
                self.names.setdefault(file, name.as_posix())
        self.extend(found)

    def again(self, home: Path = Path()) -> Self:
        """Return the files that the patterns match now. Relative paths start from `home`."""
        files = type(self)()
        for folder, one in self._parts:
            files.take(one, home / folder)
        files.names |= {file: name for file, name in self.names.items() if file in files.names}
        return files


def expand(pattern: str | os.PathLike[str], folder: Path, place: str | None = None) -> list[Path]:
    """Return the file with this name, or else the files that match the name as a glob.

    A pipe is copied to a file. If no file matches, raise InputError, starting with `place`.
    """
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
