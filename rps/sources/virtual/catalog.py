"""What one state of a database holds: its tables, their keys, and facts about their values.

Each is asked for when a query first needs it, and remembered while the data stays the same.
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
from rps.sources.virtual.link import Link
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

# For these kinds the database's `=` holds exactly where two lexical forms are the same.
_EQUAL_AS_WRITTEN = (Kind.INTEGER, Kind.DECIMAL, Kind.UUID, Kind.BOOLEAN, Kind.DATE)


class Cell(NamedTuple):
    """A column's value, in the rows where `test` holds. It is not NULL there."""

    value: Value
    type: SqlType
    test: Value


@dataclass(frozen=True)
class _Logical:
    """A logical table of a mapping: some rows, and the columns of theirs that it shows."""

    rows: Rows
    columns: Mapping[str, Column]


class Catalog:
    def __init__(self, link: Link) -> None:
        self._link = link

    def read(
        self, source: LogicalSource, references: Sequence[str]
    ) -> tuple[Rows, list[list[Cell]]]:
        """Return new scans of a logical table, and for each reference the ways to read it."""
        logical = self._known(source, lambda: self._logical(source))
        rows, cells = with_new_scans(logical.rows), []
        new = dict(zip(logical.rows.scans, rows.scans, strict=True))
        for written in references:
            column = logical.columns[_column_name(source, written, logical.columns)]
            cells.append(self._cells(column._replace(scan=new[column.scan])))
        return rows, cells

    def _known(self, key: Hashable, find: Callable[[], T]) -> T:
        return self._link.remembered("catalog", key, find)

    def _logical(self, source: LogicalSource) -> _Logical:
        if isinstance(source, SqlTable):
            return self._whole(self._table(source.name))
        assert isinstance(source, SqlQuery)
        sql, dialect = relation_for(source), self._link.dialect
        names = [column.name for column in self._described(sql).values()]
        parts = self._opened(source)
        if parts and len(parts.outputs) == len(names) and all(parts.outputs):
            conditions = map(self._as_join, parts.rows.conditions)
            shown = {name: own for name, own in zip(names, parts.outputs, strict=True) if own}
            return _Logical(where(Rows(parts.rows.scans), *conditions), shown)
        if "collate" in sql.lower() and not dialect.has_loose_collations:
            raise Unsupported("a source query with a collation of its own")
        is_known = parts and len(parts.outputs) == len(names)
        return self._whole(
            Table(None, sql, parts.constraints(names) if parts and is_known else Constraints())
        )

    def _opened(self, source: SqlQuery) -> Opened | None:
        def find_table(written: str) -> tuple[Table, Sequence[str]]:
            table = self._table(written)
            return table, list(self._described(table.sql))

        try:
            return opened(source.text.strip().rstrip(";"), self._link.dialect.name, find_table)
        except MappingError:  # such as for a table of the system, which only the database finds
            return None

    def _whole(self, table: Table) -> _Logical:
        scan = Scan(table)
        columns = {name: Column(scan, name, Kind.RAW) for name in self._described(table.sql)}
        return _Logical(Rows((scan,)), columns)

    def _table(self, written: str) -> Table:
        name, notes = self._names.find(written)
        self._link.log.note(*notes)

        def table() -> Table:
            sql, own = self._link.ask(lambda db: (db.quoted(*name), db.constraints(name)))
            return Table(name, sql, replace(own, keys=(*own.keys, *self._declared_keys(name, sql))))

        return self._known(name, table)

    @property
    def _names(self) -> TableNames:
        return self._known("names", lambda: self._link.ask(TableNames))

    def _declared_keys(self, table: TableName, sql: str) -> Iterator[tuple[str, ...]]:
        """Yield the keys that the peer declares for a table."""
        peer = self._link.peer
        for written, columns in peer.declared_keys:
            try:
                if self._names.find(written)[0] == table:
                    yield tuple(_column_name(written, own, self._described(sql)) for own in columns)
            except MappingError as error:
                raise InputError(f"peer '{peer.name}': 'keys': {error}") from None

    def _described(self, sql: str) -> dict[str, database.Column]:
        def describe() -> dict[str, database.Column]:
            columns = self._link.ask(lambda own: own.describe(sql))
            if len(found := {column.name: column for column in columns}) < len(columns):
                raise MappingError("two columns have one name")
            return found

        return self._known(("columns", sql), describe)

    def _cells(self, column: Column) -> list[Cell]:
        table = column.scan.source
        assert isinstance(table, Table)
        readings = self._described(table.sql)[column.name].readings
        if readings[1:]:
            probe = partial(readings_in_use, self._link, column, readings)
            readings = self._known((table.sql, column.name), probe)
        return [_cell(column, reading) for reading in readings]

    def _as_join(self, condition: Value) -> Value:
        """Return a query's own `a = b` as an equality that the passes know, if it is one."""
        if not isinstance(condition, Call) or condition.op != "_0 = _1":
            return condition
        cells = [
            cell for arg in condition.args if isinstance(arg, Column) for cell in self._cells(arg)
        ]
        kinds = {cell.value.kind for cell in cells}
        exact = (*_EQUAL_AS_WRITTEN, *[Kind.TEXT] * (not self._link.dialect.has_loose_collations))
        are_plain = all(
            isinstance(one.value, Column) and one.test == not_null(one.value) for one in cells
        )
        is_exact = len({cell.value for cell in cells}) == len(cells) == 2 and len(kinds) == 1
        return (
            equal(*(cell.value for cell in cells))
            if is_exact and are_plain and kinds <= {*exact}
            else condition
        )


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
