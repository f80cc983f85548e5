"""The parts of an SQL query as Python values, independent of any dialect.

A `Value` is an SQL expression. A *condition* is a value used as in WHERE, where NULL counts as
false. To keep it so, the negation of a condition means "is not true", and holds for NULL too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from rps.sources.databases.database import Constraints, Kind, TableName


class Unsupported(Exception):
    """Raised where SQL might not give the same result as SPARQL. The message names the feature."""


class Op(Enum):
    """An SQL operator or function that a `Call` applies. `dialects.py` spells most of them."""

    AND = auto()
    OR = auto()
    NOT = auto()
    NOT_NULL = auto()
    EQUAL = auto()  # two values of one kind have the same lexical form
    SAME_VALUE = auto()  # the database's own `=`, `<` and `<=`
    LESS = auto()
    AT_MOST = auto()
    CHOICE = auto()  # CASE: the operands are pairs of a condition and a value
    CONCAT = auto()  # the lexical forms of the operands, joined
    ENCODED = auto()  # a text, percent-encoded as in a template
    HAS_SPECIAL = auto()  # a text has a character that a template encodes
    HAS_SCHEME = auto()  # a text begins as an absolute IRI does
    BEYOND_ASCII = auto()  # a text has a character outside ASCII, or a control character
    LOWER = auto()  # a text in lower case; only reliable for ASCII
    REPLACE = auto()
    CONTAINS = auto()
    STARTS_WITH = auto()
    ENDS_WITH = auto()
    LEXICAL = auto()  # a value's lexical form
    SENT = auto()  # a value as the text that the database sends for it
    EXACT = auto()  # a value, converted so that `=` holds only for the same lexical form
    SORTABLE = auto()  # a value, converted so that texts sort by code points
    TRIMMED = auto()  # CHAR(n) without its padding
    AS_DOUBLE = auto()
    IS_ORDINARY = auto()  # a value is not NaN, and XSD can express it (not an infinite date)
    COUNT = auto()
    COUNT_DISTINCT = auto()
    SUM = auto()
    MIN = auto()
    MAX = auto()


class Column(NamedTuple):
    scan: Scan
    name: str
    kind: Kind


class Const(NamedTuple):
    text: str | None  # the lexical form, or None for NULL
    kind: Kind = Kind.TEXT


class Call(NamedTuple):
    """An operator applied to values. `op` is an `Op`, or raw SQL with `_0`, `_1`, … for `args`."""

    op: Op | str
    args: tuple[Value, ...]
    kind: Kind = Kind.BOOLEAN


class Exists(NamedTuple):
    """SQL's EXISTS over `rows`, whose conditions may read the enclosing query's tables."""

    rows: Rows

    @property
    def kind(self) -> Kind:
        return Kind.BOOLEAN


Value: TypeAlias = Column | Const | Call | Exists

TRUE, FALSE = Call(Op.AND, ()), Call(Op.OR, ())


class LeftJoined(NamedTuple):
    """A LEFT JOIN: the table on its right side, and its ON condition."""

    scan: Scan
    condition: Value


class Rows(NamedTuple):
    """The FROM and WHERE of a query: inner joins of `scans`, then the `optional` left joins."""

    scans: tuple[Scan, ...] = ()
    conditions: tuple[Value, ...] = ()
    optional: tuple[LeftJoined, ...] = ()

    @property
    def all_scans(self) -> tuple[Scan, ...]:
        return (*self.scans, *(one.scan for one in self.optional))

    @property
    def all_conditions(self) -> tuple[Value, ...]:
        return (*self.conditions, *(one.condition for one in self.optional))


class SortKey(NamedTuple):
    value: Value
    descending: bool


@dataclass(frozen=True)
class Select:
    """One SELECT, whose columns are named `c0`, `c1`, …"""

    rows: Rows
    values: tuple[Value, ...]
    groups: int = 0  # how many of the first values GROUP BY lists
    order: tuple[SortKey, ...] = ()
    start: int = 0
    length: int | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """A table or SQL view or, if `name` is None, an SQL query that a mapping gives."""

    name: TableName | None
    sql: str  # what follows FROM
    constraints: Constraints
    is_steady: bool  # its rows change only when the data does


@dataclass(frozen=True, eq=False)
class Subquery:
    """A subquery that combines `selects` with UNION if `is_distinct`, and else with UNION ALL.

    If `step` is set, this is a recursive CTE. `step` is its recursive SELECT, and `found` is the
    table in that SELECT's FROM that holds the rows found so far.
    """

    selects: tuple[Select, ...]
    constraints: Constraints
    is_distinct: bool = False
    step: Select | None = None
    found: Scan | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """One use of a table or subquery in FROM. Each scan gets its own alias."""

    source: Table | Subquery


def all_of(conditions: Iterable[Value]) -> Value:
    return _connected(Op.AND, conditions, FALSE)


def any_of(conditions: Iterable[Value]) -> Value:
    return _connected(Op.OR, conditions, TRUE)


def negated(condition: Value) -> Value:
    """Return SQL's `condition IS NOT TRUE`, which unlike NOT also holds for NULL."""
    if condition in (TRUE, FALSE):
        return TRUE if condition == FALSE else FALSE
    return operands(condition, Op.NOT)[0] if is_a(condition, Op.NOT) else Call(Op.NOT, (condition,))


def not_null(value: Value) -> Value:
    if isinstance(value, Const):
        return FALSE if value.text is None else TRUE
    if is_a(value, Op.CONCAT):
        return all_of(map(not_null, operands(value, Op.CONCAT)))
    return Call(Op.NOT_NULL, (value,))


def equal(one: Value, other: Value) -> Value:
    """Return the SQL condition that two values would be written the same in an RDF literal.

    Both must have the same `Kind`, such as integer or text.
    """
    if one == other:
        return not_null(one)
    if isinstance(one, Const):
        return FALSE if isinstance(other, Const) else Call(Op.EQUAL, (other, one))
    return Call(Op.EQUAL, (one, other))


def exists(rows: Rows) -> Value:
    return Exists(rows) if rows.all_scans else all_of(rows.conditions)


def choice(cases: Iterable[tuple[Value, Value]], kind: Kind) -> Value:
    """Return a CASE that gives the value of the first pair whose condition holds, or else NULL."""
    listed = [(condition, value) for condition, value in cases if condition != FALSE]
    if not listed:
        return Const(None, kind)
    condition, value = listed[0]
    if condition == TRUE or (condition == not_null(value) and not listed[1:]):
        return value
    return Call(Op.CHOICE, tuple(part for case in listed for part in case), kind)


def is_a(value: Value, op: Op) -> bool:
    """Return whether the value is a call of the operator `op`."""
    return isinstance(value, Call) and value.op is op


def operands(value: Value, op: Op) -> tuple[Value, ...]:
    """Return the operands if the value is a call of `op`, and otherwise just the value itself."""
    return value.args if isinstance(value, Call) and value.op is op else (value,)


def where(rows: Rows, *conditions: Value) -> Rows:
    """Return `rows` with the conditions added to its WHERE."""
    return rows._replace(conditions=operands(all_of((*rows.conditions, *conditions)), Op.AND))


def product(one: Rows, other: Rows) -> Rows:
    """Return the cross join of two `Rows`, with the conditions of both."""
    both = Rows(one.scans + other.scans, one.conditions, one.optional + other.optional)
    return where(both, *other.conditions)


def columns_in(value: Value) -> Iterator[Column]:
    """Yield the columns that `value` reads, except those of the tables inside an EXISTS."""
    if isinstance(value, Column):
        yield value
    elif isinstance(value, Call):
        for arg in value.args:
            yield from columns_in(arg)
    elif isinstance(value, Exists):
        own = value.rows.all_scans
        for condition in value.rows.all_conditions:
            yield from (column for column in columns_in(condition) if column.scan not in own)


def scans_in(value: Value) -> set[Scan]:
    return {column.scan for column in columns_in(value)}


Change: TypeAlias = Callable[[Column], Value]


def substituted(value: Value, change: Change) -> Value:
    """Return the value with `change` applied to each column, and simplified where possible."""
    if isinstance(value, Column):
        return change(value)
    if isinstance(value, Exists):
        return exists(rows_substituted(value.rows, change))
    if isinstance(value, Const):
        return value
    args = tuple([substituted(arg, change) for arg in value.args])
    if args == value.args:
        return value
    match value.op:
        case Op.AND:
            return all_of(args)
        case Op.OR:
            return any_of(args)
        case Op.EQUAL:
            return equal(*args)
        case Op.NOT:
            return negated(*args)
    return Call(value.op, args, value.kind)


def rows_substituted(rows: Rows, change: Change) -> Rows:
    optional = (LeftJoined(scan, substituted(on, change)) for scan, on in rows.optional)
    conditions = (substituted(condition, change) for condition in rows.conditions)
    return where(Rows(rows.scans, (), tuple(optional)), *conditions)


def moving(scans: Mapping[Scan, Scan]) -> Change:
    """Return a function that turns `old.column` into `new.column`, as `scans` maps old to new."""
    return lambda c: Column(scans[c.scan], c.name, c.kind) if c.scan in scans else c


def with_new_scans(rows: Rows) -> Rows:
    """Return a copy of a FROM and WHERE in which each table has a new SQL alias.

    A copy is needed for an EXISTS, since no alias may be used both inside and outside it.
    """
    new = {scan: Scan(scan.source) for scan in rows.all_scans}
    optional = tuple(LeftJoined(new[scan], on) for scan, on in rows.optional)
    moved = Rows(tuple(new[scan] for scan in rows.scans), rows.conditions, optional)
    return rows_substituted(moved, moving(new))


def renaming(rows: Rows, renamed: Rows) -> Change:
    """Return a function that maps each column of `rows` to the same column of `renamed`.

    `renamed` is a copy of `rows` whose tables have new SQL aliases.
    """
    return moving(dict(zip(rows.all_scans, renamed.all_scans, strict=True)))


def _connected(op: Op, conditions: Iterable[Value], deciding: Value) -> Value:
    """Return the AND or the OR (`op`) of the conditions, flattened and without repeats.

    `deciding` is the constant that settles the result alone: FALSE for AND, and TRUE for OR.
    """
    parts = dict.fromkeys(part for condition in conditions for part in operands(condition, op))
    if deciding in parts:
        return deciding
    return next(iter(parts)) if len(parts) == 1 else Call(op, tuple(parts))
