"""REGEX, REPLACE and SUBSTR on terms. Each raises ValueError where SPARQL has an error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

from sparql.errors import SparqlError
from sparql.terms import XSD, Term, is_literal, literal, split_literal
from sparql.xpath.numbers import half_up, number_of
from sparql.xpath.regex import translate
from sparql.xpath.replacement import read_replacement

if TYPE_CHECKING:
    import regex

_SECONDS = 5  # that one regular expression may take on one text


def matches(text: Term, pattern: Term, flags: Term = '""') -> Term:
    """Return whether the pattern matches a part of the text, as an xsd:boolean."""
    compiled = _compiled(_simple(pattern), _simple(flags))
    with _in_time(pattern):
        found = compiled.search(_string(text)[0], timeout=_SECONDS)
    return literal("true" if found else "false", XSD + "boolean")


def replaced(text: Term, pattern: Term, replacement: Term, flags: Term = '""') -> Term:
    """Return the text with each match replaced. It keeps its language tag."""
    pieces = read_replacement(_simple(pattern), _simple(replacement), _simple(flags))
    compiled, (content, language) = _compiled(_simple(pattern), _simple(flags)), _string(text)

    def filled(match: regex.Match[str]) -> str:
        return "".join(piece if isinstance(piece, str) else match[piece] or "" for piece in pieces)

    with _in_time(pattern):
        return literal(compiled.sub(filled, content, timeout=_SECONDS), language=language)


def substring(text: Term, start: Term, length: Term | None = None) -> Term:
    """Return the characters from position `start` on. The first has position 1.

    >>> substring('"12345"', literal("0", XSD + "integer"), literal("3", XSD + "integer"))
    '"12"'
    """
    content, language = _string(text)
    first = float(half_up(number_of(start).value))
    end = math.inf if length is None else first + float(half_up(number_of(length).value))
    if not first < end:  # also if either is NaN
        return literal("", language=language)
    low, high = (int(min(max(place - 1, 0), len(content))) for place in (first, end))
    return literal(content[low:high], language=language)


def _string(term: Term) -> tuple[str, str | None]:
    """Return the text and the language tag of a string."""
    if is_literal(term):
        text, datatype, language = split_literal(term)
        if datatype is None:
            return text, language
    raise ValueError(term)


def _simple(term: Term) -> str:
    """Return the text of a string that has no language tag."""
    text, language = _string(term)
    if language:
        raise ValueError(term)
    return text


@lru_cache(1 << 10)
def _compiled(pattern: str, flags: str) -> regex.Pattern[str]:
    import regex

    return regex.compile(translate(pattern, flags).text)


@contextmanager
def _in_time(pattern: Term) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise SparqlError(
            f"the regular expression {pattern} took over {_SECONDS} s on one text; avoid a"
            " repetition within a repetition, such as (a+)+"
        ) from None
