"""A small algebra of SQL, which no dialect has touched yet.

A *condition* is a value of which it only matters whether it is true. So `negated` means "is not
true", and NULL needs no care of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from rps.sources.databases.database import Constraints, Kind, TableName


class Unsupported(Exception):
    """The database may not give SPARQL's result for something, which the message names."""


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
    CHOICE = auto()  # a condition and a value, any number of times
    CONCAT = auto()  # the lexical forms of the operands, joined
    ENCODED = auto()  # a text, percent-encoded as in a template
    HAS_SPECIAL = auto()  # a text has a character that a template encodes
    HAS_SCHEME = auto()  # a text begins as an absolute IRI does
    BEYOND_ASCII = auto()  # a text has a character outside ASCII, or a control character
    LOWER = auto()  # a text in lower case, which is right at least for ASCII
    REPLACE = auto()
    CONTAINS = auto()
    STARTS_WITH = auto()
    ENDS_WITH = auto()
    LEXICAL = auto()  # a value's lexical form
    SENT = auto()  # the text in which a value is fetched
    EXACT = auto()  # a form of a value that equals another only if their lexical forms are equal
    SORTABLE = auto()  # a form of a text that is ordered by its code points
    TRIMMED = auto()  # CHAR(n) without its padding
    AS_DOUBLE = auto()
    IS_ORDINARY = auto()  # a value is not NaN, nor one that XSD lacks, such as an infinite date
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
    """An operator, or SQL in the database's own dialect, with `_0`, `_1`, … for the operands."""

    op: Op | str
    args: tuple[Value, ...]
    kind: Kind = Kind.BOOLEAN


class Exists(NamedTuple):
    """Whether there is such a row. Its conditions may read the scans around it."""

    rows: Rows

    @property
    def kind(self) -> Kind:
        return Kind.BOOLEAN


Value: TypeAlias = Column | Const | Call | Exists

TRUE, FALSE = Call(Op.AND, ()), Call(Op.OR, ())


class LeftJoined(NamedTuple):
    scan: Scan
    condition: Value


class Rows(NamedTuple):
    """FROM and WHERE: the scans are joined, then the optional ones, and the conditions all hold."""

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
    """A table or view, or with no `name` a mapping's own query."""

    name: TableName | None
    sql: str  # what follows FROM
    constraints: Constraints
    is_steady: bool  # its rows change only when the data does


@dataclass(frozen=True, eq=False)
class Subquery:
    """The rows of all the selects.

    With `step`, it is recursive: the step reads the rows found so far through `found`.
    """

    selects: tuple[Select, ...]
    constraints: Constraints
    is_distinct: bool = False
    step: Select | None = None
    found: Scan | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """One use of a table or subquery, which SQL would give an alias."""

    source: Table | Subquery


def all_of(conditions: Iterable[Value]) -> Value:
    return _connected(Op.AND, conditions, FALSE)


def any_of(conditions: Iterable[Value]) -> Value:
    return _connected(Op.OR, conditions, TRUE)


def negated(condition: Value) -> Value:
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
    """Return the condition that two values of one kind have the same lexical form."""
    if one == other:
        return not_null(one)
    if isinstance(one, Const):
        return FALSE if isinstance(other, Const) else Call(Op.EQUAL, (other, one))
    return Call(Op.EQUAL, (one, other))


def exists(rows: Rows) -> Value:
    return Exists(rows) if rows.all_scans else all_of(rows.conditions)


def choice(cases: Iterable[tuple[Value, Value]], kind: Kind) -> Value:
    """Return the value whose condition holds, or else NULL."""
    listed = [(condition, value) for condition, value in cases if condition != FALSE]
    if not listed:
        return Const(None, kind)
    condition, value = listed[0]
    if condition == TRUE or (condition == not_null(value) and not listed[1:]):
        return value
    return Call(Op.CHOICE, tuple(part for case in listed for part in case), kind)


def is_a(value: Value, op: Op) -> bool:
    return isinstance(value, Call) and value.op is op


def operands(value: Value, op: Op) -> tuple[Value, ...]:
    """Return the operands of a call of that operator; for any other value, the value itself."""
    return value.args if isinstance(value, Call) and value.op is op else (value,)


def where(rows: Rows, *conditions: Value) -> Rows:
    """Return the rows for which the conditions hold as well."""
    return rows._replace(conditions=operands(all_of((*rows.conditions, *conditions)), Op.AND))


def product(one: Rows, other: Rows) -> Rows:
    both = Rows(one.scans + other.scans, one.conditions, one.optional + other.optional)
    return where(both, *other.conditions)


def columns_in(value: Value) -> Iterator[Column]:
    """Yield the columns that a value reads, less those of the scans within an EXISTS."""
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
    """Return the value with each column changed, and simplified where that has become possible."""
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
    """Return a function that moves a column of each key in `scans` to the scan it maps to."""
    return lambda c: Column(scans[c.scan], c.name, c.kind) if c.scan in scans else c


def with_new_scans(rows: Rows) -> Rows:
    """Return the same rows under other aliases. No scan may stand both in and around an EXISTS."""
    new = {scan: Scan(scan.source) for scan in rows.all_scans}
    optional = tuple(LeftJoined(new[scan], on) for scan, on in rows.optional)
    moved = Rows(tuple(new[scan] for scan in rows.scans), rows.conditions, optional)
    return rows_substituted(moved, moving(new))


def renaming(rows: Rows, renamed: Rows) -> Change:
    """Return the change that reads from the scans that `with_new_scans` has made."""
    return moving(dict(zip(rows.all_scans, renamed.all_scans, strict=True)))


def _connected(op: Op, conditions: Iterable[Value], deciding: Value) -> Value:
    parts = dict.fromkeys(part for condition in conditions for part in operands(condition, op))
    if deciding in parts:
        return deciding
    return next(iter(parts)) if len(parts) == 1 else Call(op, tuple(parts))
