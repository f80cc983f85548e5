"""Represents an RDF term as SQL expressions, for use in comparisons, arithmetic and sorting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

from rps.engine.tables import in_quotes
from sparql.terms import XSD


class Kind(IntEnum):
    """The kind of a term. The numeric kinds are in the order of type promotion."""

    MADE = 0
    BLANK = 1
    IRI = 2
    INTEGER = 3
    DECIMAL = 4
    FLOAT = 5
    DOUBLE = 6
    BOOLEAN = 7
    DATE_TIME = 8
    DATE = 9
    STRING = 10
    LANG = 11
    TEMPORAL = 12  # a time, a duration or a part of a date, which Oxigraph compares
    OTHER = 13  # of an unknown datatype, or ill-typed


Kinds: TypeAlias = frozenset[Kind]

ANY = frozenset(Kind)
BLANKS = frozenset({Kind.MADE, Kind.BLANK})
NODES = BLANKS | {Kind.IRI}
LITERALS = ANY - NODES
EXACT = frozenset({Kind.INTEGER, Kind.DECIMAL})
NUMBERS = EXACT | {Kind.FLOAT, Kind.DOUBLE}
DATES = frozenset({Kind.DATE_TIME, Kind.DATE})
TIMES = DATES | {Kind.TEMPORAL}
STRINGS = frozenset({Kind.STRING, Kind.LANG})
BY_VALUE = NUMBERS | DATES | {Kind.BOOLEAN}  # different terms of these kinds can be equal

FIELDS = ("kind", "text", "tag", "whole", "exact", "approx")
IRI_TAG, BLANK_TAG, STRING_TAG = "'<'", "'_'", f"'{XSD}string'"
SCALE = f"CAST({10**18} AS HUGEINT)"
_TYPES = ("TINYINT", "VARCHAR", "VARCHAR", "HUGEINT", "HUGEINT", "DOUBLE")
NULLS = {field: f"CAST(NULL AS {type})" for field, type in zip(FIELDS, _TYPES, strict=True)}
_RANKS = (*({kind} for kind in sorted(NODES)), NUMBERS, {Kind.BOOLEAN}, DATES, STRINGS)


@dataclass(frozen=True)
class Value:
    """An RDF term that a query computes, represented by several SQL expressions.

    There is one expression each for its kind (IRI, integer, ...), its text, its datatype or
    language, and its numeric forms. `kinds` has the kinds that the term can have. They are known
    before the query runs, and decide which SQL is written.
    """

    kinds: Kinds = frozenset()
    kind: str = NULLS["kind"]  # NULL where the term is unbound or an error
    text: str = NULLS["text"]  # the lexical form, the IRI or the label
    tag: str = NULLS["tag"]  # a datatype, `@` and a language, `<` for an IRI or `_` for a blank
    whole: str = NULLS["whole"]  # an integer; for a date, 1 with a time zone and 0 without
    exact: str = NULLS["exact"]  # an integer, decimal, boolean or date's seconds, times SCALE
    approx: str = NULLS["approx"]  # any number, boolean or date's seconds, as a double
    id: str | None = None  # SQL for the id, if the term is known to be in the graph
    certain: bool = False  # never unbound or an error

    @property
    def bound(self) -> str:
        """Return the SQL test that the value is a term, and neither unbound nor an error."""
        return "true" if self.certain else f"({self.id or self.kind} IS NOT NULL)"

    def is_(self, *wanted: Kind | Kinds) -> str:
        """Return the SQL test that the term has one of the `wanted` kinds, such as IRI.

        The test is never NULL. It is false if the value is unbound or an error.
        """
        kinds = self.kinds & {
            k for one in wanted for k in ([one] if isinstance(one, Kind) else one)
        }
        if not kinds or kinds == self.kinds:
            return self.bound if kinds else "false"
        test = f"{self.kind} IN ({', '.join(map(str, sorted(kinds)))})"
        return test if self.certain else f"coalesce({test}, false)"

    def fields(self) -> dict[str, str]:
        """Return {field name: SQL expression} for the fields that this value uses.

        For example, a value that is always a string uses no numeric fields.
        """
        return {field: getattr(self, field) for field in fields_of(self.kinds)}


ERROR = Value()


def fields_of(kinds: Kinds) -> tuple[str, ...]:
    """Return the fields of `Value` that these kinds of term use. Strings need no numeric field."""
    return FIELDS if kinds & (BY_VALUE | {Kind.TEMPORAL}) else FIELDS[:3]


def stored(prefix: str, kinds: Kinds, *, certain: bool = False, id: str | None = None) -> Value:
    """Return a `Value` that reads its fields from the SQL columns `{prefix}text` and so on.

    `certain` says that it is always bound. `id` is SQL for the term's id, if it has one.
    """
    fields = {field: prefix + field for field in fields_of(kinds)}
    return Value(kinds, **fields, id=id, certain=certain)


def of_kind(kind: Kind, text: str, tag: str, valid: str = "true", **numbers: str) -> Value:
    """Build a `Value` of a known kind from SQL for its text, tag and numeric fields (`numbers`).

    `tag` gives the datatype or language. In the rows where the SQL test `valid` does not hold, the
    value is a SPARQL error.
    """
    kind_sql = case([(valid, str(kind))], NULLS["kind"])
    return Value(
        frozenset({kind}), kind_sql, text, tag, **numbers, id=None, certain=valid == "true"
    )


def boolean(test: str) -> Value:
    """Turn a SQL test into an xsd:boolean value. NULL becomes an error."""
    number = f"CAST({test} AS INTEGER)"
    numbers = {"exact": f"({number} * {SCALE})", "approx": f"CAST({number} AS DOUBLE)"}
    text, valid = f"CAST({test} AS VARCHAR)", f"({test} IS NOT NULL)"
    return of_kind(Kind.BOOLEAN, text, f"'{XSD}boolean'", valid, **numbers)


def quoted(text: str) -> str:
    """Return the text as a SQL string. All text from users must enter a statement this way."""
    pieces = ["'" + piece.replace("'", "''") + "'" for piece in text.split("\0")]
    return f"concat({', chr(0), '.join(pieces)})" if len(pieces) > 1 else pieces[0]


def both(*tests: str) -> str:
    """Join SQL tests with AND, simplifying the constants `true` and `false`."""
    rest = [test for test in dict.fromkeys(tests) if test != "true"]
    return "false" if "false" in rest else f"({' AND '.join(rest)})" if rest else "true"


def either(*tests: str) -> str:
    """Join SQL tests with OR, simplifying the constants `true` and `false`."""
    rest = [test for test in dict.fromkeys(tests) if test != "false"]
    return "true" if "true" in rest else f"({' OR '.join(rest)})" if rest else "false"


def negated(test: str) -> str:
    return {"true": "false", "false": "true"}.get(test, f"(NOT {test})")


def case(branches: Iterable[tuple[str, str]], otherwise: str = "NULL") -> str:
    """Return a SQL CASE of (test, result) pairs, without the branches that can never be taken."""
    live = []
    for test, result in branches:
        if test == "true":
            otherwise = result
            break
        live += [f"WHEN {test} THEN {result}"] * (test != "false")
    return f"CASE {' '.join(live)} ELSE {otherwise} END" if live else otherwise


def written(value: Value) -> str:
    """Return SQL that writes the term in canonical N-Triples."""
    string = in_quotes(value.text)
    return case(
        [
            (value.is_(Kind.IRI), f"'<' || {value.text} || '>'"),
            (value.is_(BLANKS), f"'_:' || {value.text}"),
            (value.is_(Kind.STRING), string),
            (value.is_(Kind.LANG), f"{string} || {value.tag}"),
            (value.is_(LITERALS - STRINGS), f"{string} || '^^<' || {value.tag} || '>'"),
        ],
        NULLS["text"],
    )


def sort_keys(value: Value, *, break_ties: bool) -> Sequence[str]:
    """Return the SQL sort keys for ORDER BY (SPARQL 1.1 section 15.1), extended to all terms.

    Sort with NULL first. Terms of equal value, such as 1 and 1.0, get equal keys unless
    `break_ties` is set.
    """
    ranks = [(value.is_(frozenset(kinds)), str(i)) for i, kinds in enumerate(_RANKS)]
    rest = value.is_(Kind.TEMPORAL, Kind.OTHER)
    by_text = value.is_(ANY if break_ties else ANY - BY_VALUE)
    keys = [
        case([*ranks, (rest, str(len(ranks)))]) if len(value.kinds) > 1 else "NULL",
        case([(rest, value.tag)]),
        case([(value.is_(BY_VALUE, Kind.TEMPORAL), value.approx)]),
        case([(value.is_(EXACT, DATES), value.exact)]),
        case([(by_text, value.text)]),
        case([(both(by_text, value.is_(BY_VALUE, Kind.LANG)), value.tag)]),
    ]
    return [key for key in keys if key != "NULL"] or [NULLS["kind"]]
