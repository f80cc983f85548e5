"""A DuckDB file, opened apart from the engine, and with no access to other files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from rps.engine.duck import quoted_path
from rps.sources.databases.database import (
    Column,
    Database,
    ForeignKey,
    SqlError,
    SqlType,
    TableName,
    Unreachable,
)

_TYPES = {
    "U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM": SqlType.INTEGER,
    r"DECIMAL\(\d+,\d+\)": SqlType.DECIMAL,
    "FLOAT|DOUBLE": SqlType.DOUBLE,
    "BOOLEAN": SqlType.BOOLEAN,
    "DATE": SqlType.DATE,
    "TIME(_NS| WITH TIME ZONE)?": SqlType.TIME,
    "TIMESTAMP[A-Z_ ]*": SqlType.DATE_TIME,
    "BLOB": SqlType.BINARY,
}
_KEYS = """
    SELECT constraint_column_names, referenced_table, referenced_column_names
    FROM duckdb_constraints() WHERE schema_name = ? AND table_name = ? AND constraint_type = ?"""


class DuckDBFile(Database):
    """`scratch` is the one file that the connection may write, in a folder where it may spill."""

    def __init__(self, file: Path, scratch: Path) -> None:
        self._scratch = scratch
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

    def close(self) -> None:
        self._connection.close()

    def _column(self, name: str, declared: str) -> Column:
        kinds = (kind for pattern, kind in _TYPES.items() if re.fullmatch(pattern, declared))
        kind, own = next(kinds, SqlType.STRING), self.quoted(name)
        return Column(name, kind, f"hex({own})" if kind is SqlType.BINARY else own)

    def _rows(self, statement: str, *parameters: str) -> list[Any]:
        with _translated():
            if len(self._connection.extract_statements(statement)) > 1:
                raise SqlError("a source query must be one SELECT")
            return self._connection.execute(statement, parameters).fetchall()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise SqlError(" ".join(str(error).partition("\n\n")[0].split())) from None
