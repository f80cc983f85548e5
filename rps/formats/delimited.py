"""Prepares a CSV or TSV file for the SQL engine: finds its header and separator, and recodes it."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from rps.base.table_file import TableFile
from rps.errors import InputError
from rps.formats.headers import SAMPLE, filled, find_header
from rps.formats.records import BadQuote, CsvDialect, read_rows, stray_quote
from rps.formats.separators import guess_separator, read_sample
from rps.formats.text import NotUtf8, decoded_chunks

_CHUNK = 1 << 20  # bytes
_LAST_ROW = 1 << 12  # bytes
_TOTAL = re.compile(r'(?i)"?((?:grand )?totals?|sum|summe|gesamt):?"?[,;|\t]')
_ALL_BUT_QUOTE_AND_LINE_FEED = bytes(set(range(256)) - set(b'"\n'))


@dataclass(frozen=True)
class Layout:
    """A CSV or TSV table that is ready to load: its column names, its dialect, and its rows.

    The file `body` holds the rows without the header, as UTF-8 with line feeds.
    """

    table: TableFile
    body: Path
    names: list[str]
    dialect: CsvDialect
    first_line: int  # the line of the user's file at which `body` starts
    notes: tuple[str, ...]

    @property
    def is_plain(self) -> bool:
        """Return whether the rows can be read as they are, with no comments or padding to strip."""
        return not (self.dialect.spaced or self.dialect.comment)


def read_layout(table: TableFile, body: Path) -> Layout:
    """Detect a CSV or TSV file's encoding, dialect and header; copy its rows to the file `body`."""
    table.refuse_settings(["sheet"], "a text file")
    path = Path(table.file)
    try:
        layout = _copy(table, decoded_chunks(path, table.encoding), body)
    except NotUtf8 as error:
        if table.encoding:
            raise
        layout = _copy(table, _as_windows_1252(path, error), body)
        note = (
            f"{path} is not UTF-8, so it was read as Windows-1252; set 'encoding' to name its own"
        )
        layout = replace(layout, notes=(*layout.notes, note))
    return with_note_on_totals(layout if table.quote is not None else _with_checked_quotes(layout))


def with_note_on_totals(layout: Layout) -> Layout:
    """Return the layout, with a note for the user if the table's last row seems to hold totals.

    There is no note if the table has the setting `comment`, which can leave such a row out.
    """
    with layout.body.open("rb") as file:
        file.seek(max(layout.body.stat().st_size - _LAST_ROW, 0))
        end = file.read().decode(errors="replace").rstrip(f'"\n {layout.dialect.separator}')
    total = _TOTAL.match(end.rpartition("\n")[2])
    if not total or layout.table.comment:
        return layout
    note = (
        f"{layout.table}: its last row starts with '{total[1]}', and was read as data; set comment"
        f' = "{total[1]}" to leave it out'
    )
    return replace(layout, notes=(*layout.notes, note))


def tidy(layout: Layout, target: Path) -> Layout:
    """Copy the table's rows to `target` as standard CSV, and return the layout of the copy.

    Raise InputError at the first row with bad quoting or the wrong number of cells.
    """
    width = len(layout.names)

    def checked(lines: Iterable[str]) -> Iterator[list[str]]:
        for line, _, cells in read_rows(lines, layout.dialect, layout.first_line):
            if len(cells) < width or filled(cells[width:]):
                raise InputError(
                    f"{layout.table}:{line}: {len(cells)} cells, where the header has {width};"
                    f" quote a cell that holds {layout.dialect.separator!r} and write out empty"
                    " ones, or set the table's 'separator', 'skip' or 'comment'"
                )
            yield cells[:width]

    try:
        with layout.body.open(encoding="utf-8", newline="") as file:
            write_rows(checked(file), target)
    except BadQuote as error:
        raise _refusal(layout.table, error) from None
    return replace(layout, body=target, dialect=CsvDialect())


def write_rows(rows: Iterable[Sequence[str]], target: Path) -> None:
    """Write rows in the default `CsvDialect`."""
    with target.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)


def _refusal(table: TableFile, error: BadQuote) -> InputError:
    return InputError(
        f"{table}:{error.line}: not valid CSV: {error}; close the quote, and write a quote inside"
        ' a cell twice, or set quote = "" if quotes are ordinary text'
    )


def _copy(table: TableFile, given: Iterator[str], body: Path) -> Layout:
    """Detect the CSV dialect and header in the text chunks `given`; write the rows to `body`."""
    chunks, start = _whole_lines(given), (table.skip or 0) + 1
    lines = _first_lines(table, chunks)
    declared = re.fullmatch(r'(?i)"?sep=([^"\n])"?[,;\t]*\n?', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    if separator := table.separator or (declared and declared[1]):
        reading, notes = read_sample(table, lines, start, separator), list[str]()
    else:
        reading, notes = guess_separator(table, lines, start)
    if not reading.rows:
        try:
            next(read_rows(lines, reading.dialect, start), None)
        except BadQuote as error:
            raise _refusal(table, error) from None
    header = find_header(table, reading.rows)
    end, dialect = header.first_line - start, reading.dialect
    first_row = "".join(lines[end - 1 : end] if table.has_header else lines[end : end + 1])
    spaces = first_row.count(dialect.separator + " ")
    has_comments = False
    with body.open("w", encoding="utf-8", newline="") as out:
        for chunk in chain(["".join(lines[end:])], chunks):
            has_comments |= bool(table.comment) and f"\n{table.comment}" in f"\n{chunk}"
            out.write(chunk)
    dialect = replace(
        dialect,
        spaced=dialect.spaced and spaces >= max(len(header.names) - 1, 1),
        comment=table.comment if has_comments else None,
    )
    if table.quote is None and dialect.separator == "\t":
        notes += _notes_on_tab_quotes(table, lines, start, dialect)
    return Layout(table, body, header.names, dialect, header.first_line, (*notes, *header.notes))


def _first_lines(table: TableFile, chunks: Iterator[str]) -> list[str]:
    """Read enough of a CSV file's text `chunks` to detect its format, and return their lines.

    The first `table.skip` lines of the file are left out.
    """
    lines, to_skip, useful = list[str](), table.skip or 0, 0
    for chunk in chunks:
        new = io.StringIO(chunk, newline="\n").readlines()
        kept, to_skip = new[to_skip:], max(to_skip - len(new), 0)
        lines += kept
        useful += sum(not line.startswith(table.comment or "\n") for line in kept)
        if useful > SAMPLE:
            break
    return lines


def _notes_on_tab_quotes(
    table: TableFile, lines: list[str], start: int, dialect: CsvDialect
) -> Iterator[str]:
    """Yield a note if it is unclear whether a TSV file's quotes enclose cells or are just text."""
    if not dialect.quote:
        if stray := stray_quote(lines, replace(dialect, quote='"'), start):
            yield _quotes_are_text(table, stray.line)
        return
    sample = {start + i: line for i, line in enumerate(lines[:SAMPLE]) if line.strip()}
    needless = [n for n, line in sample.items() if re.search(r'(?:^|\t)"[^"\t,;]+"(?:\t|$)', line)]
    if needless and sum('"' not in line for line in sample.values()) > 1:
        yield (
            f"{table}:{needless[0]}: the quotes around a cell were removed, though other rows have"
            ' none; set quote = "" to keep them, or quote = \'"\''
        )


def _quotes_are_text(table: TableFile, line: int) -> str:
    return (
        f"{table}:{line}: a quote here does not end with its cell, so all quotes were read as"
        ' ordinary text; set quote = "" to confirm that, or quote = \'"\''
    )


def _with_checked_quotes(layout: Layout) -> Layout:
    """Return `layout`, with a note for the user if the table has a quote that may be plain text.

    A cell that starts with a quote is parsed as a quoted cell, and may swallow the lines after it.
    For a TSV file with such a cell, the returned layout usually turns quoting off as well.
    """
    dialect, table = layout.dialect, layout.table
    is_tsv = dialect.separator == "\t"
    if not dialect.quote or not _has_quotes(layout.body, unpaired=not is_tsv):
        return layout
    with layout.body.open(encoding="utf-8", newline="") as file:
        stray = stray_quote(file, dialect, layout.first_line)
    if not stray or not (is_tsv or stray.is_valid):
        return layout  # `tidy` reports a quote that is not valid
    if is_tsv and (layout.names[1:] or not stray.is_valid):
        note, dialect = _quotes_are_text(table, stray.line), replace(dialect, quote="")
    else:
        note = (
            f"{table}:{stray.line}: quotes join several lines into one row, though each line could"
            ' be a row; set quote = \'"\' to confirm that, or quote = "" if they are ordinary text'
        )
    return replace(layout, dialect=dialect, notes=(*layout.notes, note))


def _has_quotes(body: Path, unpaired: bool) -> bool:
    """Return whether the file contains a quote character.

    With `unpaired`, return whether some line has an odd number of quotes.
    """
    with body.open("rb") as file:
        while chunk := file.read(_CHUNK) + file.readline():
            if unpaired and b'"' in chunk:
                chunk = chunk.translate(None, _ALL_BUT_QUOTE_AND_LINE_FEED).replace(b'""', b"")
            if b'"' in chunk:
                return True
    return False


def _whole_lines(chunks: Iterator[str]) -> Iterator[str]:
    """Yield the text in chunks that end where a line does, with each line end as a line feed."""
    held = ""
    for chunk in chain(chunks, [None]):
        text = held + (chunk or "")
        end = len(text)
        if chunk is not None:
            settled = text.rstrip("\r")  # a line feed may follow in the next chunk
            end = max(settled.rfind("\n"), settled.rfind("\r")) + 1
        text, held = text[:end], text[end:]
        yield re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _as_windows_1252(path: Path, refusal: InputError) -> Iterator[str]:
    """Decode a file as Windows-1252, or raise `refusal` if that is unlikely to be right.

    The file is refused if it has a byte that Windows-1252 lacks. It is also refused if it has a
    non-ASCII character in valid UTF-8, which suggests damage or mixed encodings.
    """
    refusal = InputError(f"{refusal}, or set the table's 'encoding'")
    for chunk in decoded_chunks(path, "latin-1"):
        data = chunk.encode("latin-1")
        try:
            if not data.decode("utf-8", "ignore").isascii():
                raise refusal
            yield codecs.decode(data, "cp1252")
        except UnicodeError:
            raise refusal from None
