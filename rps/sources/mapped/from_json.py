"""Reads the records of a JSON or JSON Lines file. A JSON document is held in memory whole."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from rps.engine.duck import DuckDB
from rps.formats.rml.json_paths import finder
from rps.formats.rml.model import FileRows, MappingError
from rps.formats.text import decoded_chunks, suffix
from rps.sources.databases.database import LETTERS, SqlType
from rps.sources.mapped.records import Reader, load_records
from rps.sources.mapped.rows import SourceRows, nearest

_SAMPLE = 100  # records whose keys are compared with a reference that may be misspelt
# What other engines have added to JSONPath: a record's own path, and its parent.
_EXTENSIONS = re.compile(r"_PATH\b|PATH~|\^")


class _Fraction(float):
    """A number with a point or an exponent, which remembers how it was written."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


class JsonFile:
    """A JSON file, parsed once for all the triples maps that read it.

    A JSON Lines file is instead parsed as it is read.
    """

    def __init__(self, path: Path, name: str, encoding: str | None) -> None:
        self._path, self._name, self._encoding = path, name, encoding
        self._whole: list[Any] | None = None
        if suffix(path) not in (".jsonl", ".ndjson"):
            text = "".join(decoded_chunks(path, encoding))
            if not _has_lines(text):
                self._whole = [self._parsed(text, 1)]

    def rows(self, engine: DuckDB, source: FileRows, references: Sequence[str]) -> SourceRows:
        """Return a row for each record that the JSONPath `source.iterator` selects.

        There is a column for each path in `references`.
        """
        kind = SqlType.MIXED if source.follows_rml_core else SqlType.STRING
        reader_for = partial(self._reader, source)
        rows = load_records(engine, self._matches(source), references, reader_for, kind)
        sample = list(islice(self._matches(source), _SAMPLE)) if rows.unmatched else []
        keys = {key for record in sample if isinstance(record, dict) for key in record}
        absent = [name for name in rows.unmatched if name.removeprefix("$.") not in keys]
        refused = {
            name: f"'{name}' is another engine's addition to JSONPath, and is not supported;"
            " iterate over the parent, or add a key to each record"
            for name in absent
            if _EXTENSIONS.match(name)
        }
        unmatched = {name: nearest(name.removeprefix("$."), keys, 0.8) for name in absent}
        return replace(rows, missing={**rows.missing, **refused}, unmatched=unmatched)

    def _reader(self, source: FileRows, reference: str) -> Reader:
        find = finder(reference, is_strict=source.follows_rml_core)

        def read(record: Any) -> list[str]:
            try:
                return [text for match in find(record) for text in _texts(match, source)]
            except MappingError as error:
                raise MappingError(f"{self._name}, '{reference}' {error}") from None

        return read

    def _matches(self, source: FileRows) -> Iterator[Any]:
        iterator = source.iterator or "$"
        find = finder(iterator.strip(), is_strict=source.follows_rml_core)
        # An iterator over an array may also stand for the lines of JSON Lines.
        takes_lines = self._whole is None and re.match(r"\$\.?\[", iterator)
        for document in self._lines() if self._whole is None else self._whole:
            is_item = takes_lines and not isinstance(document, list)
            for match in find([document] if is_item else document):
                is_spread = isinstance(match, list) and not source.follows_rml_core
                yield from match if is_spread and not iterator.endswith("*]") else [match]

    def _lines(self) -> Iterator[Any]:
        number, rest = 0, ""
        for chunk in decoded_chunks(self._path, self._encoding):
            *lines, rest = (rest + chunk).split("\n")
            for line in lines:
                number += 1
                if line.strip():
                    yield self._parsed(line, number)
        if rest.strip():
            yield self._parsed(rest, number + 1)

    def _parsed(self, text: str, line: int) -> Any:
        try:
            return json.loads(text, parse_float=_Fraction, parse_constant=lambda _: None)
        except json.JSONDecodeError as error:
            line, cause = line + error.lineno - 1, error.msg
        except (RecursionError, ValueError):
            cause = "it nests too deeply, or has a number with thousands of digits"
        raise MappingError(f"{self._name}:{line}: not valid JSON: {cause}")


def _has_lines(text: str) -> bool:
    """Return whether the text looks like JSON Lines: an object on one line, then another object."""
    return re.match(r"\s*\{[^\n]*\}[ \t\r]*\n\s*\{", text) is not None


def _texts(value: Any, source: FileRows) -> list[str]:
    """Return a JSON value as texts: one for a scalar, one per item of an array, none for null.

    Under RML-Core, each text starts with a letter that marks its type (see `LETTERS`), and an array
    is an error.
    """
    if isinstance(value, str):
        kind, text = SqlType.STRING, value
    elif isinstance(value, bool):
        kind, text = SqlType.BOOLEAN, "true" if value else "false"
    elif isinstance(value, int):
        kind, text = SqlType.INTEGER, str(value)
    elif isinstance(value, _Fraction):
        kind, text = SqlType.DOUBLE, value.text
    elif isinstance(value, dict):
        raise MappingError("is an object; name one of its keys")
    elif value is not None and source.follows_rml_core:
        raise MappingError("is an array; add [*] for its items")
    else:
        return [text for item in value or () for text in _texts(item, source)]
    if text in source.nulls:
        return []
    return [LETTERS[kind] + text if source.follows_rml_core else text]
