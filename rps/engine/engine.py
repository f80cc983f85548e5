"""What the chase asks of a SQL engine. Everything else is SQL that DuckDB and Spark both read.

No user's text enters a statement.
"""

import re
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count, starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rps.base.options import FilePath
from rps.engine.ids import BLANK, LITERAL
from rps.errors import InputError

if TYPE_CHECKING:
    from rps.engine.duck import DuckDB


class Engine(ABC):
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
        self._remove_folder = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self._files = count()
        self.salt = 0

    @abstractmethod
    def create(self, table: str, select: str) -> int:
        """Create or replace a table, and return the number of its rows."""

    def declare(self, table: str, select: str) -> None:
        """The same, at some time before the next statement."""
        self.create(table, select)

    @abstractmethod
    def append(self, table: str, select: str) -> int:
        """Add rows, and return how many."""

    @abstractmethod
    def intern(self, rows: str, names: Sequence[str], table: str, dictionary: str) -> None:
        """Add the rows (names..., f) to `table` as ids, and each of their terms to `dictionary`."""

    def delete(self, table: str, where: str) -> None:
        self.create(table, f"SELECT * FROM {table} WHERE NOT ({where})")

    @abstractmethod
    def drop(self, *tables: str) -> None: ...

    @abstractmethod
    def rows(self, select: str) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def lines(self, files: Mapping[Path, int]) -> str:
        """A SELECT of `f`, the file's number, and `line`. The files lie in `self.folder`."""

    @abstractmethod
    def write(self, select: str, target: Path, *, parts: bool = False) -> int:
        """Write the column `line` to a file or folder, and return the number of rows."""

    @abstractmethod
    def hash(self, text: str) -> str:
        """A 60-bit hash of an expression, which changes with `self.salt`."""

    @abstractmethod
    def split(self, text: str, separator: str) -> str:
        """An array of the pieces."""

    @abstractmethod
    def item(self, array: str, index: int) -> str:
        """A piece of an array, counted from 0."""

    def is_text(self, line: str) -> str:
        """Whether one of `lines` is valid UTF-8, if another would not raise UnreadableLines."""
        return "true"

    @abstractmethod
    def matches(self, text: str, pattern: str) -> str:
        """Whether all the text matches a regular expression."""

    @abstractmethod
    def strictly_parsed(self, select: str, quads: Collection[int]) -> str:
        """Given rows (f, line), the same as canonical N-Triples.

        Raises UnreadableLines on a bad one.

        The lines of the sources in `quads` are N-Quads.
        """

    @property
    @abstractmethod
    def local(self) -> "DuckDB":
        """The database in this process that queries are evaluated in."""

    @abstractmethod
    def localised(self, select: str) -> str:
        """A SELECT that gives `self.local` the same rows."""

    def release(self) -> None:  # noqa: B027
        """Give back the memory that earlier statements freed, before one that needs much."""

    def close(self) -> None:
        self._remove_folder()

    def scratch(self) -> Path:
        return self.folder / f"{next(self._files)}.txt"

    def table_of(self, rows: Iterable[Sequence[object]], width: int) -> str:
        """A SELECT of the text columns c0, c1, ...

        Terms hold no tab or line break, so they travel as lines.
        """
        file, line = self.scratch(), "\t".join(["{}"] * width) + "\n"
        with file.open("w", encoding="utf-8", newline="") as out:
            out.writelines(starmap(line.format, rows))
        return self.table_in(file, width)

    def table_in(self, file: Path, width: int) -> str:
        """The same for such lines in a file of `self.folder`."""
        return self._split_lines(file, width, "\t")

    def cells(self, file: Path, width: int, separator: str) -> str:
        """The same for a user's file, with no quoting.

        Another width gives NULL, or raises UnreadableLines.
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
        literal, blank = starts(text, '"'), starts(text, "_")
        kind = f"CASE WHEN {literal} THEN {LITERAL} WHEN {blank} THEN {BLANK} ELSE 0 END"
        return f"({kind} + {self.hash(text)})"

    def coded(self, terms: str) -> str:
        """The rows (id, term) for a SELECT of `term`."""
        return f"SELECT {self.encode('term')} AS id, term FROM ({terms}) d WHERE term IS NOT NULL"


def starts(text: str, start: str) -> str:
    """A test that reads only the first bytes, where `ascii` would read them all.

    >>> starts("term", "_:")
    "(term >= '_:' AND term < '_;')"
    """
    return f"({text} >= '{start}' AND {text} < '{start[:-1]}{chr(ord(start[-1]) + 1)}')"


def megabytes(size: str) -> int:
    """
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
    """The engine could not take a file as it is; the strict parser will say why, or read it."""
