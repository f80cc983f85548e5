"""Reads the records of a JSON or JSON Lines file. A JSON document is held in memory whole."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from rps.engine.duck import DuckDB
from rps.formats.json_paths import Finder, finder
from rps.formats.rml.model import FileRows, MappingError
from rps.formats.text import decoded_chunks, suffix
from rps.sources.databases.database import LETTERS, SqlType
from rps.sources.mapped.records import Record, load_records
from rps.sources.mapped.rows import Rows, nearest

_SAMPLE = 100  # records, among whose keys a misspelt one is looked for


class _Fraction(float):
    """A number with a point or an exponent, which remembers how it was written."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


class JsonFile:
    """A parsed file, from which several iterators can read. JSON Lines is parsed as it is read."""

    def __init__(self, path: Path, name: str, encoding: str | None) -> None:
        self._path, self._name, self._encoding = path, name, encoding
        self._whole: list[Any] | None = None
        if suffix(path) not in (".jsonl", ".ndjson"):
            text = "".join(decoded_chunks(path, encoding))
            if not _has_lines(text):
                self._whole = [self._parsed(text, 1)]

    def rows(self, engine: DuckDB, source: FileRows, references: Sequence[str]) -> Rows:
        finders, missing = dict[str, Finder](), {}
        for reference in references:
            try:
                finders[reference] = finder(reference, is_strict=source.follows_rml_core)
            except ValueError as error:
                missing[reference] = str(error)
        kind = SqlType.MIXED if source.follows_rml_core else SqlType.STRING
        try:
            records = self._records(source, finders)
            file, size, values, unmatched = load_records(engine, records, list(finders), kind)
            sample = list(islice(self._matches(source), _SAMPLE)) if unmatched else []
        except ValueError as error:
            raise MappingError(f"{self._name}: {error}") from None
        keys = {key for record in sample if isinstance(record, dict) for key in record}
        near = {
            name: nearest(name.removeprefix("$."), keys - {name.removeprefix("$.")}, 0.8)
            for name in unmatched
            if not any(map(finders[name], sample))  # else it is there, and always null
        }
        return Rows(file, size, values, missing, near)

    def _records(self, source: FileRows, finders: dict[str, Finder]) -> Iterator[Record]:
        for number, match in enumerate(self._matches(source), 1):
            record = []
            for reference, find in finders.items():
                try:
                    record.append([text for one in find(match) for text in _texts(one, source)])
                except TypeError as kind:
                    raise ValueError(f"in record {number}, '{reference}' is {kind}") from None
            yield record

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
            for number, line in enumerate(lines, number + 1):  # noqa: B020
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
    """Return whether the first line is a whole object, and another follows it."""
    return re.match(r"\s*\{[^\n]*\}[ \t\r]*\n\s*\{", text) is not None


def _texts(value: Any, source: FileRows) -> list[str]:
    """Return the texts of a match. Under RML-Core, each starts with the letter of its type."""
    if isinstance(value, str):
        kind, text = SqlType.STRING, value
    elif isinstance(value, bool):
        kind, text = SqlType.BOOLEAN, "true" if value else "false"
    elif isinstance(value, int):
        kind, text = SqlType.INTEGER, str(value)
    elif isinstance(value, _Fraction):
        kind, text = SqlType.DOUBLE, value.text
    elif isinstance(value, dict):
        raise TypeError("an object; name one of its keys")
    elif value is not None and source.follows_rml_core:
        raise TypeError("an array; add [*] for its items")
    else:
        return [text for item in value or () for text in _texts(item, source)]
    if text in source.nulls:
        return []
    return [LETTERS[kind] + text if source.follows_rml_core else text]
