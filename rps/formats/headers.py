"""Finds the header among the first rows of a table, whether it is text or a spreadsheet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from rps.base.table_file import TableFile
from rps.errors import InputError

SAMPLE = 200  # rows, from which the layout of a table is guessed

_NUMBER_OR_DATE = re.compile(r"[-+$€£]?\.?\d[\d.,:/ TZ+-]*%?")
_YEAR = re.compile(r"(?:19|20)\d\d")


class Row(NamedTuple):
    """A row of cells, with the numbers of its first and last line."""

    line: int
    last_line: int
    cells: list[str]


class Header(NamedTuple):
    """The names of a table's columns, and where its data starts."""

    names: list[str]
    first_line: int  # the line on which the data starts
    notes: list[str]


def find_header(table: TableFile, rows: Sequence[Row]) -> Header:
    """Return the header of a table.

    `rows` are the table's first rows, without empty rows, comments and skipped lines. Titles above
    the header are detected and left out, unless the table has the setting `skip` or `header`.
    """
    if not table.has_header:
        return _without_header(table, rows)
    if not rows:
        way_out = "lower 'skip'" if table.skip else "it needs a row of column names"
        raise InputError(f"{table}:1: the table is empty; {way_out}")
    is_stated = table.skip is not None or table.header is not None
    titles = 0 if is_stated else _count_titles(rows)
    header = rows[titles]
    notes = [] if is_stated else list(_doubts(table, rows, titles))
    names = column_names(table, header.cells, f"{table}:{header.line}")
    return Header(names, header.last_line + 1, notes)


def column_names(table: TableFile | None, found: Sequence[str], place: str) -> list[str]:
    """Return the column names: the table's setting `columns`, or else the header cells `found`.

    Spaces are tidied, and an empty name becomes `column3` or the like. Raise InputError, starting
    with `place`, for a repeated name or the wrong number of names.
    """
    if table and table.columns:
        if len(table.columns) != len(found):
            raise InputError(
                f"{place}: the table has {len(found)} columns, but 'columns' names"
                f" {len(table.columns)}; give a name for each"
            )
        found = table.columns
    names = [" ".join(name.split()) or f"column{i + 1}" for i, name in enumerate(found)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        way_out = "rename one" + ", or name them all with 'columns'" * bool(table)
        raise InputError(f"{place}: two columns are named '{repeated[0]}'; {way_out}")
    return names


def filled(cells: Sequence[str]) -> int:
    """Return how many cells hold more than white space."""
    return sum(bool(cell.strip()) for cell in cells)


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells in a row. A tie goes to the greater number."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def holds_values(row: Row) -> bool:
    """Return whether a row has a number or a date, and so is unlikely to be a header.

    A year does not count, since years often name columns.
    """
    return any(_is_value(cell) and not _YEAR.fullmatch(cell.strip()) for cell in row.cells)


def heads_values(rows: Sequence[Row]) -> bool:
    """Return whether the first row looks like a header over a column of numbers or dates."""
    if not rows or holds_values(rows[0]):
        return False
    for i, name in enumerate(rows[0].cells):
        below = [row.cells[i] for row in rows[1:] if filled(row.cells[i : i + 1])]
        if name.strip() and not _is_value(name) and below and all(map(_is_value, below)):
            return True
    return False


def has_gap(upper: Row, lower: Row) -> bool:
    """Return whether an empty line or a comment lies between two rows."""
    return lower.line > upper.last_line + 1


def _is_value(cell: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(cell.strip()))


def _without_header(table: TableFile, rows: Sequence[Row]) -> Header:
    """Make up a `Header` for a table that has no header row.

    The names come from the table's setting `columns`. Any further column is named by its position,
    such as `column3`.
    """
    stated, notes = list(table.columns or ()), []
    width = max(len(stated), usual_width(rows))
    if stated and width > len(stated):
        notes.append(
            f"{table}: 'columns' names the first {len(stated)} of {width} columns; the next is"
            f" called column{len(stated) + 1}"
        )
    first = [cell.strip().lower() for cell in rows[0].cells] if rows else []
    repeats_names = first[: len(stated)] == [name.lower() for name in stated]
    if table.header is None and (repeats_names or heads_values(rows)):
        notes.append(
            f"{table}:{rows[0].line}: this row was read as data, but looks like a header; set"
            " 'header' to true or false"
        )
    names = column_names(None, stated + [""] * (width - len(stated)), str(table))
    return Header(names, rows[0].line if rows else (table.skip or 0) + 1, notes)


def _count_titles(rows: Sequence[Row]) -> int:
    """Return how many rows stand above the header."""
    width = usual_width(rows)
    used = max(filled(row.cells[:width]) for row in rows)

    def is_sparse(row: Row) -> bool:
        is_alone = filled(row.cells) == 1 and used > 1 and bool(row.cells[0].strip())
        return is_alone or 2 * filled(row.cells) < used

    def may_be_title(row: Row) -> bool:
        lacks_names = filled(row.cells[1:]) < used - 1  # an index column often has no name
        return is_sparse(row) or lacks_names or (used > 1 and _is_label(row))

    sparse = next((i for i, row in enumerate(rows) if not is_sparse(row)), len(rows) - 1)
    full = next((i for i, row in enumerate(rows) if not may_be_title(row)), sparse)
    if full <= sparse or full == len(rows) - 1 or holds_values(rows[full]):
        return sparse
    is_set_apart = has_gap(rows[full - 1], rows[full]) or _is_label(rows[sparse])
    return full if is_set_apart or heads_values(rows[full:]) else sparse


def _is_label(row: Row) -> bool:
    """Return whether a row is a remark such as `Report:,Staff list` or `# made on Monday`."""
    first, *others = (cell.strip() for cell in row.cells if cell.strip())
    is_key = first.endswith(":") and not any(cell.endswith(":") for cell in others)
    return is_key or first.startswith(("# ", "##"))


def _doubts(table: TableFile, rows: Sequence[Row], titles: int) -> Iterator[str]:
    """Yield a note if title rows were left out, and a note if the chosen header is doubtful."""
    header, *below = rows[titles:]
    if titles:
        yield (
            f"{table}: the header is on line {header.line}; what is above is a title. Set"
            f" skip = {header.line - 1} to confirm that, or skip = 0 if there is no title"
        )
    start = f"{table}:{header.line}: this row was taken for the header, but"
    names, set_skip = header.cells, "set 'skip' to the number of lines above the header"
    unnamed = [
        i
        for i in range(1, len(names))
        if not names[i].strip() and any(filled(row.cells[i : i + 1]) for row in below)
    ]
    gaps = [has_gap(*pair) for pair in pairwise(rows[titles:])]
    stands_apart = len(gaps) > 1 and gaps[0] and not any(gaps[1:]) and not holds_values(below[0])
    if holds_values(header):
        yield f"{start} holds numbers or dates; set 'header' to true or false, or give 'columns'"
    elif unnamed:
        yield f"{start} does not name column {unnamed[0] + 1}; {set_skip}"
    elif stands_apart:
        yield f"{start} line {below[0].line} may be it; {set_skip}"
    elif len(below) > 2 and heads_values(below):
        yield (
            f"{table}:{below[0].line}: this row has words where the rows below have numbers or"
            f" dates; set skip = {below[0].line - 1} if it is the header, skip ="
            f" {below[0].last_line} and 'columns' if it holds units, or header = true if it is data"
        )
