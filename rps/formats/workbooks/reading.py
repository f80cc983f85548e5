"""Reads one sheet of a spreadsheet as rows of text."""

import shutil
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile

from rps.base.table_file import TableFile
from rps.errors import InputError, choose
from rps.formats.delimited import Layout, with_note_on_totals, write_rows
from rps.formats.headers import SAMPLE, Row, filled, find_header
from rps.formats.records import CsvDialect
from rps.formats.sheets import ZIP
from rps.formats.text import first_bytes, scratch_file
from rps.formats.workbooks.survey import MAX_COLUMNS, Survey, cell_name, check_size
from rps.formats.workbooks.xls import survey_xls
from rps.formats.workbooks.zipped import survey_zipped

_DAMAGE = (
    *(BadZipFile, EOFError, ExpatError, LookupError, OverflowError, RuntimeError, ValueError),
    *(struct.error, zlib.error),
)


def read_sheet(table: TableFile, body: Path) -> Layout:
    """Find the header of a spreadsheet's sheet, and write its rows of data to `body` as CSV."""
    table.refuse_settings(["separator", "encoding", "quote"], "a spreadsheet")
    path = Path(table.file)
    with _opened(path, table.sheet) as (workbook, surveys):
        name = _chosen_sheet(table, surveys)
        survey = surveys[name]
        check_size(path, [survey])
        sheet = workbook.get_sheet_by_name(name)
        _refuse_unreadable(table, survey)
        header = find_header(table, list(islice(_rows(table, sheet, survey), SAMPLE)))
        if sheet.width and len(header.names) > sheet.width:
            raise InputError(
                f"{table}: the sheet has {sheet.width} columns, but 'columns' names"
                f" {len(header.names)}; give a name for each"
            )
        kept = _used_columns(table, sheet, header.names)
        rows = _rows(table, sheet, survey, header.first_line)
        write_rows(([row.cells[i] for i in kept] for row in rows), body)
        notes = (*header.notes, *_notes(table, survey, header.first_line))
    names = [header.names[i] for i in kept]
    layout = Layout(table, body, names, CsvDialect(), header.first_line, notes)
    return with_note_on_totals(layout)


def filled_sheets(path: Path) -> list[str]:
    """Return the names of a spreadsheet's sheets that hold a value."""
    with _opened(path, None) as (_, surveys):
        return [name for name, survey in surveys.items() if survey.height]


@contextmanager
def _opened(path: Path, wanted: str | None) -> Iterator[tuple[Any, Mapping[str, Survey]]]:
    """Open a workbook, and yield it with {sheet name: `Survey` of its size and special cells}.

    `wanted` names the sheet to be read, if known. Raise InputError if the file is damaged or large.
    """
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{path}: a spreadsheet needs the extra 'rml'; install 'rdf-peer-system[rml]' with"
            " pip, or save the sheet as CSV"
        ) from None
    try:
        if first_bytes(path) == ZIP:
            ending, by_name = survey_zipped(path, wanted)
            in_order = []
        else:
            ending, by_name, in_order = ".xls", {}, survey_xls(path)
        with scratch_file() as scratch:
            # Calamine chooses its reader by the extension.
            file = shutil.copyfile(path, scratch.with_suffix(ending))
            with CalamineWorkbook.from_path(file) as workbook:
                yield workbook, by_name or dict(zip(workbook.sheet_names, in_order, strict=True))
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # of Rust, which no module exports
        if not (is_panic or isinstance(error, (CalamineError, *_DAMAGE))):
            raise
        raise InputError(
            f"{path}: the spreadsheet is damaged, compressed or cut short ({error}); save it again"
        ) from None


def _chosen_sheet(table: TableFile, surveys: Mapping[str, Survey]) -> str:
    """Return the name of the sheet to read: `table.sheet` if set, else the only non-empty sheet."""
    if table.sheet:
        return choose(f"{table.file}: there is no sheet", table.sheet, surveys)
    names = [name for name, survey in surveys.items() if survey.height]
    if not names:
        raise InputError(f"{table}:1: the table is empty; it needs a row of column names")
    if names[1:]:
        raise InputError(
            f"{table}: it has the sheets {', '.join(map(repr, names))}; choose one in rps.toml, as"
            f' in tables = [{{ file = "{Path(table.file).name}", sheet = "{names[0]}" }}]'
        )
    return names[0]


def _refuse_unreadable(table: TableFile, survey: Survey) -> None:
    for cell, cause in survey.unreadable.items():
        if cell[0] >= (table.skip or 0):
            raise InputError(
                f"{table}:{cell[0] + 1}: {cause.format(cell_name(cell))}; open the file in a"
                " spreadsheet program and save it"
            )


def _used_columns(table: TableFile, sheet: Any, names: Sequence[str]) -> list[int]:
    """Return the positions of the columns that have a name or a value."""
    unused = {i for i, name in enumerate(names) if name == f"column{i + 1}"}
    for values in sheet.iter_rows() if unused and sheet.start else ():
        unused.difference_update([i for i in unused if values[i] != ""])
    used = [i for i in range(len(names)) if i not in unused] or [0]
    if len(used) > MAX_COLUMNS:
        raise InputError(
            f"{table}: it has {len(used):,} columns, and the limit is {MAX_COLUMNS:,}; divide the"
            " sheet"
        )
    return used


def _rows(table: TableFile, sheet: Any, survey: Survey, first_line: int = 1) -> Iterator[Row]:
    """Yield the rows from `first_line` on that are not empty, comments or skipped."""
    if not sheet.start:
        return
    above, left = max(first_line - 1, table.skip or 0), sheet.start[1]
    # Calamine gives a time at midnight as a date.
    timed = {
        column
        for values in islice(sheet.iter_rows(), above, None)
        for column, value in enumerate(values)
        if type(value) is datetime
    }
    for row, values in islice(enumerate(sheet.iter_rows()), above, None):
        cells = [
            "" if (row, left + column) in survey.errors else _text(value, column in timed)
            for column, value in enumerate(values)
        ]
        if filled(cells) and not (table.comment and cells[0].startswith(table.comment)):
            yield Row(row + 1, row + 1, cells)


def _text(value: object, with_time: bool) -> str:
    """Return a cell's value as XML Schema writes it.

    >>> [_text(value, False) for value in (7.0, 1e-05, True, date(2026, 1, 2), timedelta(hours=1))]
    ['7', '0.00001', 'true', '2026-01-02', 'PT3600S']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return format(Decimal(repr(value)), "f").removesuffix(".0")
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        return f"{'-' * (seconds < 0)}PT{_text(abs(seconds), False)}S"
    if isinstance(value, date | time):
        return value.isoformat() + "T00:00:00" * (with_time and type(value) is date)
    return str(value).lower()


def _notes(table: TableFile, survey: Survey, first_line: int) -> Iterator[str]:
    """Yield a note on the error cells among the data, and a note on the merged cells."""
    if errors := [cell for cell in survey.errors if cell[0] + 1 >= first_line]:
        yield (
            f"{table}:{errors[0][0] + 1}: {cell_name(errors[0])} holds the error"
            f" {survey.errors[errors[0]]}; cells with an error give no value, and there are"
            f" {len(errors):,}. Mend them in the spreadsheet"
        )
    if merged := sorted(cell for cell in survey.merged if cell[0] + 1 >= first_line):
        yield (
            f"{table}:{merged[0][0] + 1}: {cell_name(merged[0])} is merged over several rows, and"
            " only the first has its value; unmerge such cells and fill each row"
        )
