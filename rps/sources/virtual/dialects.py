"""The SQL that each database needs for the operators of `sql.py`, so that all behave alike.

A *template* is SQL with `_0`, `_1`, … for the operands. Its key is an operator, or an operator and
the kind of the first operand. An operator without a template is never sent to that database.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from rps.base import address
from rps.sources.databases.database import Kind, Traits
from rps.sources.databases.sqlite import exact_number
from rps.sources.virtual.sql import Op
from rps.sources.virtual.terms import UNRESERVED

Templates: TypeAlias = Mapping[Op | tuple[Op, Kind], str | None]


@dataclass(frozen=True)
class SqlDialect:
    """How one database writes SQL's operators and types, and where it behaves unusually."""

    name: str  # the dialect's name in sqlglot
    templates: Templates
    types: Mapping[Kind, str]  # the SQL type to which a constant of each kind is cast
    # Returns digits that the database reads as exactly this number, or None if there are none.
    exact_number: Callable[[str], str | None] = str
    folds_names: bool = False  # unquoted names become lower case, and quoted names keep their case
    unsure_marks: tuple[str, ...] = ("\\",)  # SQL text whose meaning depends on server settings
    needs_hex: str = "(?!)"  # a pattern for the texts that are sent in hexadecimal
    collated: str = "_0"  # the template for a text that can be given the exact collation
    has_loose_collations: bool = False  # `=` may hold of different texts, as by ignoring case
    settings: str = ""  # as in `Traits`

    def template(self, op: Op, kind: Kind) -> str | None:
        """Return the SQL for `op` on an operand of this `kind`, with `_0`, `_1`, … for operands.

        Return None if the database cannot do that exactly.
        """
        return self.templates.get((op, kind), self.templates.get(op))


def _for(op: Op, template: str | None, *kinds: Kind) -> Templates:
    return {(op, kind): template for kind in kinds}


def _without_last_zeros(text: str) -> str:
    """Return SQL that strips the trailing zeros after the decimal point from the SQL `text`."""
    trimmed = f"TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM {text}))"
    return f"CASE WHEN POSITION('.' IN {text}) > 0 THEN {trimmed} ELSE {text} END"


_DOUBLES = (Kind.DOUBLE, Kind.PLAIN_DOUBLE)
_MOMENTS = (Kind.DATE, Kind.DATE_TIME, Kind.INSTANT)
_TEXT = "CAST(_0 AS text)"
_SCHEME = "'^[A-Za-z][A-Za-z0-9+.-]*:'"
_SHARED: Templates = {
    Op.SAME_VALUE: "_0 = _1",
    Op.LESS: "_0 < _1",
    Op.AT_MOST: "_0 <= _1",
    Op.LOWER: "LOWER(_0)",
    Op.REPLACE: "REPLACE(_0, _1, _2)",
    Op.CONTAINS: "POSITION(_1 IN _0) > 0",
    Op.STARTS_WITH: "LEFT(_0, CHAR_LENGTH(_1)) = _1",
    Op.ENDS_WITH: "RIGHT(_0, CHAR_LENGTH(_1)) = _1",
    **dict.fromkeys((Op.EXACT, Op.SORTABLE), "_0"),
    Op.IS_ORDINARY: "TRUE",
    Op.SENT: _TEXT,
    (Op.LEXICAL, Kind.TEXT): "_0",
    **_for(Op.LEXICAL, _TEXT, Kind.INTEGER, Kind.UUID, Kind.DATE),
    (Op.LEXICAL, Kind.BOOLEAN): "CASE WHEN _0 THEN 'true' WHEN NOT _0 THEN 'false' END",
    Op.COUNT: "COUNT(_0)",
    Op.COUNT_DISTINCT: "COUNT(DISTINCT _0)",
    Op.SUM: "SUM(_0)",
    Op.MIN: "MIN(_0)",
    Op.MAX: "MAX(_0)",
}
# PostgreSQL and DuckDB both have -0, NaN, and dates before the year 1 and after all years.
_WITH_ODD_VALUES: Templates = {
    **_for(Op.EXACT, _TEXT, *_DOUBLES),
    (Op.IS_ORDINARY, Kind.DOUBLE): "_0 <> 'NaN'",
    **_for(Op.IS_ORDINARY, "_0 >= '0001-01-01' AND _0 < 'infinity'", *_MOMENTS),
    (Op.LEXICAL, Kind.DECIMAL): _without_last_zeros(_TEXT),
    (Op.LEXICAL, Kind.TIME): _TEXT,
    (Op.LEXICAL, Kind.DATE_TIME): f"REPLACE({_TEXT}, ' ', 'T')",
    (Op.LEXICAL, Kind.INSTANT): f"REPLACE(REPLACE({_TEXT}, ' ', 'T'), '+00', 'Z')",
}
_PADDED = "CASE WHEN _0 IS NOT NULL THEN format('%s', _0) END"
_POSTGRESQL: Templates = {
    **_WITH_ODD_VALUES,
    (Op.SORTABLE, Kind.TEXT): '_0 COLLATE "C"',
    **{(op, Kind.PADDED): _PADDED for op in (Op.EXACT, Op.LEXICAL, Op.SENT)},
    Op.TRIMMED: _TEXT,
    Op.AS_DOUBLE: "CAST(_0 AS float8)",
    (Op.IS_ORDINARY, Kind.DECIMAL): "_0 - _0 = 0",
    Op.HAS_SPECIAL: f"_0 ~ '[^{UNRESERVED}]'",
    Op.BEYOND_ASCII: "_0 ~ '[^ -~]'",
    Op.HAS_SCHEME: f"_0 ~ {_SCHEME}",
}
_DUCKDB: Templates = {
    **_WITH_ODD_VALUES,
    (Op.SUM, Kind.DECIMAL): "CAST(SUM(_0) AS decimal(38, 18))",  # as `duck.py` reads wide decimals
    Op.AS_DOUBLE: f"CAST({_TEXT} AS double)",  # the direct cast may be off in the last place
    Op.HAS_SPECIAL: f"regexp_matches(_0, '[^{UNRESERVED}]')",
    Op.BEYOND_ASCII: "regexp_matches(_0, '[^ -~]')",
    Op.HAS_SCHEME: f"regexp_matches(_0, {_SCHEME})",
}
_CHARS, _PLUS_0 = "CAST(_0 AS char)", "CAST(_0 + 0 AS char)"  # adding 0 undoes ZEROFILL
_MYSQL: Templates = {
    Op.SENT: _CHARS,
    **_for(Op.SENT, _PLUS_0, Kind.INTEGER, Kind.DECIMAL),
    (Op.LEXICAL, Kind.INTEGER): _PLUS_0,
    (Op.LEXICAL, Kind.DECIMAL): _without_last_zeros(_PLUS_0),
    (Op.LEXICAL, Kind.DATE): _CHARS,
    (Op.LEXICAL, Kind.TIME): _without_last_zeros(_CHARS),
    (Op.LEXICAL, Kind.DATE_TIME): f"REPLACE({_without_last_zeros(_CHARS)}, ' ', 'T')",
    Op.AS_DOUBLE: "_0 + 0e0",
    Op.HAS_SPECIAL: f"REGEXP_INSTR(_0, '[^{UNRESERVED}]') > 0",
    Op.BEYOND_ASCII: "REGEXP_INSTR(_0, '[^ -~]') > 0",
    Op.HAS_SCHEME: f"REGEXP_INSTR(_0, {_SCHEME}) > 0",
}
_SQLITE: Templates = {
    **_for(Op.SENT, "CASE WHEN _0 IS NOT NULL THEN quote(_0) END", Kind.DECIMAL, *_DOUBLES),
    **_for(Op.LEXICAL, "_0", Kind.DATE, Kind.TIME, Kind.DATE_TIME),
    (Op.LEXICAL, Kind.INSTANT): "_0 || 'Z'",
    (Op.LEXICAL, Kind.DECIMAL): "CAST(_0 AS text)",  # no value of this kind has an exponent
    (Op.SUM, Kind.DECIMAL): None,  # it would add doubles
    Op.AS_DOUBLE: "CAST(_0 AS real)",
    Op.CONTAINS: "instr(_0, _1) > 0",
    Op.STARTS_WITH: "substr(_0, 1, length(_1)) = _1",
    Op.ENDS_WITH: "substr(_0, length(_0) - length(_1) + 1) = _1",
    Op.HAS_SPECIAL: f"_0 GLOB '*[^{UNRESERVED}]*'",
    Op.BEYOND_ASCII: "_0 GLOB '*[^ -~]*'",
    Op.HAS_SCHEME: (
        "_0 GLOB '[A-Za-z]*:*' AND NOT substr(_0, 1, instr(_0, ':') - 1) GLOB '*[^A-Za-z0-9+.-]*'"
    ),
}
_STANDARD_TYPES = {
    Kind.UUID: "uuid",
    **dict.fromkeys(_DOUBLES, "double precision"),
    Kind.DATE: "date",
    Kind.TIME: "time",
    Kind.DATE_TIME: "timestamp",
    Kind.INSTANT: "timestamptz",
}
# PostgreSQL needs the type of each NULL in a UNION as well.
_POSTGRESQL_TYPES = {
    **_STANDARD_TYPES,
    Kind.TEXT: "text",
    Kind.PADDED: "bpchar",
    Kind.INTEGER: "int",
    Kind.DECIMAL: "numeric",
    Kind.BOOLEAN: "boolean",
}
_MYSQL_TYPES = {Kind.DATE: "date", Kind.TIME: "time(6)", Kind.DATE_TIME: "datetime(6)"}


_DIALECTS = {
    address.Dialect.POSTGRESQL: SqlDialect(
        "postgres", _POSTGRESQL, _POSTGRESQL_TYPES, folds_names=True
    ),
    address.Dialect.DUCKDB: SqlDialect("duckdb", _DUCKDB, _STANDARD_TYPES),
    address.Dialect.SQLITE: SqlDialect("sqlite", _SQLITE, {}, exact_number),
    address.Dialect.MYSQL: SqlDialect(
        "mysql",
        _MYSQL,
        _MYSQL_TYPES,
        unsure_marks=("\\", '"', "||", "/*"),
        needs_hex=r"[\\\x00-\x1f]",
        collated="CONVERT(_0 USING utf8mb4)",
    ),
}


def dialect_for(product: address.Dialect, traits: Traits) -> SqlDialect:
    """Return the SQL dialect of a product such as PostgreSQL, adjusted to one database's settings.

    `traits` describes that database's collations and encoding.
    """
    usual = _DIALECTS[product]
    own = {**_SHARED, **usual.templates}
    if traits.exact_collation:
        own[Op.EXACT, Kind.TEXT] = f"{usual.collated} COLLATE {traits.exact_collation}"
        own[Op.SORTABLE, Kind.TEXT] = own[Op.EXACT, Kind.TEXT]
    if not traits.is_utf8:
        own[Op.SORTABLE, Kind.TEXT] = own[Op.HAS_SPECIAL] = None
    is_loose = bool(traits.exact_collation)
    return replace(usual, templates=own, has_loose_collations=is_loose, settings=traits.settings)
