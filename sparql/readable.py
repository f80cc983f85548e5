"""Formats terms for people to read."""

import re
from collections.abc import Mapping

from sparql.datatypes import FLOATING, INTEGERS
from sparql.terms import XSD, Term, is_literal, shorten, split_literal

_MOMENTS = {
    XSD + name for name in ("date", "dateTime", "dateTimeStamp", "time", "gYear", "gYearMonth")
}
_BARE = {*(XSD + name for name in INTEGERS), *FLOATING, XSD + "decimal", XSD + "boolean", *_MOMENTS}
_VALUE = re.compile(r"[+-]?[\d.][\d.:TZeE+-]*|true|false|NaN|[+-]?INF")


def readable(term: Term, prefixes: Mapping[str, str]) -> str:
    r"""Format a term for display in a terminal, with control characters escaped.

    A text gets quotes only where it could pass for another kind of term.

    >>> terms = f'"28"^^<{XSD}integer>', '"28"', '"Köln"@de', r'"a \"b\"\n\u001B"', '"<a:b>"'
    >>> print(*(readable(term, {}) for term in terms), sep=" | ")
    28 | "28" | Köln @de | a "b"\n\x1b | "<a:b>"
    """
    if not is_literal(term):
        return _printable(shorten(term, prefixes))
    text, datatype, language = split_literal(term)
    if datatype:
        is_bare = datatype in _BARE and _VALUE.fullmatch(text)
        return text if is_bare else _printable(shorten(term, prefixes))
    is_name = text.startswith(("<", "_:", '"')) or (
        ":" in text and text.partition(":")[0] in prefixes
    )
    needs_quotes = is_name or not text or text != text.strip() or _VALUE.fullmatch(text)
    text = _printable(f'"{text}"' if needs_quotes else text)
    return f"{text} @{language}" if language else text


def _printable(text: str) -> str:
    if text.isprintable():
        return text
    joiners = "\u00a0\u200c\u200d"
    return "".join(c if c.isprintable() or c in joiners else ascii(c)[1:-1] for c in text)
