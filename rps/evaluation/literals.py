"""Builds SQL that parses RDF terms into columns for their kind, text, datatype and numeric value.

The columns match the fields of `Value`.
"""

from rps.evaluation.values import (
    ANY,
    BLANK_TAG,
    DATES,
    EXACT,
    IRI_TAG,
    NUMBERS,
    SCALE,
    STRING_TAG,
    Kind,
    Kinds,
    case,
    fields_of,
)
from sparql.datatypes import INTEGERS
from sparql.terms import XSD

_HUGE = 10**38
_INTEGERS = {
    name: (-_HUGE if low is None else low, _HUGE if high is None else high)
    for name, (low, high) in INTEGERS.items()
}
_DURATIONS = ("duration", "yearMonthDuration", "dayTimeDuration")
_TEMPORAL = ("time", "gYear", "gYearMonth", "gMonth", "gMonthDay", "gDay", *_DURATIONS)
_DECIMAL = r"[+-]?(\d+\.?\d*|\.\d+)"
_FLOATING = rf"{_DECIMAL}([eE][+-]?\d+)?|[+-]?INF|NaN"
_DAY, _ZONE = r"-?\d{4,}-\d\d-\d\d", r"(Z|[+-](0\d|1[0-3]):[0-5]\d|[+-]14:00)?"
_CLOCK = r"T(([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?|24:00:00(\.0+)?)"
_MOMENT = r"^(-?\d+)-(\d+)-(\d+)(?:T(\d+):(\d+):([\d.]+))?(?:Z|([+-]\d+):(\d+))?$"
_SPAN = r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?"
_SECONDS = (31_556_952, 2_629_746, 86_400, 3600, 60, 1)

NUMERIC_TAGS = (*_INTEGERS, "decimal", "float", "double")


def has_tag(tag: str, *names: str) -> str:
    """Return the SQL test that `tag` is one of the XSD datatypes with these local names."""
    return f"{tag} IN ({', '.join(repr(XSD + name) for name in names)})"


def split(select: str) -> str:
    """Add the columns `text` and `tag` to a SELECT that has a column `term` in N-Triples.

    `text` is the IRI, label or lexical form. `tag` is the datatype, `@` and the language, `<` for
    an IRI, or `_` for a blank node.
    """
    suffix = "regexp_extract(term, '[^\"]*$')"
    body = "term[2:-length(suffix) - 2]"
    unescaped = (
        f"CASE WHEN contains(term, '\\') THEN ('\"' || {body} || '\"') ->> '$' ELSE {body} END"
    )
    return (
        "SELECT * EXCLUDE (suffix), CASE ascii(term) WHEN 60 THEN term[2:-2] WHEN 95 THEN term[3:]"
        f" ELSE {unescaped} END AS text, CASE ascii(term) WHEN 60 THEN {IRI_TAG} WHEN 95 THEN"
        f" {BLANK_TAG} ELSE CASE ascii(suffix) WHEN 0 THEN {STRING_TAG} WHEN 64 THEN suffix WHEN 94"
        " THEN suffix[4:-2] END END AS tag FROM (SELECT *, CASE WHEN ascii(term) = 34 THEN"
        f" {suffix} END AS suffix FROM ({select}))"
    )


def classified(select: str, kinds: Kinds = ANY) -> str:
    """Extend a SELECT of RDF terms with columns for each term's kind and numeric value.

    `select` must have the columns `text` and `tag`, as `split` makes them. A kind is IRI, string,
    integer and so on. A term whose kind is not among `kinds` gets the kind OTHER.
    """
    simple = {
        Kind.IRI: f"tag = {IRI_TAG}",
        Kind.MADE: f"tag = {BLANK_TAG} AND starts_with(text, 'n')",
        Kind.BLANK: f"tag = {BLANK_TAG}",
        Kind.STRING: f"tag = {STRING_TAG}",
        Kind.LANG: "starts_with(tag, '@')",
    }
    tests = [(test, kind) for kind, test in simple.items() if kind in kinds]
    if "whole" not in fields_of(kinds):
        return f"SELECT *, {_kind(tests)} AS kind FROM ({select})"
    tests += [(test, kind) for kind, test in _typed_tests().items() if kind in kinds]
    if kinds & DATES:
        names = ["year", "month", "day", "hour", "minute", "second", "east", "east_minute"]
        parts = f"regexp_extract(text, '{_MOMENT}', {names})"
        moment = case([(has_tag("tag", "date", "dateTime", "dateTimeStamp"), parts)])
        select = f"SELECT *, {moment} AS moment FROM ({select})"
        select = f"SELECT * EXCLUDE (moment), {_seconds()} AS seconds FROM ({select})"
    numbers = ", ".join(f"{sql} AS {field}" for field, sql in _numbers(kinds).items())
    return (
        f"SELECT *{' EXCLUDE (seconds)' * bool(kinds & DATES)}, {numbers} "
        f"FROM (SELECT *, {_kind(tests)} AS kind FROM ({select}))"
    )


def _kind(tests: list[tuple[str, Kind]]) -> str:
    branches = [(test, str(kind)) for test, kind in [*tests, ("tag IS NOT NULL", Kind.OTHER)]]
    return f"CAST({case(branches)} AS TINYINT)"


def _typed_tests() -> dict[Kind, str]:
    """Return, for each kind of typed literal, the SQL test of its datatype and lexical form."""

    def shaped(pattern: str, *names: str) -> str:
        return f"{has_tag('tag', *names)} AND regexp_full_match(text, '{pattern}')"

    ranges = [
        (has_tag("tag", name), f"TRY_CAST(text AS HUGEINT) BETWEEN '{low}' AND '{high}'")
        for name, (low, high) in _INTEGERS.items()
    ]
    integer = r"[+-]?\d+"
    moments = shaped(_DAY + _CLOCK + _ZONE, "dateTime", "dateTimeStamp")
    return {
        Kind.INTEGER: f"{shaped(integer, *_INTEGERS)} AND {case(ranges)}",
        Kind.DECIMAL: f"({shaped(_DECIMAL, 'decimal')} OR {shaped(integer, 'integer')})",
        Kind.FLOAT: shaped(_FLOATING, "float"),
        Kind.DOUBLE: shaped(_FLOATING, "double"),
        Kind.BOOLEAN: shaped("true|false|1|0", "boolean"),
        Kind.DATE_TIME: f"seconds IS NOT NULL AND {moments}",
        Kind.DATE: f"seconds IS NOT NULL AND {shaped(_DAY + _ZONE, 'date')}",
        Kind.TEMPORAL: has_tag("tag", *_TEMPORAL),
    }


def scaled(text: str) -> str:
    """Return SQL that parses a decimal into an integer, times 10^18; NULL if that fails."""
    decimal = f"CAST(TRY_CAST({text} AS DECIMAL(38, 18)) AS VARCHAR)"
    return f"CAST(replace({decimal}, '.', '') AS HUGEINT)"


def _seconds() -> str:
    """Return SQL for the seconds from 1970 to the parsed date in the column `moment`, times 10^18.

    A date with no time zone is taken to be in UTC.
    """

    def part(name: str) -> str:
        return f"coalesce(TRY_CAST(moment.{name} AS BIGINT), 0)"

    day = f"CAST(epoch(make_date({part('year')}, {part('month')}, {part('day')})) AS BIGINT)"
    minutes = f"{part('east_minute')} * CASE WHEN starts_with(moment.east, '-') THEN -1 ELSE 1 END"
    clock = f"({part('hour')} - {part('east')}) * 3600 + ({part('minute')} - {minutes}) * 60"
    total = f"TRY(({day} + {clock}) * {SCALE}) + coalesce({scaled('moment.second')}, 0)"
    return f"CASE WHEN moment.year <> '' THEN {total} END"


def _numbers(kinds: Kinds) -> dict[str, str]:
    """Return SQL that parses the column `text` into the three numeric fields of a `Value`.

    `whole` is an integer, `exact` a fixed-point number, and `approx` a double.
    """

    def when(*wanted: Kind) -> str:
        possible = sorted(kinds.intersection(wanted))
        return f"kind IN ({', '.join(map(str, possible))})" if possible else "false"

    truth = "CAST(text IN ('true', '1') AS INTEGER)"
    zoned = "CAST(regexp_matches(text, 'Z$|[+-]\\d\\d:\\d\\d$') AS INTEGER)"
    whole = [(when(Kind.INTEGER), "CAST(text AS HUGEINT)"), (when(*DATES), zoned)]
    exact = [
        (when(*EXACT), scaled("text")),
        (when(Kind.BOOLEAN), f"{truth} * {SCALE}"),
        (when(*DATES), "seconds"),
    ]
    approx = [
        (when(Kind.FLOAT), "CAST(TRY_CAST(text AS FLOAT) AS DOUBLE)"),
        (when(*NUMBERS), "TRY_CAST(text AS DOUBLE)"),
        (when(Kind.BOOLEAN), truth),
        (when(*DATES), f"CAST(seconds // {SCALE} AS DOUBLE)"),
        (when(Kind.TEMPORAL), _temporal_sort_key()),
    ]
    return {
        "whole": f"CAST({case(whole)} AS HUGEINT)",
        "exact": f"CAST({case(exact)} AS HUGEINT)",
        "approx": f"CAST({case(approx)} AS DOUBLE)",
    }


def _temporal_sort_key() -> str:
    """Return a SQL sort key for years and durations, whose lexical forms do not sort by value."""
    parts = (f"TRY_CAST(regexp_extract(text, '{_SPAN}', {i + 1}) AS DOUBLE)" for i in range(6))
    span = " + ".join(f"coalesce({p}, 0) * {n}" for p, n in zip(parts, _SECONDS, strict=True))
    year = "TRY_CAST(regexp_extract(text, '^-?\\d+') AS DOUBLE)"
    return case(
        [
            (has_tag("tag", "gYear", "gYearMonth"), year),
            (has_tag("tag", *_DURATIONS), f"({span}) * if(starts_with(text, '-'), -1, 1)"),
        ]
    )
