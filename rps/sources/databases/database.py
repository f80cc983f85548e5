"""`Database`: what each dialect implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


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


class SqlError(Exception):
    """The database refused a statement. The message is its own."""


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


@dataclass(frozen=True)
class ForeignKey:
    columns: tuple[str, ...]
    table: TableName
    referenced: tuple[str, ...]


class Database(ABC):
    """A read-only connection, whose statements all see one state of the database.

    A *relation* is SQL that may follow FROM: a quoted name, or a query in brackets.
    """

    def quoted(self, *names: str) -> str:
        """Return a name, or a schema and a name, as SQL. Every name enters SQL this way."""
        return ".".join('"' + name.replace('"', '""') + '"' for name in names)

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
    def describe(self, relation: str) -> list[Column]:
        """Return the columns of a relation, without reading its rows."""

    @abstractmethod
    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        """Yield a relation's rows as CSV in UTF-8, in pieces.

        Each line starts with the field `0`, so that none is empty. Only NULL is an empty field
        without quotes.
        """

    @abstractmethod
    def close(self) -> None: ...


def csv_lines(rows: Iterable[Sequence[bytes]]) -> bytes:
    """Join rows whose fields the database has already quoted."""
    return b"".join([b",".join(row) + b"\n" for row in rows])


def grouped_keys(rows: Iterable[Sequence[str]]) -> list[ForeignKey]:
    """Return the foreign keys for rows of (key's name, column, schema, table, its column)."""
    keys: dict[tuple[str, TableName], list[tuple[str, str]]] = {}
    for key, column, schema, table, referenced in rows:
        keys.setdefault((key, TableName(schema, table)), []).append((column, referenced))
    return [
        ForeignKey(tuple(own for own, _ in pairs), table, tuple(other for _, other in pairs))
        for (_, table), pairs in keys.items()
    ]
