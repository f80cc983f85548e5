"""Reads SQLite databases, where a value's type may differ from its column's declared type."""

import re
import sqlite3
from collections.abc import Generator, Hashable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from rps.sources.databases.database import (
    BATCH,
    LETTERS,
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
    csv_lines,
    grouped_columns,
)
from rps.sources.databases.stamps import stamp_of_database

_DAY, _CLOCK = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]", "[0-9][0-9]:[0-9][0-9]:[0-9][0-9]*"
# A word in a column's declared type, and the test for the values that have that type.
_DECLARED = (
    ("BOOL", SqlType.BOOLEAN, "typeof({0}) = 'integer' AND {0} IN (0, 1)"),
    ("DECIMAL|NUMERIC", SqlType.DECIMAL, "typeof({0}) IN ('integer', 'real')"),
    ("DATE|TIMESTAMP", SqlType.DATE, f"{{0}} GLOB '{_DAY}'"),
    ("DATE|TIMESTAMP", SqlType.DATE_TIME, f"{{0}} GLOB '{_DAY}[ T]{_CLOCK}'"),
    ("TIME", SqlType.TIME, f"{{0}} GLOB '{_CLOCK}'"),
)
_STORED = (
    ("typeof({0}) = 'text'", SqlType.STRING),
    ("typeof({0}) = 'integer'", SqlType.INTEGER),
    ("typeof({0}) = 'real'", SqlType.DOUBLE),
    ("typeof({0}) = 'blob'", SqlType.BINARY),
)
_TEXTS = {
    **dict.fromkeys((SqlType.DECIMAL, SqlType.DOUBLE), "quote({0})"),  # with all its digits
    SqlType.BINARY: "hex({0})",
}
_IS_MOMENT = "datetime(substr(_0, 1, 19), '+0 days') = replace(substr(_0, 1, 19), 'T', ' ')"
_HAS_FRACTION = "({0} = '' OR {0} GLOB '.[0-9]*' AND {0} NOT GLOB '.*[^0-9]*')"
_TRIMMED = "CASE WHEN instr({0}, '.') THEN rtrim(rtrim({0}, '0'), '.') ELSE {0} END"
# Tests that a number's text has all its digits, and no exponent or ".0".
_IS_SHORT = (
    "(typeof(_0) = 'integer' OR CAST(CAST(_0 AS TEXT) AS REAL) = _0"
    " AND CAST(_0 AS TEXT) NOT GLOB '*[eI]*' AND CAST(_0 AS TEXT) NOT GLOB '*.0')"
)
_WITHOUT_Z = "substr(_0, 1, length(_0) - 1)"
# For each type, how live queries read its values: a kind, SQL for the value, and a further test.
_KINDS: dict[SqlType, list[tuple[Kind, str, str]]] = {
    SqlType.BOOLEAN: [(Kind.BOOLEAN, "_0", "")],
    SqlType.DECIMAL: [(Kind.DECIMAL, "_0", _IS_SHORT)],
    SqlType.DATE: [(Kind.DATE, "_0", "date(_0, '+0 days') = _0")],
    SqlType.DATE_TIME: [
        (
            Kind.DATE_TIME,
            f"replace({_TRIMMED.format('_0')}, ' ', 'T')",
            f"{_IS_MOMENT} AND {_HAS_FRACTION.format('substr(_0, 20)')}",
        ),
        (
            Kind.INSTANT,
            f"replace({_TRIMMED.format(_WITHOUT_Z)}, ' ', 'T')",
            f"_0 GLOB '*Z' AND {_IS_MOMENT}"
            f" AND {_HAS_FRACTION.format(f'substr({_WITHOUT_Z}, 20)')}",
        ),
    ],
    SqlType.TIME: [(Kind.TIME, _TRIMMED.format("_0"), _HAS_FRACTION.format("substr(_0, 9)"))],
    # Many of SQLite's functions take a NUL for the end of the text.
    SqlType.STRING: [(Kind.TEXT, "_0", "instr(_0, char(0)) = 0")],
    SqlType.INTEGER: [(Kind.INTEGER, "_0", "")],
    SqlType.DOUBLE: [(Kind.DOUBLE, "_0", "")],
    SqlType.BINARY: [(Kind.TEXT, "hex(_0)", "")],
}
# The built-in functions that may read the clock, or give a random value.
_UNSTEADY = re.compile(r"(?i)'now'|current_|random|(date|time|julianday|unixepoch)\s*\(")
_UNIQUE = """
    SELECT i.name, c.name FROM pragma_index_list(?) i, pragma_index_info(i.name) c
    WHERE i."unique" AND NOT i.partial"""


class SQLite(Database):
    def __init__(self, file: Path) -> None:
        before, self._is_cancelled = stamp_of_database(file), False
        try:
            self._connection = sqlite3.connect(
                f"{file.resolve().as_uri()}?mode=ro",
                uri=True,
                isolation_level=None,
                check_same_thread=False,
            )
            self._connection.text_factory = bytes
            self._connection.execute("BEGIN")
            self._connection.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.Error as error:
            raise Unreachable(error) from None
        # Python handles Ctrl-C only while it runs, so let it run during a long statement.
        self._connection.set_progress_handler(lambda: self._is_cancelled, 1_000_000)
        self._state = before if stamp_of_database(file) == before else None

    def state(self) -> Hashable | None:
        return self._state

    def traits(self) -> Traits:
        loose = self._rows("SELECT 1 FROM sqlite_master WHERE sql LIKE '%collate%'")
        return Traits("BINARY" if loose else None, self._rows("PRAGMA encoding") == [["UTF-8"]])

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

    def constraints(self, table: TableName) -> Constraints:
        """Return the table's constraints, without its foreign keys.

        Foreign keys cannot be trusted: SQLite checks them only if the client asks for that.
        """
        keys = (self._declared_key(table), *grouped_columns(self._rows(_UNIQUE, table.name)))
        not_null = self._rows('SELECT name FROM pragma_table_info(?) WHERE "notnull"', table.name)
        whole = dict.fromkeys(key for key in keys if key and all(key))
        stored = self._rows("SELECT 1 FROM sqlite_master WHERE name = ? AND rootpage", table.name)
        return Constraints(tuple(whole), frozenset(name for (name,) in not_null), (), bool(stored))

    def is_steady(self, relation: str) -> bool:
        views = self._rows("SELECT sql FROM sqlite_master WHERE type = 'view'")
        return not any(_UNSTEADY.search(text) for text in (relation, *(sql for (sql,) in views)))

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
        with self._translated():
            cursor = self._connection.execute(select)
            while rows := cursor.fetchmany(BATCH):
                yield csv_lines(rows)

    def fetch(self, select: str) -> Generator[TextRows, None, None]:
        self._connection.text_factory = str
        with self._translated():
            cursor = self._connection.execute(select)
            while rows := cursor.fetchmany(BATCH):
                yield rows
        self._connection.text_factory = bytes

    def cancel(self) -> None:
        self._is_cancelled = True
        with suppress(sqlite3.Error):
            self._connection.interrupt()

    def close(self) -> None:
        self._connection.close()

    def _declared_key(self, table: TableName) -> tuple[str, ...]:
        select = "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk"
        return tuple(name for (name,) in self._rows(select, table.name))

    def _column(self, name: str, declared: str) -> Column:
        own, declared = self.quoted(name), declared.upper()
        tests = [(test, kind) for words, kind, test in _DECLARED if re.search(words, declared)]
        whens = (
            f"WHEN {test} THEN '{LETTERS[kind]}' || {_TEXTS.get(kind, '{0}')}".format(own)
            for test, kind in (*tests, *_STORED)
        )
        readings = tuple(_readings(tests, declared))
        return Column(name, SqlType.MIXED, f"CASE {' '.join(whens)} END", readings)

    def _rows(self, statement: str, *parameters: str) -> list[list[Any]]:
        with self._translated():
            rows = self._connection.execute(statement, parameters).fetchall()
        return [[one.decode() if isinstance(one, bytes) else one for one in row] for row in rows]

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if str(error) == "interrupted" and not self._is_cancelled:
                raise KeyboardInterrupt from None
            raise SqlError(error) from None


def exact_number(text: str) -> str | None:
    """Return digits that SQLite reads as exactly the number in `text`, or None if there are none.

    SQLite holds a decimal as a double, and may be off in the last place when it parses a decimal.
    """
    if text.removeprefix("-").isdigit():
        return text
    if Decimal(text) != Decimal(repr(number := float(text))):
        return None
    with closing(sqlite3.connect(":memory:")) as connection:
        for digits in (text, f"{number:.17e}", f"{number:.20e}"):
            if float(connection.execute(f"SELECT quote({digits})").fetchone()[0]) == number:
                return digits
    return None


def _readings(tests: list[tuple[str, SqlType]], declared: str) -> Iterator[Reading]:
    """Yield the SQL to recognise and read each type of value that one SQLite column may hold.

    SQLite lets a column mix types, whatever its `declared` type. `tests` has pairs (SQL condition,
    type), and a value has the type of the first condition that it meets. If it meets none, it has
    the type that SQLite stores it as.
    """
    # A column converts what it is compared with to its own type, so other values are cast.
    casts = {SqlType.STRING: "TEXT"}
    if "INT" not in declared and re.search("CHAR|CLOB|TEXT|BLOB|^$", declared):
        is_text = re.search("CHAR|CLOB|TEXT", declared)
        casts = {SqlType.INTEGER: "INTEGER", SqlType.DOUBLE: "REAL"} if is_text else {}
    for i, (test, sql_type) in enumerate((*tests, *_STORED)):
        own = [test, *(f"NOT ({earlier})" for earlier, _ in tests[:i])]
        whole = " AND ".join(own).format("_0")
        for kind, value, further in _KINDS[sql_type]:
            value = f"CAST(_0 AS {casts[sql_type]})" if sql_type in casts else value
            yield Reading(sql_type, kind, value, f"{whole} AND {further}" if further else whole)
        if furthers := [f"({further})" for _, _, further in _KINDS[sql_type] if further]:
            yield Reading(
                sql_type, None, test=f"{whole} AND NOT ifnull({' OR '.join(furthers)}, 0)"
            )
