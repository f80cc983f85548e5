"""Compiles IRI() and casts such as xsd:integer().

Strings in a common form, such as "42", are the bulk of any table, and are converted in SQL. Other
values are converted outside SQL.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rps.engine.lines import PLAIN_IRI
from rps.evaluation import foreign
from rps.evaluation.arithmetic import integer, number
from rps.evaluation.literals import scaled
from rps.evaluation.stage import Stage, chosen
from rps.evaluation.values import (
    IRI_TAG,
    LITERALS,
    NULLS,
    SCALE,
    STRING_TAG,
    TIMES,
    Kind,
    Value,
    boolean,
    both,
    case,
    of_kind,
    quoted,
)
from sparql.terms import XSD, literal

_SPACES = " \t\n\r"
_KEEPING_SPACES = ("string", "normalizedString")
_DECIMAL = r"[+-]?[0-9]{1,15}(\.[0-9]{1,15})?"
_DAY = r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"


def is_cast(function: str) -> bool:
    return function.startswith(XSD, 1)


def cast(stage: Stage, function: str, given: Value) -> Value:
    """Compile a cast. A string is trimmed first, unless cast to string or normalizedString."""
    name = function[len(XSD) + 1 : -1]
    if name not in _KEEPING_SPACES:
        trimmed = f"trim({given.text}, {quoted(_SPACES)})"
        given = replace(given, text=case([(given.is_(Kind.STRING), trimmed)], given.text), id=None)
    if name == "dateTimeStamp":
        moment = cast(stage, f"<{XSD}dateTime>", given)
        has_zone = both(moment.is_(Kind.DATE_TIME), f"{moment.whole} = 1")
        return chosen(stage, [(has_zone, replace(moment, tag=quoted(XSD + name), id=None))])
    result = _converted(stage, function, given)
    if name == "string" and given.kinds & TIMES:  # Oxigraph knows their canonical forms
        time = chosen(stage, [(given.is_(TIMES), given)])
        text = foreign.on_oxigraph(stage, f"{function}(?a0)", [time], frozenset({Kind.STRING}))
        return chosen(stage, [(text.bound, text), (result.bound, result)])
    return result


def to_iri(stage: Stage, given: Value) -> Value:
    """Compile IRI(), which resolves a relative text against the base."""
    covered, quick = _in_sql(stage, "IRI", given)
    others = foreign.called(stage, "IRI", [given], frozenset({Kind.IRI}), unless=covered)
    if others.kinds and stage.work.base.startswith("file:"):
        _note_local_paths(stage, given, others)
    return chosen(stage, [(covered, quick), (others.bound, others)])


def _note_local_paths(stage: Stage, given: Value, iri: Value) -> None:
    """Give a note if IRI() has turned relative text into a `file:` IRI."""
    is_local = f"starts_with({iri.text}, 'file:') AND NOT starts_with({given.text}, 'file:')"
    rows = stage.source(is_local).sql
    ((text,),) = stage.work.cursor.rows(f"SELECT min({given.text}) FROM ({rows}) WHERE {is_local}")
    if text is not None:
        stage.work.log.note(
            f"IRI() has resolved relative text, such as {literal(text)}, against"
            f" <{stage.work.base}>, so its IRIs hold a local path; declare a BASE in that file, or"
            " CONCAT a namespace"
        )


def _converted(stage: Stage, function: str, given: Value) -> Value:
    """Compile a cast such as xsd:integer(?x), using plain SQL where possible.

    SQL converts strings in a common form, such as "42". Other values go to a function outside SQL.
    """
    if function not in _IN_SQL:
        return foreign.called(stage, function, [given], LITERALS)
    covered, quick = _in_sql(stage, function, given)
    others = foreign.called(stage, function, [given], LITERALS, unless=covered)
    return chosen(stage, [(covered, quick), (others.bound, others)])


def _in_sql(stage: Stage, function: str, given: Value) -> tuple[str, Value]:
    """Compile a cast or IRI() to plain SQL, for string arguments in a common form such as "42".

    Return two things: a SQL test for the rows that this covers, which is never NULL, and the
    function's value in those rows.
    """
    pattern, make = _IN_SQL[function]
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
_IN_SQL = {f"<{XSD}{name}>": way for name, way in _CASTS.items()} | {
    "IRI": (PLAIN_IRI, lambda _, text: of_kind(Kind.IRI, text, IRI_TAG))
}
