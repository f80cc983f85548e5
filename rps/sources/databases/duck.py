"""Reads a DuckDB file as a data source, on a separate connection that cannot read other files."""

import re
from collections.abc import Generator, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb

from rps.engine.duck import quoted_path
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
)
from rps.sources.databases.stamps import stamp_of_database

# The first pattern that matches a column's type applies.
_READINGS = {
    "U?(TINY|SMALL|BIG)INT|U?INTEGER|HUGEINT": Reading(SqlType.INTEGER, Kind.INTEGER),
    "UHUGEINT|BIGNUM": Reading(SqlType.INTEGER, None),
    r"DECIMAL\(\d+,\d+\)": Reading(SqlType.DECIMAL, Kind.DECIMAL),
    "FLOAT": Reading(SqlType.DOUBLE, Kind.DOUBLE, "CAST(CAST(_0 AS VARCHAR) AS DOUBLE)"),
    "DOUBLE": Reading(SqlType.DOUBLE, Kind.DOUBLE),
    "BOOLEAN": Reading(SqlType.BOOLEAN, Kind.BOOLEAN),
    "DATE": Reading(SqlType.DATE, Kind.DATE),
    "TIME": Reading(SqlType.TIME, Kind.TIME),
    "TIME(_NS| WITH TIME ZONE)": Reading(SqlType.TIME, None),
    "TIMESTAMP": Reading(SqlType.DATE_TIME, Kind.DATE_TIME),
    "TIMESTAMP_M?S": Reading(SqlType.DATE_TIME, Kind.DATE_TIME, "CAST(_0 AS TIMESTAMP)"),
    "TIMESTAMP WITH TIME ZONE": Reading(SqlType.DATE_TIME, Kind.INSTANT),
    "TIMESTAMP[A-Z_ ]*": Reading(SqlType.DATE_TIME, None),
    "BLOB": Reading(SqlType.BINARY, Kind.TEXT, "hex(_0)"),
    "UUID": Reading(SqlType.STRING, Kind.UUID),
    "VARCHAR( COLLATE .*)?": Reading(SqlType.STRING, Kind.TEXT),
    "(?s:.*)": Reading(SqlType.STRING, Kind.TEXT, "CAST(_0 AS VARCHAR)"),
}
_KEYS = """
    SELECT constraint_column_names, referenced_table, referenced_column_names
    FROM duckdb_constraints() WHERE schema_name = ? AND table_name = ? AND constraint_type = ?"""
_IS_TABLE = "SELECT 1 FROM duckdb_tables() WHERE schema_name = ? AND table_name = ?"


class DuckDBFile(Database):
    """A read-only connection to a DuckDB file.

    It can write only the temporary file `scratch`, for exports, and a folder beside that file, for
    data that does not fit in memory.
    """

    def __init__(self, file: Path, scratch: Path) -> None:
        self._file, self._scratch = file, scratch
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "temp_directory": str(scratch.with_suffix(".spill")),
        }
        self._connection = duckdb.connect(config=config)
        name = self.quoted(re.sub("^(memory|system|temp|main)$", r"\1_db", file.stem))
        try:
            self._connection.execute(
                f"ATTACH {quoted_path(file.resolve())} AS {name} (TYPE duckdb, READ_ONLY);"
                f" USE {name}; SET TimeZone = 'UTC'; SET enable_progress_bar = false;"
                f" SET allowed_paths = [{quoted_path(scratch)}];"
                " SET enable_external_access = false; SET lock_configuration = true"
            )
        except duckdb.Error as error:
            self.close()
            raise Unreachable(str(error).partition("\n")[0]) from None

    def state(self) -> Hashable:
        return stamp_of_database(self._file)  # no other process can write while this has it open

    def traits(self) -> Traits:
        return Traits(None, is_utf8=True)  # the readings of text drop any collation

    def default_schemas(self) -> list[str]:
        return ["main"]

    def tables(self) -> list[TableName]:
        rows = self._rows(
            "SELECT table_schema, table_name FROM information_schema.tables"
            " WHERE table_catalog = current_database() ORDER BY 1, 2"
        )
        return [TableName(*row) for row in rows]

    def primary_key(self, table: TableName) -> tuple[str, ...]:
        return tuple(name for row in self._rows(_KEYS, *table, "PRIMARY KEY") for name in row[0])

    def foreign_keys(self, table: TableName) -> list[ForeignKey]:
        return [
            ForeignKey(tuple(own), TableName(table.schema, parent), tuple(other))
            for own, parent, other in self._rows(_KEYS, *table, "FOREIGN KEY")
        ]

    def constraints(self, table: TableName) -> Constraints:
        def columns(*kinds: str) -> list[tuple[str, ...]]:
            return [tuple(row[0]) for kind in kinds for row in self._rows(_KEYS, *table, kind)]

        return Constraints(
            tuple(columns("PRIMARY KEY", "UNIQUE")),
            frozenset(name for (name,) in columns("NOT NULL")),
            tuple(self.foreign_keys(table)),
            is_stored=bool(self._rows(_IS_TABLE, *table)),
        )

    def describe(self, relation: str) -> list[Column]:
        # Within a query, DuckDB would tell two columns of one name apart by renaming the second.
        described = relation if relation.startswith("(") else f"SELECT * FROM {relation}"
        return [self._column(*row[:2]) for row in self._rows(f"DESCRIBE {described}")]

    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        select = f"SELECT {', '.join(['0', *(one.text for one in columns)])} FROM {relation} q"
        options = "FORMAT csv, HEADER false, USE_TMP_FILE false"
        self._rows(f"COPY ({select}) TO {quoted_path(self._scratch)} ({options})")
        with self._scratch.open("rb") as file:
            while piece := file.read(1 << 20):
                yield piece
        self._scratch.unlink()

    def fetch(self, select: str) -> Generator[TextRows, None, None]:
        with _translated():
            self._connection.execute(select)
            while rows := self._connection.fetchmany(BATCH):
                yield rows

    def cancel(self) -> None:
        with suppress(duckdb.Error):
            self._connection.interrupt()

    def close(self) -> None:
        self._connection.close()

    @cached_property
    def _has_collations(self) -> bool:
        scripts = "SELECT sql FROM duckdb_tables() UNION ALL SELECT sql FROM duckdb_views()"
        return bool(self._rows(f"SELECT 1 FROM ({scripts}) WHERE sql ILIKE '% collate %'"))

    def _column(self, name: str, declared: str) -> Column:
        reading = next(one for types, one in _READINGS.items() if re.fullmatch(types, declared))
        if reading.kind is Kind.DECIMAL:
            reading = _decimal_reading(reading, *map(int, re.findall(r"\d+", declared)))
        if reading.kind is Kind.TEXT and self._has_collations:
            reading = replace(reading, value=f"decode(encode({reading.value}))")
        own = self.quoted(name)
        text = f"hex({own})" if reading.type is SqlType.BINARY else own
        return Column(name, reading.type, text, (reading,))

    def _rows(self, statement: str, *parameters: str) -> list[Any]:
        with _translated():
            if len(self._connection.extract_statements(statement)) > 1:
                raise SqlError("a source query must be one SELECT")
            return self._connection.execute(statement, parameters).fetchall()


def _decimal_reading(usual: Reading, width: int, scale: int) -> Reading:
    """Return how to read a DECIMAL(`width`, `scale`) column so that a UNION cannot round it.

    Most columns keep the default way, `usual`. The exceptions are:

    - Over 18 digits after the point: the column cannot be used in queries sent to the database.
    - Over 20 digits before the point: it is cast to DECIMAL(38, 18), which its values must fit.
    - No digit before the point: it gets the same cast, since DuckDB would write 0.5 as `.5`.
    """
    if scale > 18:
        return replace(usual, kind=None)
    return usual if 0 < width - scale <= 20 else replace(usual, value="CAST(_0 AS DECIMAL(38, 18))")


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise SqlError(" ".join(str(error).partition("\n\n")[0].split())) from None
