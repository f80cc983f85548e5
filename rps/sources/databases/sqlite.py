"""SQLite, whose values each have a type of their own, whatever their column declares."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rps.sources.databases.database import (
    LETTERS,
    Column,
    Database,
    ForeignKey,
    SqlError,
    SqlType,
    TableName,
    Unreachable,
    csv_lines,
)

_BATCH = 2_000  # rows
_DAY, _CLOCK = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]", "[0-9][0-9]:[0-9][0-9]:[0-9][0-9]*"
# A word in a column's declared type, and the test for the values that have that type.
_DECLARED = (
    ("BOOL", SqlType.BOOLEAN, "typeof({0}) = 'integer' AND {0} IN (0, 1)"),
    (
        "DECIMAL|NUMERIC",
        SqlType.DECIMAL,
        "typeof({0}) IN ('integer', 'real')",
    ),
    ("DATE|TIMESTAMP", SqlType.DATE, f"{{0}} GLOB '{_DAY}'"),
    ("DATE|TIMESTAMP", SqlType.DATE_TIME, f"{{0}} GLOB '{_DAY}[ T]{_CLOCK}'"),
    ("TIME", SqlType.TIME, f"{{0}} GLOB '{_CLOCK}'"),
)


class SQLite(Database):
    def __init__(self, file: Path) -> None:
        try:
            self._connection = sqlite3.connect(
                f"{file.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None
            )
            self._connection.text_factory = bytes
            self._connection.execute("BEGIN")
            self._connection.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.Error as error:
            raise Unreachable(error) from None
        # Python handles Ctrl-C only while it runs, so let it run during a long statement.
        self._connection.set_progress_handler(lambda: 0, 1_000_000)

    def default_schemas(self) -> list[str]:
        return ["main"]

    def tables(self) -> list[TableName]:
        rows = self._rows(
            "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
            " AND name NOT GLOB 'sqlite_*' ORDER BY 1"
        )
        return [TableName("main", name) for (name,) in rows]

    def primary_key(self, table: TableName) -> tuple[str, ...]:
        key = self._declared_key(table)
        # SQLite lets a primary key hold NULL, and then the key does not identify the row.
        has_null = " OR ".join(f"{self.quoted(name)} IS NULL" for name in key)
        select = f"SELECT 1 FROM {self.quoted(table.name)} WHERE {has_null} LIMIT 1"
        return () if key and self._rows(select) else key

    def foreign_keys(self, table: TableName) -> list[ForeignKey]:
        select = 'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id, seq'
        rows, keys = self._rows(select, table.name), []
        spelt = {one.name.lower(): one for one in self.tables()}
        for number, name in dict.fromkeys((row[0], row[1]) for row in rows):
            if parent := spelt.get(name.lower()):
                _, _, own, other = zip(*(row for row in rows if row[0] == number), strict=True)
                referenced = other if all(other) else self._declared_key(parent)
                keys += [ForeignKey(own, parent, referenced)] * (len(own) == len(referenced))
        return keys

    def describe(self, relation: str) -> list[Column]:
        # Only a view tells the declared types of a query's columns. This one is in no file.
        self._rows("DROP VIEW IF EXISTS temp.rps_described")
        self._rows(f"CREATE TEMP VIEW rps_described AS SELECT * FROM {relation}")
        rows = self._rows("SELECT name, type FROM pragma_table_info('rps_described')")
        names = {name for name, _ in rows}
        # A view tells apart two columns of one name by putting `:1` after the second.
        plain = ((re.sub(r":\d+$", "", name), name, declared) for name, declared in rows)
        return [self._column(a if a in names else b, declared) for a, b, declared in plain]

    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        fields = (f"""ifnull('"' || replace({c.text}, '"', '""') || '"', '')""" for c in columns)
        select = f"SELECT {', '.join([repr('0'), *fields])} FROM {relation}"
        with _translated():
            cursor = self._connection.execute(select)
            while rows := cursor.fetchmany(_BATCH):
                yield csv_lines(rows)

    def close(self) -> None:
        self._connection.close()

    def _declared_key(self, table: TableName) -> tuple[str, ...]:
        select = "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk"
        return tuple(name for (name,) in self._rows(select, table.name))

    def _column(self, name: str, declared: str) -> Column:
        own = self.quoted(name)
        cases = [
            (test.format(own), kind, f"quote({own})" if kind is SqlType.DECIMAL else own)
            for words, kind, test in _DECLARED
            if re.search(words, declared.upper())
        ]
        cases += [
            (f"typeof({own}) = 'text'", SqlType.STRING, own),
            (f"typeof({own}) = 'integer'", SqlType.INTEGER, own),
            (f"typeof({own}) = 'real'", SqlType.DOUBLE, f"quote({own})"),  # with all its digits
            (f"typeof({own}) = 'blob'", SqlType.BINARY, f"hex({own})"),
        ]
        whens = (f"WHEN {test} THEN '{LETTERS[kind]}' || {text}" for test, kind, text in cases)
        return Column(name, SqlType.MIXED, f"CASE {' '.join(whens)} END")

    def _rows(self, statement: str, *parameters: str) -> list[list[Any]]:
        with _translated():
            rows = self._connection.execute(statement, parameters).fetchall()
        return [[one.decode() if isinstance(one, bytes) else one for one in row] for row in rows]


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if str(error) == "interrupted":
            raise KeyboardInterrupt from None
        raise SqlError(error) from None
