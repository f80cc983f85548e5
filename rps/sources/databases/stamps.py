"""Tells when a database that lies in a file has changed."""

from collections.abc import Hashable
from pathlib import Path

from rps.formats.text import stamp_of


def files_of_database(file: Path) -> list[Path]:
    """Return a database's file and any write-ahead log, since a change may be only in the log."""
    logs = (Path(f"{file.resolve()}{ending}") for ending in ("-wal", ".wal"))
    return [file, *(log for log in logs if log.exists() and log.stat().st_size)]


def stamp_of_database(file: Path) -> Hashable:
    """Return a value that changes when the database does."""
    return tuple(tuple(stamp_of(one) or ()) for one in files_of_database(file))
