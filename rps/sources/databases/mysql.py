"""MySQL and MariaDB, through PyMySQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pymysql
from pymysql.constants import FIELD_TYPE

from rps.base.address import Address
from rps.errors import choose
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
    grouped_keys,
)

_PARAMETERS = ("unix_socket", "ssl_ca", "ssl_cert", "ssl_key", "sql_mode", "charset")
_TYPES = {
    **dict.fromkeys((FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24), SqlType.INTEGER),
    **dict.fromkeys((FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG, FIELD_TYPE.YEAR), SqlType.INTEGER),
    **dict.fromkeys((FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL), SqlType.DECIMAL),
    **dict.fromkeys((FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE), SqlType.DOUBLE),
    **dict.fromkeys((FIELD_TYPE.DATE, FIELD_TYPE.NEWDATE), SqlType.DATE),
    **dict.fromkeys((FIELD_TYPE.DATETIME, FIELD_TYPE.TIMESTAMP), SqlType.DATE_TIME),
    FIELD_TYPE.TIME: SqlType.TIME,
}
_TEXTS = {
    **dict.fromkeys((SqlType.INTEGER, SqlType.DECIMAL), "{0} + 0"),  # which undoes ZEROFILL
    # 0000-00-00 is how MySQL writes that there is no date.
    **dict.fromkeys((SqlType.DATE, SqlType.DATE_TIME), "if(day({0}) AND month({0}), {0}, NULL)"),
}
_KEYS = """
    SELECT constraint_name, column_name, referenced_table_schema, referenced_table_name,
    referenced_column_name FROM information_schema.key_column_usage
    WHERE table_schema = %s AND table_name = %s ORDER BY constraint_name, ordinal_position"""
_BATCH = 2_000  # rows


class MySQL(Database):
    def __init__(self, address: Address, timeout: float) -> None:
        given: dict[str, Any] = {
            choose("the database's URL has the unknown parameter", key, _PARAMETERS): value
            for key, value in address.parameters
        }
        given |= {"charset": "utf8mb4", "password": dict(address.secrets).get("password", "")}
        try:
            self._connection = pymysql.connect(
                host=address.host,
                port=address.port or 3306,
                user=address.user,
                database=address.name or None,
                connect_timeout=max(round(timeout), 1),
                use_unicode=False,
                **given,
            )
        except (pymysql.Error, OSError) as error:
            raise Unreachable(error.args[-1]) from None
        self._rows("SET time_zone = '+00:00'")
        self._rows("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        self._rows("START TRANSACTION WITH CONSISTENT SNAPSHOT")

    def quoted(self, *names: str) -> str:
        return ".".join("`" + name.replace("`", "``") + "`" for name in names)

    def default_schemas(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT database()") if name]

    def tables(self) -> list[TableName]:
        select = "SELECT table_schema, table_name FROM information_schema.tables ORDER BY 1, 2"
        return [TableName(*row) for row in self._rows(select)]

    def primary_key(self, table: TableName) -> tuple[str, ...]:
        return tuple(row[1] for row in self._rows(_KEYS, table) if row[0] == "PRIMARY")

    def foreign_keys(self, table: TableName) -> list[ForeignKey]:
        return grouped_keys(row for row in self._rows(_KEYS, table) if row[3])

    def describe(self, relation: str) -> list[Column]:
        no_rows = f"SELECT * FROM {relation} q LIMIT 0"
        with _translated(), self._connection.cursor() as cursor:
            cursor.execute(no_rows)
            described: list[Any] = list(cursor.description or ())
        # Only its character set tells a BLOB from a TEXT.
        sets = ", ".join(f"charset(r.{self.quoted(one[0])})" for one in described)
        (found,) = self._rows(f"SELECT {sets} FROM (SELECT 1) o LEFT JOIN ({no_rows}) r ON true")
        return [
            self._column(name, code, width, charset)
            for (name, code, _, width, *_), charset in zip(described, found, strict=True)
        ]

    def export(self, relation: str, columns: Sequence[Column]) -> Iterator[bytes]:
        fields = (
            f"""ifnull(concat('"', replace(CAST({one.text} AS char), '"', '""'), '"'), '')"""
            for one in columns
        )
        # One field a row spares the driver, which is written in Python, most of its work.
        line = f"concat_ws(',', {', '.join(['0', *fields])})"
        cursor = self._connection.cursor(pymysql.cursors.SSCursor)
        with _translated():
            cursor.execute(f"SELECT {line} FROM {relation} q")
            while rows := cursor.fetchmany(_BATCH):
                yield csv_lines(rows)
            if cursor.warning_count and any(row[1] == 1301 for row in self._rows("SHOW WARNINGS")):
                raise SqlError("a value is larger than the server's max_allowed_packet")

    def close(self) -> None:
        with suppress(pymysql.Error):
            self._connection.close()

    def _column(self, name: str, code: int, width: int, charset: str) -> Column:
        own = self.quoted(name)
        if code in (FIELD_TYPE.TINY, FIELD_TYPE.BIT) and width == 1:
            # BOOLEAN is another name for TINYINT(1), which can hold other numbers too.
            letters = f"'{LETTERS[SqlType.BOOLEAN]}', '{LETTERS[SqlType.INTEGER]}'"
            return Column(name, SqlType.MIXED, f"concat(if({own} IN (0, 1), {letters}), {own} + 0)")
        if kind := _TYPES.get(code):
            return Column(name, kind, _TEXTS.get(kind, "{0}").format(own))
        if charset == "binary" and code != FIELD_TYPE.JSON:
            return Column(name, SqlType.BINARY, f"hex({own})")
        return Column(name, SqlType.STRING, own)

    def _rows(self, select: str, parameters: Sequence[str] | None = None) -> list[list[Any]]:
        with _translated(), self._connection.cursor() as cursor:
            cursor.execute(select, parameters and tuple(parameters))
            rows = cursor.fetchall()
        return [[one.decode() if isinstance(one, bytes) else one for one in row] for row in rows]


@contextmanager
def _translated() -> Iterator[None]:
    """Turn the driver's errors into ours. The codes from 2000 to 2999 are about the connection."""
    try:
        yield
    except pymysql.Error as error:
        code, cause = error.args[0], error.args[-1]
        if not isinstance(code, int) or not code or 2000 <= code < 3000:
            raise Unreachable(cause or "the connection was lost") from None
        advice = ' (for "quoted" names, add ?sql_mode=ANSI_QUOTES to the URL)'
        raise SqlError(cause + advice * (code == 1064 and '"' in cause)) from None
