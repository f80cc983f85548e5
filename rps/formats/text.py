"""Reads text for every format, handling gzip, byte-order marks, UTF-16 and declared encodings."""

import codecs
import gzip
import io
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from rps.errors import InputError

_STRIDE = 1 << 18  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(r"\A(\s*<\?xml[^>]*?)\s+encoding\s*=\s*[\"']([\w.-]+)[\"']")
_ARCHIVES = {
    b"PK\x03\x04": "zip archive or a spreadsheet",
    b"BZh91AY": "bzip2 file",
    b"\xfd7zXZ": "xz file",
}


# The error for a file with no byte-order mark that was read as UTF-8 and is not valid.
class NotUtf8(InputError):
    pass


def read_text(path: Path) -> str:
    """Return the whole text of a file, with every kind of line ending turned into a line feed."""
    text = "".join(decoded_chunks(path))
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def read_start(path: Path) -> str:
    """Return about the first megabyte of a file's text."""
    return next(decoded_chunks(path))


def decode(data: bytes, source: str) -> str:
    """Decode bytes that do not come from a file, detecting their encoding as for a file."""
    return "".join(_chunks(io.BytesIO(data), source))


def as_utf8(path: Path, scratch: Path) -> Path:
    """Return the path of a file with the same text in uncompressed UTF-8.

    If `path` already starts as plain UTF-8, return `path`. Otherwise write and return `scratch`.
    A file that starts as UTF-8 is not checked further: a stray byte is for its parser to report.
    """
    with _opened(path) as stream:
        head = stream.read(1024)
        if _encoding(head, str(path)) == "utf-8" and path.is_file():
            if not isinstance(stream, gzip.GzipFile):
                return path
            with scratch.open("wb") as unpacked:
                unpacked.write(head)
                shutil.copyfileobj(stream, unpacked)
            return scratch
    with scratch.open("w", encoding="utf-8", newline="") as out:
        out.writelines(decoded_chunks(path))
    return scratch


@contextmanager
def scratch_file() -> Iterator[Path]:
    """Yield a path in a new temporary folder, which is removed when the block ends."""
    # After an error a parser may still hold the file, which Windows then does not remove.
    with tempfile.TemporaryDirectory(prefix="rps-", ignore_cleanup_errors=True) as folder:
        yield Path(folder, "content")


def check_encoding(path: Path, source: str | None = None) -> None:
    """Check that a file is valid in its encoding; if not, raise InputError with the line number.

    `source` is the file's name in the message, by default `path`.
    """
    with _opened(path) as stream:
        for _ in _chunks(stream, source or str(path)):
            pass


def stamp_of(path: Path) -> list[int] | None:
    """Return a value that changes whenever the file changes, or None if the file is not found."""
    try:
        status = path.stat()
    except OSError:
        return None  # reading the file will report the cause
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def longest_line(path: Path) -> int:
    """Return an upper bound on the length of the file's lines, in bytes.

    If the lines are short, only a small part of the file is read.
    """
    if (size := path.stat().st_size) <= _STRIDE:
        return size
    longest = start = 0
    with path.open("rb") as file:
        while start < size:
            file.seek(start + _STRIDE)
            while (piece := file.readline(_STRIDE)) and not piece.endswith(b"\n"):
                pass
            longest, start = max(longest, file.tell() - start), file.tell()
    return longest


def suffix(path: Path) -> str:
    """Return the file's extension in lower case, ignoring a final `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file as a binary stream, unpacked if gzipped. Raise InputError if unreadable."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with file:
        try:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if is_packed else file
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{path}: the gzip file is damaged or cut short ({error}); fetch it again"
            ) from None


def decoded_chunks(path: Path, encoding: str | None = None) -> Iterator[str]:
    """Yield a file's text about a megabyte at a time. The encoding is detected unless given."""
    with _opened(path) as stream:
        yield from _chunks(stream, str(path), encoding)


def first_bytes(path: Path) -> bytes:
    """Return the first four bytes of a file, after unpacking it if it is gzipped."""
    with _opened(path) as stream:
        return stream.read(4)


def _chunks(stream: IO[bytes], source: str, encoding: str | None = None) -> Iterator[str]:
    """Yield a stream's text in pieces, without a byte-order mark or an XML encoding declaration."""
    data = stream.read(1 << 20)
    encoding = encoding or _encoding(data[:1024], source)
    decoder = codecs.getincrementaldecoder(encoding)()
    line, first = 1, True
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            line += data[: getattr(error, "start", 0)].count(b"\n")
            name = encoding.upper().removesuffix("-SIG")
            raise (NotUtf8 if encoding == "utf-8" else InputError)(
                f"{source}:{line}: the text is not valid {name}; save the file as UTF-8"
            ) from None
        yield _DECLARED.sub(r"\1", text.lstrip("\ufeff")) if first else text
        if not data:
            return
        line, first, data = line + text.count("\n"), False, stream.read(1 << 20)


def _encoding(head: bytes, source: str) -> str:
    """Return the encoding that a file's first bytes indicate. Raise InputError for an archive."""
    if head.startswith(b"SQLite format 3\0") or (head[8:12] == b"DUCK" and b"\0" in head[12:20]):
        raise InputError(
            f"{source}: this is a database; give it with --database, or as a peer's 'database'"
        )
    for start, kind in _ARCHIVES.items():
        if head.startswith(start):
            raise InputError(
                f"{source}: this is a {kind}; unpack it or save it as text (gzip is read as it is)"
            )
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) >= 4 and not head[0] and not head[2]:
        return "utf-16-be"
    declared = _DECLARED.match(head.decode("latin-1"))
    if not declared:
        return "utf-8"
    try:
        b"<".decode(declared[2], "ignore")
        name = codecs.lookup(declared[2]).name
    except (LookupError, UnicodeError):
        raise InputError(
            f"{source}:1: unknown encoding '{declared[2]}'; save the file as UTF-8"
        ) from None
    # The declaration was readable as single bytes, so the text is not really UTF-16 or UTF-32.
    return "utf-8-sig" if name.startswith(("utf-16", "utf-32")) else name


def cache_folder() -> Path:
    """Return the folder of this program's files in the user's cache directory."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rdf-peer-system")
