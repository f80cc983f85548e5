"""PostgreSQL, through psycopg."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg

from rps.base.address import Address
from rps.sources.databases.database import (
    Column,
    Database,
    ForeignKey,
    SqlError,
    SqlType,
    TableName,
    Unreachable,
    grouped_keys,
)

_TYPES = {
    **dict.fromkeys(("int2", "int4", "int8"), SqlType.INTEGER),
    **dict.fromkeys(("float4", "float8"), SqlType.DOUBLE),
    **dict.fromkeys(("time", "timetz"), SqlType.TIME),
    **dict.fromkeys(("timestamp", "timestamptz"), SqlType.DATE_TIME),
    "bool": SqlType.BOOLEAN,
    "bpchar": SqlType.PADDED,
    "bytea": SqlType.BINARY,
    "date": SqlType.DATE,
    "numeric": SqlType.DECIMAL,
}
_SETTINGS = (
    "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET IntervalStyle = 'iso_8601';"
    " SET extra_float_digits = 3; SELECT 1"  # after a query, READ ONLY can no longer be lifted
)
_KEYS = """
    SELECT k.conname, a.attname, n.nspname, t.relname, b.attname FROM pg_constraint k
    CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS u(own, other, place)
    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (k.conrelid, u.own)
    LEFT JOIN pg_attribute b ON (b.attrelid, b.attnum) = (k.confrelid, u.other)
    LEFT JOIN pg_class t ON t.oid = k.confrelid LEFT JOIN pg_namespace n ON n.oid = t.relnamespace
    WHERE k.conrelid = CAST(%s AS regclass) AND k.contype = %s AND k.conparentid = 0
    ORDER BY k.conname, u.place"""


class PostgreSQL(Database):
    def __init__(self, address: Address, timeout: float) -> None:
        given: dict[str, Any] = {
            "host": address.host,
            "port": address.port,
            "dbname": address.name or None,
            "user": address.user,
            "connect_timeout": max(round(timeout), 1),
            "application_name": "rps",
            **dict(address.parameters + address.secrets),
            "client_encoding": "UTF8",
        }
        try:
            self._connection = psycopg.connect(**given)
            self._connection.read_only = True
            self._connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            self._connection.execute(_SETTINGS)
        except psycopg.Error as error:
            raise Unreachable(_cause(error)) from None

    def default_schemas(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT unnest(current_schemas(false))")]

    def tables(self) -> list[TableName]:
        rows = self._rows(
            "SELECT nspname, relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace"
            " WHERE relkind IN ('r', 'p', 'v', 'm', 'f') ORDER BY 1, 2"
        )
        return [TableName(*row) for row in rows]

    def primary_key(self, table: TableName) -> tuple[str, ...]:
        return tuple(row[1] for row in self._rows(_KEYS, (self.quoted(*table), "p")))

    def foreign_keys(self, table: TableName) -> list[ForeignKey]:
        return grouped_keys(self._rows(_KEYS, (self.quoted(*table), "f")))

    def describe(self, relation: str) -> list[Column]:
        with self._statement():
            # A request for binary results takes one statement only, so none can hide in a query.
            cursor = self._connection.execute(f"SELECT * FROM {relation} q LIMIT 0", binary=True)
        return [self._column(one.name, one.type_code) for one in cursor.description or ()]

    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        select = f"SELECT {', '.join(['0', *(one.text for one in columns)])} FROM {relation} q"
        statement = f"COPY ({select}) TO STDOUT (FORMAT csv)"
        with self._statement(), self._connection.cursor().copy(statement) as copy:
            yield from map(bytes, copy)

    def close(self) -> None:
        self._connection.close()

    def _column(self, name: str, oid: int) -> Column:
        known = psycopg.postgres.types.get(oid)
        is_scalar = known and known.oid == oid  # an array's oid finds the type of its elements
        kind = _TYPES.get(known.name if known and is_scalar else "", SqlType.STRING)
        own = self.quoted(name)
        return Column(name, kind, f"encode({own}, 'hex')" if kind is SqlType.BINARY else own)

    def _rows(self, select: str, parameters: Sequence[str] | None = None) -> list[Any]:
        with self._statement():
            return self._connection.execute(select, parameters).fetchall()

    @contextmanager
    def _statement(self) -> Iterator[None]:
        """Run the block under a savepoint, so that the transaction outlives an error."""
        try:
            with self._connection.transaction():
                yield
        except psycopg.Error as error:
            raise (Unreachable if self._connection.closed else SqlError)(_cause(error)) from None


def _cause(error: psycopg.Error) -> str:
    said = error.diag.message_primary or str(error).partition("\n")[0]
    return f"{said} ({error.diag.message_hint})" if error.diag.message_hint else said
