"""Looks up the tables of a database, their keys, and the types of their values.

Each fact is fetched when a query first needs it, and remembered while the data stays the same. A
*logical table* is what a triples map reads: a table, or an SQL query.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

from rps.errors import InputError
from rps.formats.rml.model import LogicalSource, MappingError, SqlQuery, SqlTable
from rps.sources.databases import database
from rps.sources.databases.database import Constraints, Kind, Reading, SqlType, TableName
from rps.sources.mapped.rows import find_name, no_column
from rps.sources.mapped.table_names import TableNames, relation_for
from rps.sources.virtual.lease import Lease
from rps.sources.virtual.probes import readings_in_use
from rps.sources.virtual.source_queries import Opened, opened
from rps.sources.virtual.sql import (
    TRUE,
    Call,
    Column,
    Rows,
    Scan,
    Table,
    Unsupported,
    Value,
    all_of,
    equal,
    not_null,
    where,
    with_new_scans,
)

T = TypeVar("T")

_EQUAL_AS_WRITTEN = (Kind.INTEGER, Kind.DECIMAL, Kind.UUID, Kind.BOOLEAN, Kind.DATE)


class Cell(NamedTuple):
    """A recipe for reading one type of value from a database column.

    In the rows where the SQL condition `test` holds, the SQL expression `value` has this `type` and
    is never NULL.
    """

    value: Value
    type: SqlType
    test: Value


@dataclass(frozen=True)
class _Logical:
    """The table or SQL query that a triples map reads: its FROM and WHERE, and its columns."""

    rows: Rows
    columns: Mapping[str, Column]
    notes: tuple[str, ...] = ()


class Catalog:
    """A reader of the columns, keys and types of the tables and queries that triples maps use.

    It serves the translation of one query. `notes` collects remarks for the user.
    """

    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        self.notes: list[str] = []

    def read(
        self, source: LogicalSource, references: Sequence[str]
    ) -> tuple[Rows, list[list[Cell]]]:
        """Return the FROM and WHERE for `source`, and the SQL for each column in `references`.

        `source` is the table or query of an R2RML triples map. Its tables get new SQL aliases. A
        column's SQL is a list with one `Cell` for each type of value in it, since a SQLite column
        can mix types.
        """
        logical = self._known(source, lambda: self._logical(source))
        self.notes += logical.notes
        rows, cells = with_new_scans(logical.rows), []
        new = dict(zip(logical.rows.scans, rows.scans, strict=True))
        for written in references:
            column = logical.columns[_column_name(source, written, logical.columns)]
            cells.append(self._cells(column._replace(scan=new[column.scan])))
        return rows, cells

    def _known(self, key: Hashable, find: Callable[[], T]) -> T:
        return self._lease.remembered("catalog", key, find)

    def _logical(self, source: LogicalSource) -> _Logical:
        """Return the FROM, WHERE and columns for the table or SQL query that a triples map reads.

        A simple query is merged in, so that its tables are read directly. Any other query becomes a
        subquery.
        """
        if isinstance(source, SqlTable):
            return replace(
                self._whole(self._table(source.name)), notes=self._names.find(source.name)[1]
            )
        assert isinstance(source, SqlQuery)
        sql = relation_for(source)
        names, parts = list(self._described(sql)), self._opened(source)
        if not parts or len(parts.outputs) != len(names):
            return self._as_written(sql, Constraints())
        if not all(parts.outputs):
            return self._as_written(sql, parts.constraints(names))
        conditions = map(self._as_join, parts.rows.conditions)
        shown = {name: own for name, own in zip(names, parts.outputs, strict=True) if own}
        return _Logical(where(Rows(parts.rows.scans), *conditions), shown)

    def _opened(self, source: SqlQuery) -> Opened | None:
        def find_table(written: str) -> tuple[Table, Sequence[str]]:
            table = self._table(written)
            return table, list(self._described(table.sql))

        try:
            return opened(source.text.strip().rstrip(";"), self._lease.dialect, find_table)
        except MappingError:  # for example a system table, which only the database can find
            return None

    def _as_written(self, sql: str, constraints: Constraints) -> _Logical:
        """Wrap a mapping's SQL query, unchanged, so that it can be used like a table in FROM."""
        if "collate" in sql.lower() and not self._lease.dialect.has_loose_collations:
            raise Unsupported("a source query with a collation of its own")
        return self._whole(
            Table(None, sql, constraints, self._lease.ask(lambda db: db.is_steady(sql)))
        )

    def _whole(self, table: Table) -> _Logical:
        """Return the FROM clause and the columns for reading all of `table`."""
        scan = Scan(table)
        columns = {name: Column(scan, name, Kind.RAW) for name in self._described(table.sql)}
        return _Logical(Rows((scan,)), columns)

    def _table(self, written: str) -> Table:
        name, _ = self._names.find(written)

        def table() -> Table:
            sql, own = self._lease.ask(lambda db: (db.quoted(*name), db.constraints(name)))
            keys = (*own.keys, *self._declared_keys(name, sql))
            exact = (key for key in own.foreign_keys if self._are_exact(sql, key.columns))
            is_steady = own.is_stored or self._lease.ask(lambda db: db.is_steady(sql))
            return Table(name, sql, replace(own, keys=keys, foreign_keys=tuple(exact)), is_steady)

        return self._known(name, table)

    def _are_exact(self, sql: str, columns: Sequence[str]) -> bool:
        readings = (one for name in columns for one in self._described(sql)[name].readings)
        return all(self._is_exact(reading.kind) for reading in readings)

    def _is_exact(self, kind: Kind | None) -> bool:
        """Return whether SQL's `=` on values of `kind` means that their lexical forms are equal."""
        is_exact_text = kind is Kind.TEXT and not self._lease.dialect.has_loose_collations
        return is_exact_text or kind in _EQUAL_AS_WRITTEN

    @property
    def _names(self) -> TableNames:
        return self._known("names", lambda: self._lease.ask(TableNames))

    def _declared_keys(self, table: TableName, sql: str) -> Iterator[tuple[str, ...]]:
        """Yield the keys that the peer's setting `keys` declares for a table."""
        peer = self._lease.peer
        for written, columns in peer.declared_keys:
            try:
                if self._names.find(written)[0] == table:
                    yield tuple(_column_name(written, own, self._described(sql)) for own in columns)
            except MappingError as error:
                raise InputError(f"peer '{peer.name}': 'keys': {error}") from None

    def _described(self, sql: str) -> dict[str, database.Column]:
        def describe() -> dict[str, database.Column]:
            columns = self._lease.ask(lambda own: own.describe(sql))
            if len(found := {column.name: column for column in columns}) < len(columns):
                raise MappingError("two columns have one name")
            return found

        return self._known(("columns", sql), describe)

    def _cells(self, column: Column) -> list[Cell]:
        """Return a `Cell` for each type of value in the column: the SQL to read that type."""
        table = column.scan.source
        assert isinstance(table, Table)
        readings = self._described(table.sql)[column.name].readings
        if readings[1:]:
            probe, key = (
                partial(readings_in_use, self._lease, column, readings),
                (table.sql, column.name),
            )
            readings = self._lease.remembered("types", key, probe, lasts=table.is_steady)
        if readings[1:] and not table.constraints.is_stored:
            # SQLite may or may not convert the values, depending on how it plans the statement.
            raise Unsupported(f"the values of several types in the computed column {column.name}")
        return [_cell(column, reading) for reading in readings]

    def _as_join(self, condition: Value) -> Value:
        """Turn a SQL condition `a = b` into an `Op.EQUAL`, so that the optimiser sees it as a join.

        `Op.EQUAL` means that two values have the same text in RDF. So the condition is converted
        only if `a` and `b` are columns for which SQL's `=` means exactly that, such as two integer
        columns. Any other condition is returned unchanged.
        """
        if not isinstance(condition, Call) or condition.op != "_0 = _1":
            return condition
        sides = [self._cells(arg) for arg in condition.args if isinstance(arg, Column)]
        values = [
            cells[0].value
            for cells in sides
            if len(cells) == 1
            and type(cells[0].value) is Column
            and cells[0].test == not_null(cells[0].value)
        ]
        is_exact = (
            len(values) == 2 and values[0].kind is values[1].kind and self._is_exact(values[0].kind)
        )
        return equal(*values) if is_exact else condition


def _column_name(table: object, written: str, names: Collection[str]) -> str:
    if not (name := find_name(written, list(names))):
        raise MappingError(no_column(table, written, list(names)))
    return name


def _cell(column: Column, reading: Reading) -> Cell:
    if reading.kind is None:
        raise Unsupported(f"the values of the column {column.name}")
    typed = column._replace(kind=reading.kind)
    value = typed if reading.value == "_0" else Call(reading.value, (column,), reading.kind)
    test = Call(reading.test, (column,)) if reading.test else TRUE
    return Cell(value, reading.type, all_of([not_null(value), test]))
