"""Guesses the separator of a text table from its first lines."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from rps.base.table_file import TableFile
from rps.formats.headers import SAMPLE, Row, has_gap, heads_values, holds_values, usual_width
from rps.formats.records import BadQuote, CsvDialect, read_rows, stray_quote
from rps.formats.text import suffix

_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Reading:
    """A sample of a CSV-like file: its first rows, as split by one candidate separator."""

    dialect: CsvDialect
    rows: list[Row]
    width: int  # the commonest number of cells in a row
    titles: int  # how many rows come before the first row of that width
    is_punctuation: bool  # a space always follows the separator, as it does in a sentence

    @property
    def fitting(self) -> int:
        """Return how many of the sampled rows have the commonest number of cells, `width`."""
        return sum(len(row.cells) == self.width for row in self.rows)

    @property
    def shown(self) -> str:
        """Return the separator as `rps.toml` writes it."""
        return '"' + self.dialect.separator.replace("\t", "\\t") + '"'


def read_sample(table: TableFile, lines: Sequence[str], first_line: int, separator: str) -> Reading:
    """Split the first lines at a separator.

    TSV as IANA defines it has no quoting, but TSV from a spreadsheet does. So if the separator is a
    tab, a stray quote is taken to mean that there is no quoting.
    """
    quote = '"' if table.quote is None else table.quote
    dialect = CsvDialect(separator, quote, table.comment, spaced=separator != " ")
    rows = _sample(lines, dialect, first_line)
    if separator == "\t" and table.quote is None:
        stray = stray_quote(lines, dialect, first_line)
        is_sampled = stray and (len(rows) < SAMPLE or stray.line <= rows[-1].line)
        if stray and is_sampled and (usual_width(rows) > 1 or not stray.is_valid):
            dialect = replace(dialect, quote="")
            rows = _sample(lines, dialect, first_line)
    width = usual_width(rows)
    titles = next((i for i, row in enumerate(rows) if len(row.cells) == width), 0)
    text = "".join(lines[:SAMPLE])
    is_punctuation = text.count(separator) == text.count(separator + " ")
    return Reading(dialect, rows, width, titles, is_punctuation)


def guess_separator(
    table: TableFile, lines: Sequence[str], first_line: int
) -> tuple[Reading, list[str]]:
    """Guess the column separator of a CSV-like file from its first `lines`.

    Return the lines as split by that separator, and a list of notes for the user. The list is empty
    unless the guess is in doubt.
    """
    expected = "\t" if suffix(Path(table.file)) in (".tsv", ".tab") else ","
    choices = [mark for mark in dict.fromkeys(expected + _SEPARATORS) if mark != table.quote]
    readings = [read_sample(table, lines, first_line, mark) for mark in choices]
    splitting = sorted((one for one in readings if one.width > 1), key=_likelihood, reverse=True)
    if not splitting:
        return readings[0], []
    best, *others = splitting
    if _is_one_column(table, best, expected):
        whole = [one for one in readings if all(len(row.cells) == 1 for row in one.rows)]
        if whole:
            return whole[0], [
                f"{table}: read as one column, since {best.shown} does not split its first row; set"
                f" separator = {whole[0].shown} to confirm that, or separator = {best.shown}"
            ]
    rivals = [one for one in others if one.titles <= best.titles and _fits_most(one)]
    if expected == "\t" and readings[0].width == 1:
        rivals.append(readings[0])
    if not rivals:
        return best, []
    return best, [
        f"{table}: split at {best.shown} into {best.width} columns, though {rivals[0].shown} fits"
        f" too and gives {rivals[0].width}; set 'separator' to say which is meant"
    ]


def _sample(lines: Sequence[str], dialect: CsvDialect, first_line: int) -> list[Row]:
    rows = []
    with suppress(BadQuote):  # the error is reported later, when all the rows are read
        for row in islice(read_rows(lines, dialect, first_line), SAMPLE):
            rows.append(row)
    return rows


def _fits_most(reading: Reading) -> bool:
    return 2 * reading.fitting > len(reading.rows)


def _likelihood(reading: Reading) -> tuple[int, ...]:
    """Return a sort key that ranks a candidate separator; the likeliest gets the highest key.

    `reading` has a file's first rows, as split by that separator. What matters most is that many
    rows have the same number of cells. Ties go to a separator that is rare in ordinary text, such
    as a tab.
    """
    separator = reading.dialect.separator
    return (
        reading.fitting - reading.titles,
        separator == "\t",
        not _has_decimal_commas(reading),
        not reading.is_punctuation,
        separator != "|",
        reading.width,
    )


def _has_decimal_commas(reading: Reading) -> bool:
    """Return whether the separator is a comma that, below the header, is always between digits."""
    rows = reading.rows[reading.titles + 1 :]
    text = "\n".join(",".join(row.cells) for row in rows)
    return reading.dialect.separator == "," and not re.search(r"(?<!\d),|,(?!\d)", text)


def _is_one_column(table: TableFile, reading: Reading, expected: str) -> bool:
    """Guess whether a file has a single column, although a separator splits its later rows.

    A first row with one cell is either the name of the only column (True), or a title above a wider
    table (False). `reading` has the first rows as split by that separator. `expected` is the
    separator that the file's suffix suggests.
    """
    rows, titles = reading.rows, reading.titles
    if len(rows[0].cells) > 1:
        return False
    if table.skip is not None or table.header is not None or table.columns:
        return table.has_header or len(table.columns or ()) == 1
    if has_gap(rows[titles - 1], rows[titles]) or heads_values(rows[titles:]):
        return False
    if holds_values(rows[titles]) or reading.is_punctuation:
        return True
    if reading.dialect.separator in (expected, "\t"):
        return False
    return expected == "\t" or len(rows[0].cells[0].split()) == 1
