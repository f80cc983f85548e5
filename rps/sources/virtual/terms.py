"""Represents RDF terms by SQL values, so that terms are compared without building their text.

For example, two IRIs from the template `http://ex.org/{id}` are compared by their `id` columns. A
term has a constant *frame* (its kind, datatype and so on), and *pieces* of text that may read
columns.

An IRI from a template is cut into pieces at each *separator*, a character such as `/` or `#`. A
column's value has these characters percent-encoded, so every separator comes from the template. Two
such IRIs are therefore equal exactly if they have the same separators and the same pieces before
encoding.
"""

import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote

from rps.formats.iris import BEYOND_ASCII
from rps.sources.databases.database import Kind
from rps.sources.virtual.sql import (
    FALSE,
    Call,
    Change,
    Const,
    Op,
    Unsupported,
    Value,
    all_of,
    operands,
    substituted,
)
from rps.sources.virtual.texts import as_text, concat, same_text, taken_apart
from sparql.terms import Term, iri_text, is_blank, is_iri, split_literal

UNRESERVED = f"A-Za-z0-9._~{BEYOND_ASCII}-"  # a regex class of what a template does not encode
SPECIAL = re.compile(f"[^{UNRESERVED}]")

_SEPARATOR = re.compile(f"([^%{UNRESERVED}])")
_NEVER_ENCODED = (Kind.INTEGER, Kind.DECIMAL, Kind.BOOLEAN, Kind.UUID, Kind.DOUBLE)


class Sort(Enum):
    """The kind of an `SqlTerm`, which says how its SQL values (`pieces`) make up its text."""

    IRI = auto()  # the pieces are percent-encoded, and joined by the separators
    WHOLE_IRI = auto()  # one piece is the IRI
    BLANK = auto()  # one piece identifies the blank node
    LITERAL = auto()  # one piece is the lexical form


class Frame(NamedTuple):
    """The parts of an RDF term built in SQL that never vary by row: kind, datatype and language.

    For an IRI built from a template, `separators` has the punctuation that splits the IRI into
    pieces: `:///` for `http://ex.org/{id}`.
    """

    sort: Sort
    separators: str = ""
    datatype: str | None = None
    language: str | None = None

    @property
    def is_iri(self) -> bool:
        return self.sort in (Sort.IRI, Sort.WHOLE_IRI)


class SqlTerm(NamedTuple):
    """An RDF term that is computed from a row of a table.

    `frame` has its kind, datatype and language, and `pieces` the SQL values that make up its text.
    """

    frame: Frame
    pieces: tuple[Value, ...]

    def substituted(self, change: Change) -> "SqlTerm":
        pieces = (own if type(own) is Const else substituted(own, change) for own in self.pieces)
        return SqlTerm(self.frame, tuple(pieces))

    @property
    def values(self) -> list[Value]:
        """Return the SQL values in the term that vary by row. Equal terms agree on all of them."""
        middles = (taken_apart(piece)[1] for piece in self.pieces)
        return [middle for middle in middles if middle]


@lru_cache(1 << 12)
def constant(term: Term) -> SqlTerm:
    """Return an IRI or a literal as an `SqlTerm`, to compare with the terms built from rows.

    An IRI is split at `/`, `#` and the like, so that it can be compared piece by piece with an IRI
    template.
    """
    if is_blank(term):
        raise Unsupported("a blank node as a constant")
    if not is_iri(term):
        text, datatype, language = split_literal(term)
        return SqlTerm(Frame(Sort.LITERAL, "", datatype, language), (Const(text),))
    whole = Const(iri_text(term))
    return from_template([whole]) or SqlTerm(Frame(Sort.WHOLE_IRI), (whole,))


def from_template(parts: Iterable[Value]) -> SqlTerm | None:
    """Return the IRI that a template builds from these constants and values.

    Return None if a constant is not percent-encoded the way that a column's value would be. For
    example, the constant has `%2f`, but a `/` in a value becomes `%2F`.
    """
    pieces: list[list[Value]] = [[]]
    separators = ""
    for part in parts:
        if not isinstance(part, Const):
            pieces[-1].append(part)
            continue
        for i, text in enumerate(_SEPARATOR.split(part.text or "")):
            if i % 2:
                separators += text
                pieces.append([])
            elif encoded(plain := unquote(text)) == text:
                pieces[-1].append(Const(plain))
            else:
                return None
    return SqlTerm(Frame(Sort.IRI, separators), tuple(map(concat, pieces)))


def encoded(text: str) -> str:
    """Return the text percent-encoded, as a template puts it into an IRI.

    >>> encoded("é/1 2")
    'é%2F1%202'
    """
    return SPECIAL.sub(lambda found: quote(found[0], safe=""), text)


def same_term(one: SqlTerm, other: SqlTerm) -> Value:
    """Return the condition that two terms are the same. It is FALSE if they never are."""
    if one.frame == other.frame:
        pairs = zip(one.pieces, other.pieces, strict=True)
        return all_of(same_text(a, b) for a, b in pairs if a != b or type(a) is not Const)
    if {one.frame.sort, other.frame.sort} != {Sort.IRI, Sort.WHOLE_IRI}:
        return FALSE
    whole = one if one.frame.sort is Sort.WHOLE_IRI else other
    # A constant is a WHOLE_IRI only if no template can give it.
    return same_text(text_of(one), text_of(other)) if whole.values else FALSE


def text_of(term: SqlTerm) -> Value:
    """Return an IRI's text, or a literal's lexical form."""
    if term.frame.sort is not Sort.IRI:
        return term.pieces[0]
    parts: list[Value] = []
    for separator, piece in zip(("", *term.frame.separators), term.pieces, strict=True):
        parts += [Const(separator), *map(_encoded_value, operands(piece, Op.CONCAT))]
    return concat(parts)


def start_of(term: SqlTerm) -> str:
    """Return the constant start of a term, for a quick test of whether two terms can be equal.

    The result is a mark for the term's kind, then its text up to the first part that varies by row.
    The template `http://ex.org/{id}` gives `<http://ex.org/`. If the whole term is constant, a NUL
    character ends the result. Two terms can be equal only if one result is a prefix of the other.
    """
    frame = term.frame
    start, middle, _ = taken_apart(text_of(term))
    mark = "<" if frame.is_iri else f"{frame.sort.name} {frame.datatype} {frame.language} "
    return mark + start + ("" if middle else "\0")


def _encoded_value(value: Value) -> Value:
    if isinstance(value, Const):
        return Const(encoded(value.text or ""))
    return value if value.kind in _NEVER_ENCODED else Call(Op.ENCODED, (as_text(value),), Kind.TEXT)
