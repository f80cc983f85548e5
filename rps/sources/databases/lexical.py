"""Converts the text that a database sends for a value into the lexical form of an RDF literal.

For example, the boolean `t` becomes `true`. R2RML calls this the *natural* lexical form. A live
query converts its few values here. A bulk load does the same in SQL, with `natural.py`.
"""

import math
import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from rps.sources.databases.database import Kind

_DAY = r"(?!0000)([0-9]{4}-[0-9]{2}-[0-9]{2})"
_CLOCK = r"(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{0,5}[1-9])?"
_WHOLE = "(?:0|[1-9][0-9]{0,29})"
_FRACTION = r"\.[0-9]{0,29}[1-9]"
_FORMS = {
    Kind.UUID: "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    Kind.INTEGER: f"(?!-0$)-?{_WHOLE}",
    Kind.DECIMAL: f"(?!-0$)-?{_WHOLE}(?:{_FRACTION})?",
    Kind.BOOLEAN: "true|false",
    Kind.DATE: _DAY,
    Kind.TIME: _CLOCK,
    Kind.DATE_TIME: f"{_DAY}T{_CLOCK}",
    Kind.INSTANT: f"{_DAY}T{_CLOCK}Z",
}
# The forms of values that some database has, though they cannot be written as constants here.
_ODD_NUMBER = "-?(?:[0-9.]{31,}|Infinity)|NaN"
_ODD_MOMENT = r"-?infinity|.*BC\)?|[0-9]{5,}-.*|0000-.*|.*\.[0-9]{7,}Z?"
_ODD = {
    **dict.fromkeys((Kind.INTEGER, Kind.DECIMAL), _ODD_NUMBER),
    **dict.fromkeys((Kind.DOUBLE, Kind.PLAIN_DOUBLE), "-?INF|NaN|-0|-0.0E0"),
    **dict.fromkeys((Kind.DATE, Kind.DATE_TIME, Kind.INSTANT), _ODD_MOMENT),
    Kind.TIME: r"-?[0-9]+:[0-9]+:[0-9]+(?:\.[0-9]*[1-9])?",
}


def is_usual_form(text: str, kind: Kind) -> bool:
    """Return whether `text` is the canonical form of a value of type `kind` valid in any database.

    Such a value can safely be written as a SQL constant.

    >>> is_usual_form("1", Kind.INTEGER), is_usual_form("01", Kind.INTEGER)
    (True, False)
    """
    if kind in (Kind.TEXT, Kind.PADDED):
        return True
    try:
        if kind in (Kind.DOUBLE, Kind.PLAIN_DOUBLE):
            return not is_odd_form(text, kind) and CONVERTERS[kind](text) == text
        found = re.fullmatch(_FORMS[kind], text)
        return bool(found and all(map(date.fromisoformat, found.groups())))
    except ValueError:
        return False


def is_odd_form(text: str, kind: Kind) -> bool:
    """Return whether `text` may denote a value that only some databases have, such as NaN.

    Other examples are infinity and a date BC. Such values cannot be written as SQL constants here.
    """
    return kind in _ODD and bool(re.fullmatch(_ODD[kind], text))


def _decimal(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


def _double(text: str) -> str:
    """Return a double in its canonical form.

    >>> _double("30"), _double("-1e-05")
    ('3.0E1', '-1.0E-5')
    """
    number = float(text)
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "INF" if number > 0 else "-INF"
    shortest = Decimal(repr(number))
    is_negative, digits, _ = shortest.as_tuple()
    written = "".join(map(str, digits)).rstrip("0") or "0"
    exponent = shortest.adjusted() if number else 0
    return f"{'-' * is_negative}{written[0]}.{written[1:] or '0'}E{exponent}"


def _plain_double(text: str) -> str:
    """Return a double in plain decimal notation, such as `1500` for `1.5e3`.

    A number with over 20 digits before the point, or over 18 after it, gets an exponent instead.
    """
    number = float(text)
    if not abs(number) < 1e20:
        return _double(text)
    plain = _decimal(f"{Decimal(repr(number)):f}")
    return plain if len(plain.partition(".")[2]) <= 18 else _double(text)


def _moment(text: str) -> str:
    return re.sub(r"(?:(\.[0-9]*[1-9])|\.)0+$", r"\1", text).replace(" ", "T")


def _instant(text: str) -> str:
    is_unusual = text.endswith(("infinity", "BC"))
    return _moment(text) if is_unusual else _moment(text.removesuffix("+00")) + "Z"


# For each kind whose text is not its lexical form already, the function that converts the text.
CONVERTERS: dict[Kind, Callable[[str], str]] = {
    Kind.DECIMAL: _decimal,
    Kind.DOUBLE: _double,
    Kind.PLAIN_DOUBLE: _plain_double,
    Kind.BOOLEAN: lambda text: "true" if text in ("t", "true", "1") else "false",
    Kind.TIME: _moment,
    Kind.DATE_TIME: _moment,
    Kind.INSTANT: _instant,
}
