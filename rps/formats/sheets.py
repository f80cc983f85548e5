"""Tables with a header, as spreadsheets save them: finds where and how the cells are written."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from rps.errors import InputError
from rps.formats.text import NotUtf8, decoded_chunks, suffix
from sparql.algebra import BGP, Filter, LeftJoin, Minus, Pattern, Query, Union
from sparql.terms import Term, iri_text
from sparql.trees import operands, walk

COLUMN = "urn:rps:column:"
TABLE_SUFFIXES = (".tsv", ".parquet")  # a peer's `.csv` file is a relation, with no header

_SEPARATORS = ",;\t|"
_SAMPLE = 200  # rows
_NOT_IN_IRI = re.compile("[^A-Za-z0-9._~\u00a1-\ud7ff-]|\\s")


@dataclass
class Layout:
    """`body` has the rows below the header, in UTF-8 with line feeds."""

    path: Path
    body: Path
    names: list[str] = field(default_factory=list)
    separator: str = ","
    quoted: bool = True
    spaced: bool = False  # a space follows each separator, as the header shows
    first_line: int = 2
    notes: list[str] = field(default_factory=list)


def column_iri(name: str) -> Term:
    """
    >>> column_iri("größe in m")
    '<urn:rps:column:größe%20in%20m>'
    """
    return f"<{COLUMN}{_NOT_IN_IRI.sub(lambda mark: quote(mark[0], safe=''), name)}>"


def is_column(term: Term) -> bool:
    return term.startswith(COLUMN, 1) and term[0] == "<"


def column_name(term: Term) -> str:
    return unquote(iri_text(term).removeprefix(COLUMN))


def columns_named(query: Query) -> list[tuple[Term, bool]]:
    """Each with whether every match needs it."""

    def required(node: Pattern) -> Iterator[Pattern]:
        yield node
        parts = (
            operands(node)[:1] if isinstance(node, LeftJoin | Minus | Filter) else operands(node)
        )
        for part in () if isinstance(node, Union) else parts:
            yield from required(part)

    def columns(nodes: Iterator[Pattern]) -> list[Term]:
        triples = (triple for node in nodes if isinstance(node, BGP) for triple in node.triples)
        return list(dict.fromkeys(verb for _, verb, _ in triples if is_column(verb)))

    needed = columns(required(query.pattern))
    return [(name, name in needed) for name in columns(walk(query.pattern))]


def read_layout(path: Path, scratch: Path) -> Layout:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    layout = Layout(path, scratch)
    try:
        _copy(layout, decoded_chunks(path))
    except NotUtf8 as error:
        layout = Layout(path, scratch)
        _copy(layout, _as_windows_1252(path, error))
        layout.notes.append(f"{path} is not UTF-8, so it was read as Windows-1252")
    return layout


def tidy(layout: Layout, target: Path) -> Layout:
    """The same with no empty row and no odd quoting, or an error for the first bad row."""
    width, start = len(layout.names), layout.first_line
    with (
        layout.body.open(encoding="utf-8", newline="") as file,
        target.open("w", encoding="utf-8", newline="") as out,
    ):
        reader = _reader(file, layout.separator, layout.quoted, layout.spaced)
        writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
        try:
            for row in reader:
                if _filled(row) and (len(row) < width or _filled(row[width:])):
                    raise InputError(
                        f"{layout.path}:{start}: {len(row)} cells, where the header has {width};"
                        f" quote a cell that holds '{layout.separator}', and write out empty ones"
                    )
                writer.writerows([row[:width]] if _filled(row) else [])
                start = layout.first_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{layout.path}:{start}: not valid CSV: {error}; close the quote, and write a quote"
                " inside a cell twice"
            ) from None
    return Layout(layout.path, target, layout.names)


def _copy(layout: Layout, given: Iterator[str]) -> None:
    chunks = _with_line_feeds(given)
    start = next(chunks)
    lines = io.StringIO(start, newline="\n").readlines()
    declared = re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*\n?', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    preferred = "\t" if suffix(layout.path) in (".tsv", ".tab") else ","
    choices = [declared[1]] if declared else list(dict.fromkeys(preferred + _SEPARATORS))
    layout.separator = _separator(lines, choices, preferred)
    layout.quoted = layout.separator != "\t" or _is_quoted(lines[:-1] or lines)
    rows = list(_numbered(lines, layout.separator, layout.quoted))
    end = _take_header(layout, rows)
    layout.first_line = end + 1
    layout.spaced = lines[end - 1].count(layout.separator + " ") >= max(len(layout.names) - 1, 1)
    with layout.body.open("w", encoding="utf-8", newline="") as out:
        out.writelines(chain(lines[end:], chunks))


def _take_header(layout: Layout, rows: list[tuple[int, list[str]]]) -> int:
    """Returns its last line. A row above it that fills less than half the columns is a title."""
    rows = [(line, row) for line, row in rows if _filled(row)]
    if not rows:
        raise InputError(f"{layout.path}:1: the table is empty; it needs a row of column names")
    width = max(Counter(len(row) for _, row in rows).items(), key=lambda pair: pair[::-1])[0]
    used = max(_filled(row[:width]) for _, row in rows)

    def is_title(row: list[str]) -> bool:
        alone = _filled(row) == 1 and used > 1 and bool(row[0].strip())
        return alone or 2 * _filled(row) < used

    place = next(i for i, (_, row) in enumerate(rows) if not is_title(row) or i == len(rows) - 1)
    line, header = rows[place]
    if place:
        layout.notes.append(
            f"{layout.path}: the header is on line {line}; what is above is a title"
        )
    layout.names = [" ".join(name.split()) or f"column{i + 1}" for i, name in enumerate(header)]
    for name, _ in (pair for pair in Counter(layout.names).items() if pair[1] > 1):
        raise InputError(f"{layout.path}:{line}: two columns are named '{name}'; rename one")
    return line


def _separator(lines: list[str], choices: list[str], preferred: str) -> str:
    """The one under which the most rows are as wide as the first row that it splits."""

    def fit(separator: str) -> tuple[int, bool, int]:
        widths = [len(row) for _, row in _numbered(lines, separator, True) if any(row)]
        common, rows = max(Counter(widths).items(), key=lambda p: p[::-1], default=(1, 0))
        in_header = common > 1 and common in widths[: max(len(widths) - rows, 0) + 1]
        skipped = widths.index(common) if widths else 0
        return (rows - skipped) * in_header, separator == preferred, common

    return max(choices, key=fit)


def _is_quoted(lines: list[str]) -> bool:
    """TSV as IANA defines it has no quoting, and TSV from a spreadsheet has."""
    try:
        list(islice(_reader(iter(lines), "\t", True), _SAMPLE))
    except csv.Error:
        return False
    return True


def _numbered(lines: list[str], separator: str, quoted: bool) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(iter(lines), separator, quoted)
    with suppress(csv.Error):  # it is reported, with its line, when the rows are read
        yield from ((reader.line_num, row) for row in islice(reader, _SAMPLE))


def _reader(lines: Iterator[str], separator: str, quoted: bool, spaced: bool = True) -> Any:
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    return csv.reader(
        lines, delimiter=separator, strict=True, quoting=quoting, skipinitialspace=spaced
    )


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _with_line_feeds(chunks: Iterator[str]) -> Iterator[str]:
    held = ""
    for chunk in chunks:
        text = (held + chunk).rstrip("\r")
        held = (held + chunk)[len(text) :]
        yield re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _as_windows_1252(path: Path, refusal: InputError) -> Iterator[str]:
    """Unless some of it is UTF-8 beyond ASCII, which makes it a damaged or a mixed file."""
    for chunk in decoded_chunks(path, "latin-1"):
        data = chunk.encode("latin-1")
        try:
            if not data.decode("utf-8", "ignore").isascii():
                raise refusal
            yield codecs.decode(data, "cp1252")
        except UnicodeError:
            raise refusal from None
