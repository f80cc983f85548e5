"""Splits lines of CSV or TSV into rows, and finds quotes that may be ordinary text."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rps.formats.headers import Row, filled

LONGEST_CELL = 1 << 24  # characters


@dataclass(frozen=True)
class CsvDialect:
    """How the cells of a text table are written."""

    separator: str = ","
    quote: str = '"'  # empty if quotes are ordinary text
    comment: str | None = None
    spaced: bool = False  # spaces after a separator are not part of the cell


class BadQuote(Exception):
    """The error for invalid quoting in the row that starts on `line`."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class StrayQuote(NamedTuple):
    """A quote at the start of a cell that may not be meant to open a quoted cell."""

    line: int
    is_valid: bool  # a later quote closes it


def read_rows(lines: Iterable[str], dialect: CsvDialect, first_line: int) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments. Raises BadQuote."""
    return (row for row, _ in _with_text(lines, dialect, first_line) if filled(row.cells))


def stray_quote(lines: Iterable[str], dialect: CsvDialect, first_line: int) -> StrayQuote | None:
    """Find the first quote that may be ordinary text, and not the start of a quoted cell.

    A quote is suspect if the quoting is invalid. It is also suspect if its cell spans several
    lines, and each of those lines looks like a whole row. Return None if no quote is suspect.
    """
    try:
        for row, text in _with_text(lines, dialect, first_line):
            if len(text) > 1:
                widths = {line.count(dialect.separator) + 1 for line in text if line.strip()}
                if len(widths) == 1 and min(widths) >= len(row.cells):
                    return StrayQuote(row.line, is_valid=True)
    except BadQuote as error:
        return StrayQuote(error.line, is_valid=False)
    return None


def _with_text(
    lines: Iterable[str], dialect: CsvDialect, first_line: int
) -> Iterator[tuple[Row, list[str]]]:
    """Yield each row with the lines that it is written on."""
    text: list[str] = []
    number = first_line - 1

    def without_comments() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            # Within a quoted cell, the comment mark is text.
            if text or not (dialect.comment and line.startswith(dialect.comment)):
                text.append(line)
                yield line

    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    quoting: Any = csv.QUOTE_MINIMAL if dialect.quote else csv.QUOTE_NONE
    reader = csv.reader(
        without_comments(),
        delimiter=dialect.separator,
        quotechar=dialect.quote or None,
        quoting=quoting,
        skipinitialspace=dialect.spaced,
        strict=True,
    )
    try:
        for cells in reader:
            yield Row(number - len(text) + 1, number, cells), text
            text = []
    except csv.Error as error:
        raise BadQuote(number - len(text) + 1, str(error)) from None
