"""Finds the size and the special cells of each sheet in an .xlsx or .ods file (zipped XML)."""

import posixpath
import re
from collections.abc import Callable
from copy import copy
from functools import cache
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat
from zipfile import ZipFile

from rps.errors import InputError
from rps.formats.workbooks.survey import (
    FREE_BYTES,
    MAX_BYTES,
    MAX_CELLS,
    MAX_RATIO,
    Cell,
    Survey,
    check_size,
)

Attributes = dict[str, str]

# What may be attached to a cell of an .ods file, and hold text that is not the cell's.
_ATTACHED = ("annotation", "custom-shape", "frame")
_NO_RESULT = "the formula in {} has no saved result"
_ERROR = re.compile(r"Err:\d+|#N/A|#[A-Z/0]+[!?]")


def survey_zipped(path: Path, wanted: str | None) -> tuple[str, dict[str, Survey]]:
    """Find the size of a spreadsheet's sheets, and their error, unreadable and merged cells.

    The values are not loaded. Return the format that the content shows, ".xlsx" or ".ods", and a
    `Survey` for each sheet name. In an .xlsx file only the `wanted` sheet is scanned, since its
    sheets are read one at a time.
    """
    with ZipFile(path) as archive:
        _check_unpacked_size(path, archive)
        names = [name.lower() for name in archive.namelist()]
        if len(set(names)) < len(names):
            raise ValueError("two of its parts have the same name")
        if "xl/workbook.xml" in names:
            return ".xlsx", _survey_xlsx(archive, wanted)
        if "content.xml" in names:
            content = _OdsContent(path)
            content.read(archive, "content.xml")
            return ".ods", content.sheets
    raise InputError(
        f"{path}: this zip archive is no .xlsx or .ods spreadsheet; unpack it, or save it as .xlsx"
    )


def _check_unpacked_size(path: Path, archive: ZipFile) -> None:
    """Refuse a zip bomb. The unpacked bytes are counted, since the stated sizes may be false."""
    limit = min(MAX_BYTES, max(FREE_BYTES, MAX_RATIO * path.stat().st_size))
    total = 0
    for member in map(copy, archive.infolist()):
        member.file_size = limit + (2 << 20)
        with archive.open(member) as stream:
            while chunk := stream.read(1 << 20):
                if (total := total + len(chunk)) > limit:
                    raise InputError(
                        f"{path}: it unpacks to more than {limit:,} bytes, the limit for a"
                        " spreadsheet of its size; save the sheet as CSV"
                    )


class _Part:
    """Base class of the streaming (SAX-style) readers for an XML file in a zipped spreadsheet.

    Subclasses override `enter`, `text` and `leave`, which get tag names without their prefixes.
    """

    def read(self, archive: ZipFile, name: str) -> None:
        def refuse(*_: object) -> NoReturn:
            raise ValueError(f"{name} has a document type, which no spreadsheet has")

        local = cache(lambda tag: tag.rpartition(":")[2])
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse
        parser.StartElementHandler = lambda tag, attributes: self.enter(local(tag), attributes)
        parser.EndElementHandler = lambda tag: self.leave(local(tag))
        parser.CharacterDataHandler = self.text
        for member in archive.namelist():
            if member.lower().replace("\\", "/") == name.lower():
                with archive.open(member) as stream:
                    parser.ParseFile(stream)

    def enter(self, tag: str, attributes: Attributes) -> None:
        pass

    def leave(self, tag: str) -> None:
        pass

    def text(self, text: str) -> None:
        pass


class _Elements(_Part):
    """An XML reader that collects in `found` the attributes of every element named `tag`."""

    def __init__(self, tag: str) -> None:
        self._tag = tag
        self.found: list[Attributes] = []

    def enter(self, tag: str, attributes: Attributes) -> None:
        if tag == self._tag:
            self.found.append({key.rpartition(":")[2]: text for key, text in attributes.items()})


class _SharedStrings(_Part):
    """A reader that collects the length of each shared string of an .xlsx file."""

    def __init__(self) -> None:
        self.lengths: list[int] = []

    def enter(self, tag: str, attributes: Attributes) -> None:
        if tag == "si":
            self.lengths.append(0)
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > 10 * MAX_CELLS:
            raise ValueError("it claims an absurd number of strings")

    def text(self, text: str) -> None:
        if self.lengths:
            self.lengths[-1] += len(text)


class _XlsxSheet(_Part):
    """An XML reader that finds an .xlsx sheet's size, and its error, unreadable and merged cells.

    See ECMA-376 part 1, section 18.3.
    """

    def __init__(self, lengths: list[int]) -> None:
        self.survey = Survey()
        self._lengths = lengths
        self._row = self._column = -1
        self._kind = self._value = self._tag = ""
        self._has_formula = False
        self._column_of: Callable[[str], int] = cache(_column_number)

    def enter(self, tag: str, attributes: Attributes) -> None:
        self._tag = tag
        if tag == "c":
            self._kind, self._value, self._has_formula = attributes.get("t", ""), "", False
            self._column += 1
            if name := attributes.get("r"):
                self._row, self._column = self._cell_named(name)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "f":
            self._has_formula = True
        elif tag == "mergeCell":
            corners = [self._cell_named(name) for name in attributes["ref"].split(":")]
            if corners[0][0] < corners[-1][0]:
                self.survey.merged.append(corners[0])

    def _cell_named(self, name: str) -> Cell:
        letters = name.rstrip("0123456789")
        return int(name[len(letters) :]) - 1, self._column_of(letters)

    def text(self, text: str) -> None:
        if self._tag in ("v", "t"):
            self._value += text

    def leave(self, tag: str) -> None:
        self._tag = ""
        if tag != "c":
            return
        kind, value, cell = self._kind, self._value, (self._row, self._column)
        if value or self._has_formula or kind in ("str", "inlineStr"):
            self.survey.add(*cell, self._lengths[int(value)] if kind == "s" and value else 0)
        if kind == "e":
            self.survey.errors[cell] = value
        elif self._has_formula and not value and kind != "str":
            self.survey.unreadable[cell] = _NO_RESULT


def _column_number(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) < 8):
        raise ValueError("a cell has no valid name")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _survey_xlsx(archive: ZipFile, wanted: str | None) -> dict[str, Survey]:
    sheets, links, strings = _Elements("sheet"), _Elements("Relationship"), _SharedStrings()
    sheets.read(archive, "xl/workbook.xml")
    links.read(archive, "xl/_rels/workbook.xml.rels")
    strings.read(archive, "xl/sharedStrings.xml")
    targets = {link["Id"]: link["Target"] for link in links.found}
    surveys = {}
    for sheet in sheets.found:
        part, target = _XlsxSheet(strings.lengths), targets.get(sheet["id"], "")
        if wanted in (None, sheet["name"]):
            folder = "/" if target.startswith("xl/") else "/xl"
            part.read(archive, posixpath.normpath(posixpath.join(folder, target)).lstrip("/"))
        surveys[sheet["name"]] = part.survey
    return surveys


class _OdsContent(_Part):
    """An XML reader that finds each .ods sheet's size, and its error, unreadable and merged cells.

    See OpenDocument 1.3 part 3, section 9.
    """

    _CELLS = ("table-cell", "covered-table-cell")

    def __init__(self, path: Path) -> None:
        self.sheets: dict[str, Survey] = {}
        self._path = path
        self._all: list[Survey] = []
        self._row = self._column = self._spaces = 0
        self._rows = 1  # how often the current row is repeated
        self._cell: Attributes = {}
        self._text = self._own_text = ""
        self._has_paragraph = False

    def enter(self, tag: str, attributes: Attributes) -> None:
        if tag in self._CELLS:
            self._cell, self._text, self._spaces = attributes, "", 0
            self._has_paragraph = False
        elif tag in _ATTACHED:
            self._own_text = self._text
        elif tag == "p":
            self._has_paragraph = True
        elif tag == "table-row":
            self._column, self._rows = 0, _count(attributes, "table:number-rows-repeated")
        elif tag == "s":
            self._spaces += _count(attributes, "text:c")
        elif tag == "table":
            self._row = 0
            self._all.append(Survey())
            self.sheets[attributes.get("table:name", "")] = self._all[-1]

    def text(self, text: str) -> None:
        self._text += text

    def leave(self, tag: str) -> None:
        if tag in self._CELLS:
            columns = _count(self._cell, "table:number-columns-repeated")
            if any(key.startswith("office:") or key == "table:formula" for key in self._cell):
                self._add(self._all[-1], columns)
            elif self._text.strip():
                self._all[-1].add(self._row, self._column)
                self._all[-1].unreadable[self._row, self._column] = "the text in {} has no type"
            self._column += columns
        elif tag in _ATTACHED:
            self._text = self._own_text
        elif tag == "table-row":
            self._row += self._rows
        elif tag == "table":
            check_size(self._path, self._all)

    def _add(self, sheet: Survey, columns: int) -> None:
        """Record the cell just parsed in `sheet`, noting if it is an error, unreadable or merged.

        An .ods file stores a run of identical cells only once. So this cell stands for `columns`
        cells, in each repetition of the current row.
        """
        given, text, cell = self._cell, self._text.strip(), (self._row, self._column)
        length = len(self._text) + self._spaces + len(given.get("office:string-value", ""))
        rows = range(self._row, self._row + self._rows)
        columns_filled = range(self._column, self._column + columns)
        sheet.add(rows[-1], columns_filled[-1], length * self._rows * columns)
        has_formula = "table:formula" in given
        if given.get("calcext:value-type") == "error" or (has_formula and _ERROR.fullmatch(text)):
            check_size(self._path, self._all)
            sheet.errors |= {(row, column): text for row in rows for column in columns_filled}
        elif has_formula and "office:value-type" not in given and not self._has_paragraph:
            sheet.unreadable[cell] = _NO_RESULT
        if _count(given, "table:number-rows-spanned") > 1:
            sheet.merged.append(cell)


def _count(attributes: Attributes, key: str) -> int:
    return max(int(attributes.get(key, 1)), 1)
