"""Computes IRI() and the casts in SQL for simple strings, which conversions have by the million."""

from collections.abc import Callable
from functools import partial

from rps.engine.lines import PLAIN_IRI
from rps.evaluation.arithmetic import integer, number
from rps.evaluation.literals import scaled
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    IRI_TAG,
    NULLS,
    SCALE,
    STRING_TAG,
    Kind,
    Value,
    boolean,
    both,
    case,
    of_kind,
    quoted,
)
from sparql.terms import XSD

_DECIMAL = r"[+-]?[0-9]{1,15}(\.[0-9]{1,15})?"
_DAY = r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"


def shortcut(stage: Stage, function: str, given: Value) -> tuple[str, Value]:
    """Compute a function of SHORTCUTS in SQL, for the rows whose argument is a simple string.

    Return a SQL test for these rows, which is never NULL, and the function's value in these rows.
    """
    pattern, make = SHORTCUTS[function]
    fits = both(given.is_(Kind.STRING), f"regexp_full_match({given.text}, {quoted(pattern)})")
    text = stage.bind({"text": case([(fits, given.text)], NULLS["text"])})["text"]
    value = make(stage, text)
    return both(f"({text} IS NOT NULL)", value.bound), value


def _decimal(_: Stage, text: str) -> Value:
    canonical = f"rtrim(rtrim(CAST(CAST({text} AS DECIMAL(30, 15)) AS VARCHAR), '0'), '.')"
    numbers = {"exact": scaled(text), "approx": f"CAST({text} AS DOUBLE)"}
    return of_kind(Kind.DECIMAL, canonical, f"'{XSD}decimal'", **numbers)


def _double(stage: Stage, text: str) -> Value:
    kinds, approx = frozenset({Kind.DOUBLE}), f"CAST({text} AS DOUBLE)"
    return number(stage, kinds, str(Kind.DOUBLE), NULLS["whole"], NULLS["exact"], approx)


def _moment(kind: Kind, datatype: str, _: Stage, text: str) -> Value:
    seconds = f"CAST(epoch(TRY_CAST(rtrim({text}, 'Z') AS TIMESTAMP)) AS BIGINT)"
    numbers = {
        "whole": f"CAST(ends_with({text}, 'Z') AS HUGEINT)",
        "exact": f"({seconds} * {SCALE})",
        "approx": f"CAST({seconds} AS DOUBLE)",
    }
    return of_kind(kind, text, f"'{XSD}{datatype}'", f"({seconds} IS NOT NULL)", **numbers)


_CASTS: dict[str, tuple[str, Callable[[Stage, str], Value]]] = {
    "string": ("(?s).*", lambda _, text: of_kind(Kind.STRING, text, STRING_TAG)),
    "integer": (r"[+-]?[0-9]{1,18}", lambda _, text: integer(f"CAST({text} AS BIGINT)")),
    "decimal": (_DECIMAL, _decimal),
    "double": (_DECIMAL, _double),
    "boolean": ("true|false|1|0", lambda _, text: boolean(f"({text} IN ('true', '1'))")),
    "date": (_DAY, partial(_moment, Kind.DATE, "date")),
    "dateTime": (
        _DAY + r"T([01][0-9]|2[0-3])(:[0-5][0-9]){2}Z?",
        partial(_moment, Kind.DATE_TIME, "dateTime"),
    ),
}
SHORTCUTS = {f"<{XSD}{name}>": cast for name, cast in _CASTS.items()} | {
    "IRI": (PLAIN_IRI, lambda _, text: of_kind(Kind.IRI, text, IRI_TAG))
}
