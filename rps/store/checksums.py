"""Checks that the files of a store have not changed since they were written."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

_SUFFIXES = (".duckdb", ".npy", ".txt")
# Bytes up to which a file is always read through. A larger file is read only if its time of
# modification has changed, so that a large store opens at once.
_ALWAYS_READ = 1 << 21


class Entry(NamedTuple):
    size: int
    modified: int  # in nanoseconds
    checksum: int


def entries(folder: Path, known: Mapping[str, list[int]]) -> dict[str, Entry]:
    """Return the size, modification time and checksum of each data file in `folder`, by name.

    An entry in `known` is reused, without reading the file, if its size and time still match.
    """
    found = {}
    for file in (file for file in folder.iterdir() if file.suffix in _SUFFIXES):
        status, entry = file.stat(), known.get(file.name, [])
        is_same = entry[:2] == [status.st_size, status.st_mtime_ns]
        found[file.name] = Entry(*entry) if is_same else _entry(file)
    return found


def verify(folder: Path, written: Mapping[str, list[int]]) -> None:
    """Raise ValueError unless `folder` has exactly the data files in `written`, unchanged.

    `written` maps each file's name to its [size, modification time, checksum] when it was saved. A
    large file is read only if its size or time has changed.
    """
    large = {name: entry for name, entry in written.items() if entry[0] > _ALWAYS_READ}
    found = {name: (one.size, one.checksum) for name, one in entries(folder, large).items()}
    if found != {name: (size, checksum) for name, (size, _, checksum) in written.items()}:
        raise ValueError("a file is missing or damaged")


def sealed(text: str) -> str:
    """Return a line of text with its checksum on a second line."""
    return f"{text}\n{zlib.crc32(text.encode())}\n"


def unsealed(content: str) -> str:
    """Return the text that `sealed` was given, or raise ValueError if it has changed."""
    text = content.partition("\n")[0]
    if content != sealed(text):
        raise ValueError("a file is damaged")
    return text


def _entry(file: Path) -> Entry:
    status, checksum = file.stat(), 0
    with file.open("rb") as content:
        while piece := content.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return Entry(status.st_size, status.st_mtime_ns, checksum)
