"""Parses the SQL queries in a mapping, so that the optimiser can use the keys of their tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from rps.sources.databases.database import Constraints, Kind
from rps.sources.mapped.rows import find_name
from rps.sources.virtual.dialects import SqlDialect
from rps.sources.virtual.sql import Call, Column, Rows, Scan, Table, Value

# The nodes that sqlglot prints back with their meaning unchanged. None of them adds a row.
_PLAIN = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Paren, exp.Neg),
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Is, exp.In, exp.Between, exp.Like),
    *(exp.And, exp.Or, exp.Not),
)
_ROW_BY_ROW = (
    *(*_PLAIN, exp.Alias, exp.Star, exp.Cast, exp.DataType, exp.DataTypeParam, exp.Case, exp.If),
    *(exp.Concat, exp.DPipe, exp.Coalesce, exp.Lower, exp.Upper, exp.Trim, exp.Substring),
    *(exp.Replace, exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Round),
)

# Takes a table's name as the mapping writes it; returns the table and the names of its columns.
FindTable = Callable[[str], tuple[Table, Sequence[str]]]


@dataclass(frozen=True)
class Opened:
    """A mapping's SQL query, broken down into its tables, conditions and output columns.

    Only a query that just joins and filters can be broken down. The columns' SQL types are left
    unspecified (`RAW`).
    """

    rows: Rows
    outputs: tuple[Column | None, ...]  # None for a computed column

    def constraints(self, names: Sequence[str]) -> Constraints:
        """Return the keys and NOT NULL columns of the query's result, whose columns are `names`."""
        if self.rows.scans[1:]:
            return Constraints()
        shown = {own.name: name for own, name in zip(self.outputs, names, strict=True) if own}
        own = self.rows.scans[0].source.constraints
        keys = (tuple(shown[name] for name in key) for key in own.keys if {*key} <= shown.keys())
        return Constraints(tuple(keys), frozenset(shown[k] for k in own.not_null & shown.keys()))


class _Opaque(Exception):
    """Raised if a query does more than join and filter, or if sqlglot may misread it."""


def opened(text: str, dialect: SqlDialect, find_table: FindTable) -> Opened | None:
    """Break a mapping's SQL query down into its tables, conditions and output columns.

    The optimiser can then use the tables' keys. Return None if the query must run as written, as
    when it does more than join and filter.
    """
    if any(mark in text for mark in dialect.unsure_marks):
        return None
    try:
        return _Reader(dialect, find_table).read(sqlglot.parse_one(text, read=dialect.name))
    except (SqlglotError, _Opaque):
        return None


class _Reader:
    """Breaks a parsed SQL query down into its tables, conditions and output columns.

    It raises `_Opaque` if the query does more than join and filter.
    """

    def __init__(self, dialect: SqlDialect, find_table: FindTable) -> None:
        self._dialect, self._find_table = dialect, find_table
        self._scans: dict[str, tuple[Scan, Sequence[str]]] = {}  # by alias, with their columns

    def read(self, query: Any) -> Opened:
        _require(type(query) is exp.Select and query.args.get("from_"))
        _require_only(query, "expressions", "from_", "joins", "where")
        self._add(query.args["from_"].this)
        tests = [query.args["where"].this] if query.args.get("where") else []
        for join in query.args.get("joins") or ():
            _require_only(join, "this", "on", "kind")
            _require(join.kind in ("", "INNER", "CROSS"))
            self._add(join.this)
            tests += [join.args["on"]] if join.args.get("on") else []
        parts = (part for test in tests for part in _conjuncts(test))
        scans = tuple(scan for scan, _ in self._scans.values())
        outputs = (column for one in query.expressions for column in self._outputs(one))
        return Opened(Rows(scans, tuple(map(self._condition, parts))), tuple(outputs))

    def _add(self, table: Any) -> None:
        _require(type(table) is exp.Table and isinstance(table.this, exp.Identifier))
        _require_only(table, "this", "db", "alias")
        _require(not table.alias_column_names and table.alias_or_name.lower() not in self._scans)
        found, names = self._find_table(".".join(map(self._written, table.parts)))
        self._scans[table.alias_or_name.lower()] = Scan(found), names

    def _outputs(self, output: Any) -> list[Column | None]:
        _require(all(type(node) in _ROW_BY_ROW for node in output.walk()))
        if output.is_star:
            _require(not any((output if type(output) is exp.Star else output.this).args.values()))
            own = self._among(output.text("table"))
            return [Column(scan, name, Kind.RAW) for scan, names in own for name in names]
        plain = output.unalias()
        return [self._column(plain) if type(plain) is exp.Column else None]

    def _condition(self, test: Any) -> Value:
        _require(all(type(node) in _PLAIN for node in test.walk()))
        columns: list[Value] = []

        def numbered(node: Any) -> Any:
            if type(node) is not exp.Column:
                return node
            columns.append(self._column(node))
            return exp.column(f"_{len(columns) - 1}")

        template = test.transform(numbered).sql(self._dialect.name, comments=False)
        return Call(template, tuple(columns))

    def _column(self, column: Any) -> Column:
        _require(not column.db)
        written = self._written(column.this)
        found = [
            Column(scan, name, Kind.RAW)
            for scan, names in self._among(column.table)
            if (name := find_name(written, names))
        ]
        _require(len(found) == 1)
        return found[0]

    def _among(self, alias: str) -> list[tuple[Scan, Sequence[str]]]:
        """Return the table with this `alias`, with its column names; all tables if it is ""."""
        return [own for name, own in self._scans.items() if alias.lower() in ("", name)]

    def _written(self, name: Any) -> str:
        """Return a parsed SQL identifier as text, in the form that an R2RML mapping uses.

        If the database folds the case of names, the text is in double quotes, and a name that had
        no quotes is lowercased: `Title` gives `"title"`. Otherwise it is the bare name.
        """
        if not self._dialect.folds_names:
            return str(name.name)
        plain: str = name.name if name.quoted else name.name.lower()
        return '"' + plain.replace('"', '""') + '"'


def _conjuncts(test: Any) -> list[Any]:
    test = test.unnest()
    return [*_conjuncts(test.left), *_conjuncts(test.right)] if type(test) is exp.And else [test]


def _require(is_met: object) -> None:
    if not is_met:
        raise _Opaque


def _require_only(node: Any, *allowed: str) -> None:
    _require(all(name in allowed for name, part in node.args.items() if part))
