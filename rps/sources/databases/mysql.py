"""MySQL and MariaDB, through PyMySQL."""

import socket
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import pymysql
from pymysql.constants import FIELD_TYPE

from rps.base.address import Address
from rps.base.timing import Watchdog
from rps.errors import choose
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
    grouped_keys,
)

_PARAMETERS = ("unix_socket", "ssl_ca", "ssl_cert", "ssl_key", "sql_mode", "charset")
_HAS_DAY = "dayofmonth(_0) > 0 AND month(_0) > 0"
_INTEGER, _DECIMAL = Reading(SqlType.INTEGER, Kind.INTEGER), Reading(SqlType.DECIMAL, Kind.DECIMAL)
_DATE = Reading(SqlType.DATE, Kind.DATE, test=_HAS_DAY)
_DATE_TIME = Reading(SqlType.DATE_TIME, Kind.DATE_TIME, test=_HAS_DAY)
_READINGS = {
    **dict.fromkeys((FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24), _INTEGER),
    **dict.fromkeys((FIELD_TYPE.LONG, FIELD_TYPE.LONGLONG), _INTEGER),
    **dict.fromkeys((FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL), _DECIMAL),
    **dict.fromkeys((FIELD_TYPE.DATE, FIELD_TYPE.NEWDATE), _DATE),
    **dict.fromkeys((FIELD_TYPE.DATETIME, FIELD_TYPE.TIMESTAMP), _DATE_TIME),
    FIELD_TYPE.DOUBLE: Reading(SqlType.DOUBLE, Kind.DOUBLE),
    FIELD_TYPE.FLOAT: Reading(SqlType.DOUBLE, Kind.DOUBLE, "CAST(CAST(_0 AS char) AS double)"),
    FIELD_TYPE.TIME: Reading(SqlType.TIME, Kind.TIME),
    FIELD_TYPE.YEAR: Reading(SqlType.INTEGER, Kind.INTEGER, "_0 + 0"),
}
_FLAG_READINGS = (
    Reading(SqlType.BOOLEAN, Kind.BOOLEAN, "_0 + 0", "_0 IN (0, 1)"),
    Reading(SqlType.INTEGER, Kind.INTEGER, "_0 + 0", "_0 NOT IN (0, 1)"),
)
_TEXTS = {
    **dict.fromkeys((SqlType.INTEGER, SqlType.DECIMAL), "{0} + 0"),  # which undoes ZEROFILL
    # 0000-00-00 is how MySQL writes that there is no date.
    **dict.fromkeys((SqlType.DATE, SqlType.DATE_TIME), "if(day({0}) AND month({0}), {0}, NULL)"),
}
_KEYS = """
    SELECT constraint_name, column_name, referenced_table_schema, referenced_table_name,
    referenced_column_name FROM information_schema.key_column_usage
    WHERE table_schema = %s AND table_name = %s ORDER BY constraint_name, ordinal_position"""
_UNIQUE = """
    SELECT index_name, column_name FROM information_schema.statistics
    WHERE table_schema = %s AND table_name = %s AND non_unique = 0"""
_NOT_NULL = """
    SELECT column_name FROM information_schema.columns
    WHERE table_schema = %s AND table_name = %s AND is_nullable = 'NO'"""
_IS_TABLE = """
    SELECT 1 FROM information_schema.tables
    WHERE table_schema = %s AND table_name = %s AND table_type <> 'VIEW'"""
# By default text is sorted by its first 1,024 bytes, and a recursion is cut after 1,000 steps.
_SORTING = "max_sort_length = 65536, sort_buffer_size = 16777216"
# An exact test must not be moved below a view's GROUP BY, which takes 'a' and 'A' for one value.
_OF_MYSQL = (
    f"{_SORTING}, cte_max_recursion_depth = 4294967295,"
    " optimizer_switch = 'derived_condition_pushdown=off'"
)
# MariaDB would also give a subquery's result for 'a' again for 'A'.
_OF_MARIADB = (
    f"{_SORTING}, max_recursive_iterations = 4294967295,"
    " optimizer_switch = 'condition_pushdown_for_derived=off,subquery_cache=off'"
)
_CANCEL_SECONDS = 2
_TOO_LONG = 1301  # the warning that a value was replaced by NULL


class MySQL(Database):
    def __init__(self, address: Address, timeout: float) -> None:
        given: dict[str, Any] = {
            choose("the database's URL has the unknown parameter", key, _PARAMETERS): value
            for key, value in address.parameters
        }
        given |= {"charset": "utf8mb4", "password": dict(address.secrets).get("password", "")}
        self._connect = partial(_connected, address, given)
        self._connection, self._socket = self._connect(timeout)
        self._is_mariadb = "MariaDB" in self._rows("SELECT version()")[0][0]
        with suppress(SqlError):  # a version too old for these settings is too old for the SQL
            self._rows(f"SET {_OF_MARIADB if self._is_mariadb else _OF_MYSQL}")
        self._rows("SET time_zone = '+00:00'")
        self._rows("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        self.state()

    def state(self) -> None:
        self._rows("START TRANSACTION WITH CONSISTENT SNAPSHOT")

    def release(self) -> bool:
        with suppress(SqlError, Unreachable):
            self._rows("COMMIT")
            return True
        return False

    def traits(self) -> Traits:
        if self._is_mariadb:
            return Traits("utf8mb4_nopad_bin", True, f"SET STATEMENT {_OF_MARIADB} FOR\n")
        return Traits("utf8mb4_0900_bin", is_utf8=True)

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

    def constraints(self, table: TableName) -> Constraints:
        """Return the table's constraints, without its foreign keys.

        Foreign keys cannot be trusted: a client can turn off their checks, as every dump does.
        """
        keys = (key for key in grouped_columns(self._rows(_UNIQUE, table)) if all(key))
        not_null = frozenset(row[0] for row in self._rows(_NOT_NULL, table))
        return Constraints(tuple(keys), not_null, is_stored=bool(self._rows(_IS_TABLE, table)))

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
        return map(csv_lines, self._batches(f"SELECT {line} FROM {relation} q"))

    def fetch(self, select: str) -> Generator[TextRows, None, None]:
        for rows in self._batches(select):
            yield [[one if one is None else one.decode() for one in row] for row in rows]

    def cancel(self) -> None:
        with suppress(pymysql.Error, Unreachable):
            other, its_socket = self._connect(_CANCEL_SECONDS)
            with other, its_socket:
                other.query(f"KILL {self._connection.thread_id():d}")  # type: ignore[no-untyped-call]
        # A server that hangs ignores the KILL, so stop waiting for it.
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with suppress(pymysql.Error), self._socket:
            self._connection.close()

    def _batches(self, select: str) -> Iterator[Sequence[Any]]:
        with _translated(), _unbuffered(self._connection) as cursor:
            cursor.execute(select)
            while rows := cursor.fetchmany(BATCH):
                yield rows
            warnings = self._rows("SHOW WARNINGS") if cursor.warning_count else ()
        if any(row[1] == _TOO_LONG for row in warnings):
            raise SqlError("a value is larger than the server's max_allowed_packet")

    def _column(self, name: str, code: int, width: int, charset: str) -> Column:
        own = self.quoted(name)
        if code in (FIELD_TYPE.TINY, FIELD_TYPE.BIT) and width == 1:
            # BOOLEAN is another name for TINYINT(1), which can hold other numbers too.
            letters = f"'{LETTERS[SqlType.BOOLEAN]}', '{LETTERS[SqlType.INTEGER]}'"
            text = f"concat(if({own} IN (0, 1), {letters}), {own} + 0)"
            return Column(name, SqlType.MIXED, text, _FLAG_READINGS)
        if reading := _READINGS.get(code):
            return Column(
                name, reading.type, _TEXTS.get(reading.type, "{0}").format(own), (reading,)
            )
        if charset == "binary" and code != FIELD_TYPE.JSON:
            reading = Reading(SqlType.BINARY, Kind.TEXT, "hex(_0)")
            return Column(name, reading.type, f"hex({own})", (reading,))
        value = "CAST(_0 AS char)" if code == FIELD_TYPE.JSON else "_0"
        return Column(name, SqlType.STRING, own, (Reading(SqlType.STRING, Kind.TEXT, value),))

    def _rows(self, select: str, parameters: Sequence[str] | None = None) -> list[list[Any]]:
        with _translated(), self._connection.cursor() as cursor:
            cursor.execute(select, parameters and tuple(parameters))
            rows = cursor.fetchall()
        return [[one.decode() if isinstance(one, bytes) else one for one in row] for row in rows]


@contextmanager
def _unbuffered(connection: "pymysql.Connection[Any]") -> Iterator[pymysql.cursors.SSCursor]:
    """Yield a cursor that reads rows as they come. Rows left after the block are never read."""
    cursor = connection.cursor(pymysql.cursors.SSCursor)
    try:
        yield cursor
    finally:
        # PyMySQL would read them once the result is dropped, and print a traceback if it cannot.
        for part in vars(cursor).values():
            if isinstance(part, pymysql.connections.MySQLResult):
                part.unbuffered_active = False


def _connected(
    address: Address, given: dict[str, Any], timeout: float
) -> tuple["pymysql.Connection[Any]", socket.socket]:
    """Return a connection and its socket, which another thread can shut down to end it.

    `given` has further arguments for `pymysql.connect`.
    """
    connection = pymysql.connect(
        user=address.user,
        host=address.host,
        database=address.name or None,
        use_unicode=False,
        defer_connect=True,
        **given,
    )
    try:
        if path := given.get("unix_socket"):
            (own := socket.socket(socket.AF_UNIX)).connect(path)
        else:
            own = socket.create_connection((address.host, address.port or 3306), timeout)
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with closing(Watchdog()) as dog, dog.limit(timeout, lambda: own.shutdown(socket.SHUT_RDWR)):
            (theirs := own.dup()).settimeout(None)
            connection.connect(theirs)
    except (pymysql.Error, OSError) as error:
        raise Unreachable(f"cannot connect: {error.args[-1]}") from None
    return connection, own


@contextmanager
def _translated() -> Iterator[None]:
    """Re-raise PyMySQL's errors as `SqlError`, or as `Unreachable` if the connection failed.

    MySQL's error codes from 2000 to 2999 are about the connection.
    """
    try:
        yield
    except pymysql.Error as error:
        code, cause = error.args[0], error.args[-1]
        if not isinstance(code, int) or not code or 2000 <= code < 3000:
            raise Unreachable(cause or "the connection was lost") from None
        advice = ' (for "quoted" names, add ?sql_mode=ANSI_QUOTES to the URL)'
        raise SqlError(cause + advice * (code == 1064 and '"' in cause)) from None
