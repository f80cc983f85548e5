"""A table as the user declares it: a file with its settings, or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol, TypeGuard

from rps.errors import InputError, choose


class DataFrame(Protocol):
    """A DataFrame of pandas or Polars."""

    @property
    def columns(self) -> Any: ...


@dataclass(frozen=True)
class TableFile:
    """A table's file, and how to read it. A setting that is None is guessed from the file."""

    file: str | os.PathLike[str]
    separator: str | None = None
    encoding: str | None = None
    header: bool | None = (
        None  # the first row holds names; by default true, unless `columns` is set
    )
    columns: Sequence[str] | None = None  # the names of the columns
    comment: str | None = None  # rows that start with this text are left out
    skip: int | None = None  # how many lines, or rows of a sheet, are left out at the top
    sheet: str | None = None
    quote: str | None = None  # "" if quotes are ordinary text
    # For a column whose cells hold several values, the text between the values.
    split: Mapping[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.file, str | os.PathLike):
            raise InputError("a table's 'file' takes a path")
        if problem := self._problem():
            raise InputError(f"{os.fspath(self.file)}: {problem}")
        if self.columns is not None:
            object.__setattr__(self, "columns", tuple(self.columns))

    def __str__(self) -> str:
        return os.fspath(self.file) + (f"#{self.sheet}" if self.sheet else "")

    @property
    def has_header(self) -> bool:
        """Return whether a row of the file holds the names of the columns."""
        return self.columns is None if self.header is None else self.header

    @property
    def settings(self) -> dict[str, Any]:
        """Return the settings that the user has stated, by key."""
        given = {key.name: getattr(self, key.name) for key in fields(self)[1:]}
        return {key: value for key, value in given.items() if value is not None}

    def refuse_settings(self, keys: Sequence[str], kind: str) -> None:
        """Raise InputError if the user has set any of `keys`, which a `kind` of file cannot use."""
        for key in keys:
            if key in self.settings:
                raise InputError(f"{self.file}: '{key}' does not apply to {kind}; remove it")

    def _problem(self) -> str | None:
        for key, value in self.settings.items():
            is_valid, wanted = _VALID[key]
            if not is_valid(value):
                return f"'{key}' takes {wanted}, not {value!r}"
        if self.separator == ('"' if self.quote is None else self.quote):
            return "'separator' and 'quote' are the same character; change one"
        return None


def table_file(given: Mapping[str, Any] | str | os.PathLike[str] | TableFile) -> TableFile:
    """Return the checked `TableFile` for a dict of settings or a path, or raise InputError.

    >>> table_file({"file": "a.csv", "seperator": ";"})
    Traceback (most recent call last):
    rps.errors.InputError: a.csv: unknown key 'seperator'; did you mean 'separator'?
    """
    if not isinstance(given, Mapping):
        return given if isinstance(given, TableFile) else TableFile(given)
    for key in given:
        choose(f"{given.get('file', 'a table')}: unknown key", str(key), ["file", *_VALID])
    if "file" not in given:
        raise InputError("a table with settings needs its 'file'; add file = \"NAME.csv\"")
    return TableFile(**given)


def is_frame(given: object) -> TypeGuard[DataFrame]:
    """Return whether this is a DataFrame of pandas or Polars, without importing either."""
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.partition(".")[0] in ("pandas", "polars")
        for kind in type(given).__mro__
    )


def _is_character(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value not in "\0\r\n"


def _is_text(value: object) -> bool:
    return isinstance(value, str) and value != "" and "\0" not in value


def _is_encoding(value: Any) -> bool:
    try:
        return bool("a".encode(value))
    except (LookupError, TypeError, ValueError):
        return False


def _is_names(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(map(_is_text, value))


def _is_splits(value: object) -> bool:
    return isinstance(value, Mapping) and all(map(_is_text, [*value, *value.values()]))


# For each setting, a test of its value and the words for what it takes.
_VALID: dict[str, tuple[Any, str]] = {
    "separator": (_is_character, 'one character, such as ";" or "\\t"'),
    "encoding": (_is_encoding, 'the name of an encoding, such as "utf-8" or "latin-1"'),
    "header": (lambda value: isinstance(value, bool), "true or false"),
    "columns": (_is_names, "a list of names"),
    "comment": (_is_text, 'the text that starts a comment, such as "#"'),
    "skip": (lambda value: type(value) is int and 0 <= value < 1 << 31, "a number of rows"),
    "sheet": (_is_text, "the name of a sheet, in quotes"),
    "quote": (lambda value: value == "" or _is_character(value), 'one character, or "" for none'),
    "split": (_is_splits, 'a mark for each column, such as { tags = ";" }'),
}
