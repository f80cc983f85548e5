"""Finds the size and the special cells of each sheet in an .xls file, without loading the cells.

The file is a series of records ([MS-XLS]) in one stream of a compound file ([MS-CFB]).
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from struct import iter_unpack, unpack_from

from rps.errors import InputError
from rps.formats.workbooks.survey import MAX_BYTES, Survey, check_size

_LAST_SECTOR = 0xFFFFFFFA  # greater numbers end a chain of sectors
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128  # bytes

# The kinds of record.
_FORMULA, _END, _PASSWORD, _CONTINUE, _SHEET = 0x06, 0x0A, 0x2F, 0x3C, 0x85
_NUMBERS, _STRINGS, _STRING_CELL, _DIMENSIONS, _BOOLEAN_OR_ERROR = 0xBD, 0xFC, 0xFD, 0x200, 0x205
_MERGED = 0x00E5
_CELLS = (_FORMULA, _NUMBERS, _STRING_CELL, _BOOLEAN_OR_ERROR, 0xD6, 0x203, 0x204, 0x27E)
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def survey_xls(path: Path) -> list[Survey]:
    """Return a `Survey` (size and special cells) of each sheet, in the order of the workbook."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: it is over the limit of {MAX_BYTES:,} bytes; save it as CSV")
    stream = _workbook_stream(path.read_bytes())
    records = list(_records(stream, 0))
    if not stream or any(kind == _PASSWORD for kind, _ in records):
        raise InputError(
            f"{path}: it has a password, or is no spreadsheet; save it as .xlsx with no password"
        )
    lengths, sheets = _string_lengths(records), []
    for kind, data in records:
        if kind == _SHEET:
            sheets.append(_survey_sheet(stream, unpack_from("<I", data)[0], lengths))
            check_size(path, sheets)
    return sheets


def _survey_sheet(stream: bytes, start: int, lengths: Sequence[int]) -> Survey:
    sheet = Survey()
    for kind, data in _records(stream, start):
        if kind == _DIMENSIONS and len(data) == 14:
            first_row, rows, first_column, columns = unpack_from("<IIHH", data)
            if (
                rows > 65_536
                or columns > 256
                or first_row > rows
                or first_column > max(columns, 255)
            ):
                raise ValueError("a sheet claims more cells than the format allows")
        if kind == _MERGED:
            ranges = iter_unpack("<4H", data[2:])
            sheet.merged += [(top, left) for top, bottom, left, _ in ranges if top < bottom]
        if kind not in _CELLS:
            continue
        row, column = unpack_from("<HH", data)
        if kind == _NUMBERS:
            column = unpack_from("<H", data, len(data) - 2)[0]
        sheet.add(
            row, column, lengths[unpack_from("<I", data, 6)[0]] if kind == _STRING_CELL else 0
        )
        if kind == _BOOLEAN_OR_ERROR and data[7]:
            sheet.errors[row, column] = _ERRORS.get(data[6], "#N/A")
        elif kind == _FORMULA and data[6] == 2 and data[12:14] == b"\xff\xff":
            sheet.errors[row, column] = _ERRORS.get(data[8], "#N/A")
    return sheet


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Yield (type code, data) for each .xls record, from offset `at` to the next end marker."""
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _string_lengths(records: Sequence[tuple[int, bytes]]) -> list[int]:
    """Return the length of each string in an .xls file's table of shared strings.

    A string may be split across consecutive records.
    """
    pieces: list[bytes] = []
    for kind, data in records:
        if kind == (_CONTINUE if pieces else _STRINGS):
            pieces.append(data)
        elif pieces:
            break
    following = iter(pieces)
    lengths, data, at = list[int](), next(following, b""), 8
    while True:
        while data and at >= len(data):
            data, at = next(following, b""), at - len(data)
        if at + 3 > len(data):
            return lengths
        left, flags = unpack_from("<HB", data, at)
        lengths.append(left)
        at, trailer = at + 3, 0
        if flags & 8:  # runs of formatting follow the characters
            at, trailer = at + 2, 4 * unpack_from("<H", data, at)[0]
        if flags & 4:  # and so does phonetic text
            at, trailer = at + 4, trailer + unpack_from("<I", data, at)[0]
        size = 1 + (flags & 1)  # bytes of a character
        while left * size > len(data) - at:
            left -= (len(data) - at) // size
            data, at = next(following, b""), 1
            size = 1 + (data[0] & 1)
        at += left * size + trailer


def _workbook_stream(file: bytes) -> bytes:
    """Return the stream that holds the workbook, or nothing if the file has no such stream."""
    size = 1 << unpack_from("<H", file, 30)[0]
    directory, _, _, small_table, _, more, _ = unpack_from("<7I", file, 48)
    body = file[size:]
    table_sectors = _numbers(file[76:512])
    while more <= _LAST_SECTOR and len(table_sectors) * size <= len(body):
        *listed, more = _numbers(body[more * size : (more + 1) * size])
        table_sectors += listed
    table_sectors = table_sectors[: len(body) // size + 1]
    table = _numbers(b"".join(body[n * size : (n + 1) * size] for n in table_sectors))
    entries = _chain(body, size, table, directory)
    for at in range(0, len(entries), _ENTRY):
        name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        start, length = unpack_from("<II", entries, at + 116)
        if name not in ("Workbook", "Book"):
            continue
        if length >= _SMALL_STREAM:
            return _chain(body, size, table, start)[:length]
        small_body = _chain(body, size, table, unpack_from("<I", entries, 116)[0])
        successors = _numbers(_chain(body, size, table, small_table))
        return _chain(small_body, _SMALL_SECTOR, successors, start)[:length]
    return b""


def _chain(body: bytes, size: int, successors: Sequence[int], sector: int) -> bytes:
    """Return the bytes of one stream of an .xls file, which is stored as a linked list of sectors.

    The list starts at `sector`, `successors` gives each next sector, and a sector has `size` bytes.
    """
    pieces: list[bytes] = []
    while sector <= _LAST_SECTOR:
        if len(pieces) * size > len(body):
            raise ValueError("its sectors form a loop")
        pieces.append(body[sector * size : (sector + 1) * size])
        sector = successors[sector]
    return b"".join(pieces)


def _numbers(data: bytes) -> list[int]:
    return [number for (number,) in iter_unpack("<I", data)]
