"""The `Database` interface, which each supported SQL database implements."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

BATCH = 2_000  # rows that are fetched at a time

TextRows: TypeAlias = Sequence[Sequence[str | None]]


class SqlType(Enum):
    """The groups of SQL types that R2RML tells apart (section 10.2)."""

    STRING = auto()  # and every type that has no counterpart in XSD
    PADDED = auto()  # CHAR(n), whose trailing spaces do not count in a join
    INTEGER = auto()
    DECIMAL = auto()
    DOUBLE = auto()
    BOOLEAN = auto()
    DATE = auto()
    TIME = auto()
    DATE_TIME = auto()
    BINARY = auto()
    MIXED = auto()  # each value is exported after the letter of its own type, from `LETTERS`


LETTERS = {
    SqlType.STRING: "s",
    SqlType.INTEGER: "i",
    SqlType.DECIMAL: "n",
    SqlType.DOUBLE: "d",
    SqlType.BOOLEAN: "b",
    SqlType.DATE: "D",
    SqlType.TIME: "t",
    SqlType.DATE_TIME: "T",
    SqlType.BINARY: "x",
}


class Kind(Enum):
    """The types of value that a database can compare directly in SQL, with no cast to text."""

    TEXT = auto()
    PADDED = auto()  # PostgreSQL's CHAR(n)
    UUID = auto()
    INTEGER = auto()
    DECIMAL = auto()
    DOUBLE = auto()
    PLAIN_DOUBLE = auto()  # a double that is written without an exponent
    BOOLEAN = auto()
    DATE = auto()
    TIME = auto()
    DATE_TIME = auto()  # with no time zone
    INSTANT = auto()  # a date and time in UTC
    RAW = auto()  # a column of any type, which only SQL in the database's own dialect reads


@dataclass(frozen=True)
class Reading:
    """The SQL that reads a column's values when a SPARQL query is run directly on the database.

    `value` is the expression to select. `test` is the condition that a row must pass, or None for
    all rows. In both, `_0` stands for the column. `kind` is None if such SQL cannot give the exact
    values, so that the data must be copied out of the database first.
    """

    type: SqlType
    kind: Kind | None
    value: str = "_0"
    test: str | None = None


class Traits(NamedTuple):
    """The settings of one database that affect the SQL to write for it, such as its collation."""

    # If `=` may hold for two different texts, SQL for a collation under which it does not.
    exact_collation: str | None
    is_utf8: bool  # so the order of bytes is that of code points
    settings: str = ""  # what a statement must begin with, to be exact in another client as well


class SqlError(Exception):
    """Raised when the database refuses a statement. The message is the database's own."""


class Unreachable(Exception):
    """The connection could not be made, or was lost."""


class TableName(NamedTuple):
    schema: str
    name: str


@dataclass(frozen=True)
class Column:
    name: str
    type: SqlType
    text: str  # the database's SQL for a value as text; binary values are hexadecimal
    readings: tuple[Reading, ...]  # at most one of them applies to a value


@dataclass(frozen=True)
class ForeignKey:
    columns: tuple[str, ...]
    table: TableName
    referenced: tuple[str, ...]


@dataclass(frozen=True)
class Constraints:
    """What the database guarantees of a table's rows."""

    keys: tuple[tuple[str, ...], ...] = ()  # no two rows agree on a key, unless it has a NULL
    not_null: frozenset[str] = frozenset()
    foreign_keys: tuple[ForeignKey, ...] = ()  # only those that it enforces
    is_stored: bool = False  # it is a table, and no view or query


class Database(ABC):
    """A read-only connection. Its statements all see one state of the database, until `release`.

    An argument `relation` is SQL that may follow FROM: a quoted name, or a query in brackets.
    """

    def quoted(self, *names: str) -> str:
        """Return a name, or a schema and a name, as SQL. Every name enters SQL this way."""
        return ".".join('"' + name.replace('"', '""') + '"' for name in names)

    @abstractmethod
    def state(self) -> Hashable | None:
        """Return a version of the data: equal versions mean equal data. None if there is none.

        After `release`, this takes a new snapshot.
        """

    def release(self) -> bool:
        """End the read transaction. Return whether the connection is reusable; if not, close it."""
        return False

    @abstractmethod
    def traits(self) -> Traits: ...

    @abstractmethod
    def default_schemas(self) -> list[str]:
        """Return the schemas in which a table's bare name is looked up, in their order."""

    @abstractmethod
    def tables(self) -> list[TableName]:
        """Return the tables and views of all schemas."""

    @abstractmethod
    def primary_key(self, table: TableName) -> tuple[str, ...]: ...

    @abstractmethod
    def foreign_keys(self, table: TableName) -> list[ForeignKey]: ...

    @abstractmethod
    def constraints(self, table: TableName) -> Constraints: ...

    def is_steady(self, relation: str) -> bool:
        """Return whether a view or query is sure to change only when the data does."""
        return False

    @abstractmethod
    def describe(self, relation: str) -> list[Column]:
        """Return the columns of a relation, without reading its rows."""

    @abstractmethod
    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        """Yield a relation's rows as CSV in UTF-8, in pieces.

        Each line starts with the field `0`, so that no line is empty. Only NULL is an empty field
        without quotes.
        """

    @abstractmethod
    def fetch(self, select: str) -> Generator[TextRows, None, None]:
        """Yield the rows of a SELECT whose columns are all text, `BATCH` at a time.

        After an error, or if not all rows are read, the connection can only be closed.
        """

    @abstractmethod
    def cancel(self) -> None:
        """Stop the running statement, from any thread. Then the connection can only be closed."""

    @abstractmethod
    def close(self) -> None: ...


def grouped_columns(rows: Iterable[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    """Group (constraint name, column) rows by constraint, and return the columns of each.

    The rows ("pk", "a"), ("pk", "b"), ("uq", "c") give `(("a", "b"), ("c",))`.
    """
    keys: dict[str, list[str]] = {}
    for key, column in rows:
        keys.setdefault(key, []).append(column)
    return tuple(map(tuple, keys.values()))


def csv_lines(rows: Iterable[Sequence[bytes]]) -> bytes:
    """Join rows into lines of CSV. The database has already quoted their fields."""
    return b"".join([b",".join(row) + b"\n" for row in rows])


def grouped_keys(rows: Iterable[Sequence[str]]) -> list[ForeignKey]:
    """Return the foreign keys for rows of (key's name, column, schema, table, parent column)."""
    keys: dict[tuple[str, TableName], list[tuple[str, str]]] = {}
    for key, column, schema, table, referenced in rows:
        keys.setdefault((key, TableName(schema, table)), []).append((column, referenced))
    return [
        ForeignKey(tuple(own for own, _ in pairs), table, tuple(other for _, other in pairs))
        for (_, table), pairs in keys.items()
    ]
