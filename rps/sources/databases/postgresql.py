"""PostgreSQL, through psycopg."""

import socket
from collections.abc import Generator, Hashable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from itertools import islice
from typing import Any

import psycopg

from rps.base.address import Address
from rps.sources.databases.database import (
    BATCH,
    Column,
    Constraints,
    Database,
    ForeignKey,
    Kind,
    Reading,
    SqlError,
    SqlType,
    TableName,
    TextRows,
    Traits,
    Unreachable,
    grouped_columns,
    grouped_keys,
)

_READINGS = {
    **dict.fromkeys(("int2", "int4", "int8"), Reading(SqlType.INTEGER, Kind.INTEGER)),
    **dict.fromkeys(("text", "varchar"), Reading(SqlType.STRING, Kind.TEXT)),
    "bool": Reading(SqlType.BOOLEAN, Kind.BOOLEAN),
    "bpchar": Reading(SqlType.PADDED, Kind.PADDED),
    "bytea": Reading(SqlType.BINARY, Kind.TEXT, "upper(encode(_0, 'hex'))"),
    "date": Reading(SqlType.DATE, Kind.DATE),
    "float4": Reading(SqlType.DOUBLE, Kind.DOUBLE, "CAST(CAST(_0 AS text) AS float8)"),
    "float8": Reading(SqlType.DOUBLE, Kind.DOUBLE),
    "numeric": Reading(SqlType.DECIMAL, Kind.DECIMAL),
    "time": Reading(SqlType.TIME, Kind.TIME),
    "timestamp": Reading(SqlType.DATE_TIME, Kind.DATE_TIME),
    "timestamptz": Reading(SqlType.DATE_TIME, Kind.INSTANT),
    "timetz": Reading(SqlType.TIME, None),
    "uuid": Reading(SqlType.STRING, Kind.UUID),
}
# A cast would give another text for some types, such as inet.
_AS_PRINTED = Reading(
    SqlType.STRING, Kind.TEXT, "CASE WHEN num_nonnulls(_0) = 1 THEN format('%s', _0) END"
)
_SETTINGS = (
    "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET IntervalStyle = 'iso_8601';"
    " SET extra_float_digits = 3; SET standard_conforming_strings = on;"
    # To compile a statement with many branches takes far longer than to run it. The other setting
    # ends the statement of a process that was killed. Not every server has these.
    " DO $$BEGIN SET jit = off; EXCEPTION WHEN others THEN END$$;"
    " DO $$BEGIN SET client_connection_check_interval = 1000; EXCEPTION WHEN others THEN END$$"
)
# After its first query, a transaction can no longer lift READ ONLY.
_BEGIN = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT txid_current_snapshot()"
_ABOUT_THE_SESSION = "SELECT pg_backend_pid(), EXISTS (SELECT FROM pg_foreign_table)"
_MOST_PREPARED = 200  # statements
_CANCEL_SECONDS = 2
_KEYS = """
    SELECT k.conname, a.attname, n.nspname, t.relname, b.attname FROM pg_constraint k
    CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS u(own, other, place)
    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (k.conrelid, u.own)
    LEFT JOIN pg_attribute b ON (b.attrelid, b.attnum) = (k.confrelid, u.other)
    LEFT JOIN pg_class t ON t.oid = k.confrelid LEFT JOIN pg_namespace n ON n.oid = t.relnamespace
    WHERE k.conrelid = CAST(%s AS regclass) AND k.contype = %s AND k.conparentid = 0 {}
    ORDER BY k.conname, u.place"""
_ENFORCED = "AND k.convalidated AND NOT t.relrowsecurity"
_UNIQUE = """
    SELECT CAST(i.indexrelid AS text), a.attname FROM pg_index i JOIN pg_attribute a
    ON a.attrelid = i.indrelid AND a.attnum = ANY (i.indkey[:i.indnkeyatts - 1])
    WHERE i.indrelid = CAST(%s AS regclass) AND i.indisunique AND i.indisvalid
    AND i.indpred IS NULL AND i.indexprs IS NULL ORDER BY i.indexrelid, a.attnum"""
# The constraints of a table do not hold across the tables that inherit from it.
_IS_CONSTRAINED = """
    SELECT relkind IN ('p', 'm') OR (relkind = 'r' AND NOT relhassubclass) FROM pg_class
    WHERE oid = CAST(%s AS regclass)"""
_NOT_NULL = "SELECT attname FROM pg_attribute WHERE attrelid = CAST(%s AS regclass) AND attnotnull"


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
            self._connection = psycopg.connect(**given, autocommit=True, prepare_threshold=None)
            self._connection.execute(_SETTINGS)
        except psycopg.Error as error:
            raise Unreachable(_cause(error)) from None
        self._snapshot: Hashable | None = None  # of the open transaction
        self._has_foreign_tables = False
        self.state()
        ((process, self._has_foreign_tables),) = self._rows(_ABOUT_THE_SESSION)
        # Behind a pooler, the next transaction may run in a process that has prepared nothing.
        self._most_prepared = _MOST_PREPARED if process == self._connection.info.backend_pid else 0
        self._prepared: dict[str, str | None] = {}  # the statements that have run, with their names

    def state(self) -> Hashable | None:
        """Return PostgreSQL's transaction snapshot as a version: it changes with each write.

        Return None if there are foreign tables, whose changes it would miss.
        """
        if self._snapshot is None:
            with self._translated():
                cursor = self._connection.execute(_BEGIN)
                cursor.nextset()
                self._snapshot = cursor.fetchone()
        return None if self._has_foreign_tables else self._snapshot

    def release(self) -> bool:
        self._snapshot = None
        with suppress(psycopg.Error):
            self._connection.rollback()
        return not self._connection.closed

    def traits(self) -> Traits:
        loose = self._rows("SELECT 1 FROM pg_collation WHERE NOT collisdeterministic")
        encoding = self._connection.info.parameter_status("server_encoding")
        return Traits('"C"' if loose else None, encoding == "UTF8")

    def default_schemas(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT unnest(current_schemas(false))")]

    def tables(self) -> list[TableName]:
        rows = self._rows(
            "SELECT nspname, relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace"
            " WHERE relkind IN ('r', 'p', 'v', 'm', 'f') ORDER BY 1, 2"
        )
        return [TableName(*row) for row in rows]

    def primary_key(self, table: TableName) -> tuple[str, ...]:
        return tuple(row[1] for row in self._rows(_KEYS.format(""), (self.quoted(*table), "p")))

    def foreign_keys(self, table: TableName) -> list[ForeignKey]:
        return grouped_keys(self._rows(_KEYS.format(""), (self.quoted(*table), "f")))

    def constraints(self, table: TableName) -> Constraints:
        name = self.quoted(*table)
        if not self._rows(_IS_CONSTRAINED, [name])[0][0]:
            return Constraints()
        return Constraints(
            grouped_columns(self._rows(_UNIQUE, [name])),
            frozenset(column for (column,) in self._rows(_NOT_NULL, [name])),
            tuple(grouped_keys(self._rows(_KEYS.format(_ENFORCED), (name, "f")))),
            is_stored=True,
        )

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

    def fetch(self, select: str) -> Generator[TextRows, None, None]:
        size = BATCH if psycopg.capabilities.has_stream_chunked() else 1
        with self._translated():
            rows = self._connection.cursor().stream(self._planned(select).encode(), size=size)
            assert isinstance(rows, Generator)
            with closing(rows):  # which cancels the statement, if it has more rows
                while batch := list(islice(rows, BATCH)):
                    yield batch

    def cancel(self) -> None:
        with suppress(psycopg.Error):
            self._connection.cancel_safe(timeout=_CANCEL_SECONDS)
        # A server that hangs ignores the cancel request, so stop waiting for it.
        with (
            suppress(psycopg.Error, OSError),
            socket.fromfd(self._connection.fileno(), socket.AF_INET, socket.SOCK_STREAM) as own,
        ):
            own.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._connection.close()

    def _planned(self, select: str) -> str:
        """Return SQL that runs `select`: from its second run on, as a prepared statement."""
        if select not in self._prepared:
            if len(self._prepared) >= self._most_prepared > 0:
                self._connection.execute("DEALLOCATE ALL")
                self._prepared.clear()
            self._prepared |= {select: None} if self._most_prepared else {}
            return select
        if not (name := self._prepared[select]):
            name = self._prepared[select] = f"rps_{sha256(select.encode()).hexdigest()[:32]}"
            self._connection.execute(f"PREPARE {name} AS {select}".encode(), binary=True)
        return f"EXECUTE {name}"

    def _column(self, name: str, oid: int) -> Column:
        known = psycopg.postgres.types.get(oid)
        is_scalar = known and known.oid == oid  # an array's oid finds the type of its elements
        reading = _READINGS.get(known.name if known and is_scalar else "", _AS_PRINTED)
        own = self.quoted(name)
        text = f"encode({own}, 'hex')" if reading.type is SqlType.BINARY else own
        return Column(name, reading.type, text, (reading,))

    def _rows(self, select: str, parameters: Sequence[str] | None = None) -> list[Any]:
        with self._statement():
            return self._connection.execute(select, parameters).fetchall()

    @contextmanager
    def _statement(self) -> Iterator[None]:
        """Run the block under a savepoint, so that the transaction outlives an error."""
        with self._translated(), self._connection.transaction():
            yield

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise (Unreachable if self._connection.closed else SqlError)(_cause(error)) from None


def _cause(error: psycopg.Error) -> str:
    said = error.diag.message_primary or str(error).partition("\n")[0]
    return f"{said} ({error.diag.message_hint})" if error.diag.message_hint else said
