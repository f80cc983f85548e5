"""The interface to a SQL engine: all that differs between DuckDB and Spark.

Everything else is SQL that both read. No text from a user enters a statement.
"""

import os
import re
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count, starmap
from pathlib import Path
from typing import Any, Self

from rps.base.options import FilePath
from rps.engine.ids import BLANK, LITERAL
from rps.errors import InputError

DICTIONARY = "terms"

# What an engine takes for a glob, an escape, a partition, a hidden file or a compression.
_SPECIAL_IN_PATH = re.compile(r"[*?\[\]{}%,=]|.:.*:|/[_.][^/]*$")
_PLAIN_SUFFIXES = (".nt", ".nq", ".csv", ".parquet", ".txt")


class Engine(ABC):
    """A SQL engine, and a temporary folder for the files that it reads and writes."""

    recursive: bool  # it has WITH RECURSIVE ... UNION
    row_number: str  # a distinct small non-negative number for each row
    threads: int | None = None  # that the user allows

    def __init__(self, spill: FilePath | None) -> None:
        try:
            self.folder = Path(tempfile.mkdtemp(prefix="rps-", dir=spill)).resolve()
        except OSError as error:
            raise InputError(
                f"{spill or 'temporary folder'}: {error.strerror}; name a folder with --spill"
            ) from None
        self._remove_folder = remove_with(self, self.folder)
        self._files = count()
        self.salt = 0

    @abstractmethod
    def create(self, table: str, select: str) -> int:
        """Create or replace a table, and return the number of its rows."""

    def declare(self, table: str, select: str) -> None:
        """Create or replace a table, like `create`, but the engine may put the work off."""
        self.create(table, select)

    @abstractmethod
    def append(self, table: str, select: str) -> int:
        """Add the rows of a SELECT to a table, and return their number."""

    @abstractmethod
    def intern(self, rows: str, names: Sequence[str], table: str, dictionary: str) -> None:
        """Append the rows of the SELECT `rows` to `table`, with each RDF term replaced by its id.

        `names` lists the columns that hold terms. Each term and its id are also added to the table
        `dictionary`. The rows have one more column, `f`, which numbers their source file or other
        input and is copied unchanged.
        """

    def delete(self, table: str, where: str) -> None:
        self.create(table, f"SELECT * FROM {table} WHERE NOT ({where})")

    @abstractmethod
    def drop(self, *tables: str) -> None: ...

    @abstractmethod
    def rows(self, select: str) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def lines(self, files: Mapping[Path, int]) -> str:
        """Return a SELECT of the files' lines: `f` is the file's number, and `line` the text."""

    @abstractmethod
    def write(self, select: str, target: Path, *, parts: bool = False) -> int:
        """Write the column `line` of a SELECT to the text file `target`; return the row count.

        With `parts`, `target` is a folder, and the lines may be spread over several files in it.
        """

    @abstractmethod
    def hash(self, text: str) -> str:
        """Return SQL for a 60-bit hash of an expression. The hash changes with `salt`."""

    @abstractmethod
    def split(self, text: str, separator: str) -> str:
        """Return SQL that splits `text` at `separator` into an array. Both are SQL expressions."""

    @abstractmethod
    def item(self, array: str, index: int) -> str:
        """Return SQL for an item of an array, counted from 0."""

    def is_text(self, line: str) -> str:
        """Return the SQL test that `line` is valid UTF-8.

        The test is just `true` for an engine that checks the encoding as it reads a file.
        """
        return "true"

    @abstractmethod
    def matches(self, text: str, pattern: str) -> str:
        """Return a test that all of a text matches a regular expression."""

    @abstractmethod
    def strictly_parsed(self, select: str, quads: Collection[int]) -> str:
        """Parse lines with a full RDF parser, and return a SELECT of canonical N-Triples.

        `select` has two columns: the text `line`, and the number `f` of the file that it came from.
        Files whose numbers are in `quads` are read as N-Quads. A bad line raises UnreadableLines.
        """

    @property
    @abstractmethod
    def in_process(self) -> "Engine":
        """Return the local DuckDB, which evaluates queries even if this engine is Spark."""

    @abstractmethod
    def localised(self, select: str) -> str:
        """Make the rows of `select` readable in the local DuckDB, and return a SELECT for them.

        Spark exports the rows to Parquet files. DuckDB returns `select` unchanged.
        """

    @abstractmethod
    def aside(self) -> Self:
        """Return a *scope*: a copy of this engine in which tables can change without harming it.

        A scope reads its parent's tables but never changes them: it copies a table before the first
        write. Only the dictionary is shared. A scope's tables are dropped when the scope is closed
        or garbage-collected.
        """

    def release(self) -> None:  # noqa: B027
        """Return freed memory to the operating system, as before a large statement."""

    def close(self) -> None:
        self._remove_folder()

    def scratch(self) -> Path:
        """Return a new path in the temporary folder."""
        return self.folder / f"{next(self._files)}.txt"

    def readable(self, file: Path, taken: Container[Path] = ()) -> Path:
        """Return a path by which the engine can safely read `file`, whatever its name.

        The path is a symbolic link with a plain name. Where links are forbidden, as on Windows, the
        file's own path is returned. But if the engine would misread that path, or if it is among
        the paths already `taken`, the file is copied and the copy's path is returned.
        """
        file, alias = file.resolve(), self.scratch()
        try:
            alias.symlink_to(file)
        except (OSError, NotImplementedError):
            is_plain = file.suffix in _PLAIN_SUFFIXES and "\\" not in file.as_posix()
            if is_plain and not _SPECIAL_IN_PATH.search(file.as_posix()) and file not in taken:
                return file
            shutil.copyfile(file, alias)
        return alias

    def table_of(self, rows: Iterable[Sequence[object]], width: int) -> str:
        """Return a SELECT of the Python `rows`, as `width` text columns c0, c1, ...

        The rows reach the engine in a tab-separated file. That needs no escaping, since a term
        holds no tab or line break.
        """
        file, line = self.scratch(), "\t".join(["{}"] * width) + "\n"
        with file.open("w", encoding="utf-8", newline="") as out:
            out.writelines(starmap(line.format, rows))
        return self.table_in(file, width)

    def table_in(self, file: Path, width: int) -> str:
        """Return a SELECT of a file of tab-separated terms, as the text columns c0, c1, ..."""
        return self._split_lines(file, width, "\t")

    def cells(self, file: Path, width: int, separator: str) -> str:
        """Return a SELECT that splits each line of `file` at `separator`, into `width` columns.

        The file must not use quoting. Missing cells are NULL. A line with too many cells has NULL
        in its first column or, depending on the engine, raises UnreadableLines.
        """
        return self._split_lines(file, width, separator)

    def _split_lines(self, file: Path, width: int, separator: str) -> str:
        fits = f"{self.item('cells', width)} IS NULL"
        columns = ", ".join(
            f"CASE WHEN {fits} THEN {self.item('cells', i)} END AS c{i}" for i in range(width)
        )
        cells = self.split("line", f"chr({ord(separator)})")
        lines = self.lines({file: 0})
        return f"SELECT {columns} FROM (SELECT {cells} AS cells FROM ({lines}) l) s"

    def encode(self, text: str) -> str:
        """Return SQL that computes an RDF term's integer id from `text`, its N-Triples form."""
        literal, blank = starts(text, '"'), starts(text, "_")
        kind = f"CASE WHEN {literal} THEN {LITERAL} WHEN {blank} THEN {BLANK} ELSE 0 END"
        return f"({kind} + {self.hash(text)})"

    def coded(self, terms: str) -> str:
        """Return a SELECT of (id, term), computing the id of each `term` of the SELECT `terms`."""
        return f"SELECT {self.encode('term')} AS id, term FROM ({terms}) d WHERE term IS NOT NULL"


def remove_with(owner: object, path: Path) -> Callable[[], object]:
    """Remove a path when `owner` is garbage-collected. Return a function that removes it sooner."""
    return weakref.finalize(owner, _remove, path, os.getpid())


def _remove(path: Path, process: int) -> None:
    if os.getpid() != process:  # a forked child leaves its parent's files alone
        return
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):  # Windows keeps a file that is mapped; it goes with its folder
            path.unlink()


def starts(text: str, start: str) -> str:
    """Return a test of how a text starts, which reads only its first bytes.

    >>> starts("term", "_:")
    "(term >= '_:' AND term < '_;')"
    """
    return f"({text} >= '{start}' AND {text} < '{start[:-1]}{chr(ord(start[-1]) + 1)}')"


def megabytes(size: str) -> int:
    """Convert a size such as "1.5GB" to a number of megabytes.

    >>> megabytes("1.5GB")
    1500
    >>> megabytes("2GiB")
    2147
    """
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([MGT])(IB?|B)?", size.upper())
    if not found:
        raise InputError(f"the memory limit '{size}' is no size; write it as 500MB or 4GB")
    unit = 1024 if "I" in (found[3] or "") else 1000
    return int(float(found[1]) * unit ** (2 + "MGT".index(found[2])) // 10**6)


class UnreadableLines(Exception):
    """Raised when the SQL engine's fast reader cannot read a file.

    The caller can then try a slower, complete parser, which reads the file or says what is wrong.
    """
