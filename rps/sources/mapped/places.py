"""Finds the file, URL or table that a triples map reads, which the user may have redirected."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit
from urllib.request import url2pathname

from rps.base.table_file import DataFrame, is_frame, table_file
from rps.formats.rml.model import FileRows, LogicalSource, SqlQuery, SqlTable, without_secrets


@dataclass(frozen=True)
class Url:
    text: str

    def __str__(self) -> str:
        return without_secrets(self.text)


@dataclass(frozen=True)
class Frame:
    """A pandas or Polars DataFrame."""

    content: DataFrame


# A path may come with the settings of a table. SQL runs in the peer's database.
Place: TypeAlias = Path | Url | Frame | SqlTable | SqlQuery


def place_of(source: LogicalSource, redirects: Mapping[str, Any]) -> tuple[Place, dict[str, Any]]:
    """Return the file, URL, DataFrame or SQL that a triples map reads, and its reading options.

    `redirects` is the peer's `sources` setting, which says what to read instead of a path, folder
    or table that the mapping names. The user's options there override the mapping's.
    """
    if isinstance(source, SqlQuery):
        return source, {}
    if isinstance(source, SqlTable):
        names = (source.name, source.name.strip('"`'))
        given = next((redirects[name] for name in names if name in redirects), None)
        return (source, {}) if given is None else _given(given)
    stated: dict[str, Any] = dict(source.settings)
    for name in (source.path, source.path.strip("{}")):
        if name in redirects:
            place, settings = _given(redirects[name])
            return place, stated | settings
    return _in_redirected_folder(source.path, redirects) or _as_written(source), stated


def is_redirected(source: LogicalSource, name: str) -> bool:
    """Return whether the entry `name` in the peer's `sources` setting redirects `source`.

    `name` may be the source's path, a folder above that path, or the name of its table.
    """
    if isinstance(source, FileRows):
        return name in (source.path, source.path.strip("{}")) or bool(_below(source.path, name))
    return isinstance(source, SqlTable) and name in (source.name, source.name.strip('"`'))


def _given(given: Any) -> tuple[Place, dict[str, Any]]:
    if is_frame(given):
        return Frame(given), {}
    table = table_file(given)
    return Path(table.file), table.settings


def _in_redirected_folder(path: str, redirects: Mapping[str, Any]) -> Path | None:
    for name in sorted(redirects, key=len, reverse=True):
        if (rest := _below(path, name)) and isinstance(redirects[name], str | os.PathLike):
            return Path(redirects[name], rest)
    return None


def _below(path: str, folder: str) -> str | None:
    """Return `path` relative to `folder`, or None if outside. `.` holds all relative paths."""
    path, folder = (own.replace("\\", "/").removeprefix("./") for own in (path, folder))
    if folder in (".", ""):
        return None if re.match(r"/|\w+:", path) else path
    start = folder.rstrip("/") + "/"
    return path.removeprefix(start) if path.startswith(start) else None


def _as_written(source: FileRows) -> Path | Url:
    """Return the URL or the path that the mapping itself gives for the source.

    A relative path starts at the mapping's folder, unless the file is found only from the working
    folder.
    """
    if re.match(r"(?i)(?!file:)[a-z][a-z0-9+.:-]+://", source.path):
        return Url(source.path)
    is_url = source.path.lower().startswith("file:")
    path = Path(url2pathname(urlsplit(source.path).path) if is_url else source.path)
    beside = source.folder / path
    return path if os.path.exists(path) and not os.path.exists(beside) else beside
