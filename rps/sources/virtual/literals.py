"""Finds SQL values for literals, so that a database can compare them as SPARQL does."""

from decimal import Decimal
from typing import NamedTuple

from rps.sources.databases.database import Kind
from rps.sources.databases.lexical import CONVERTERS, is_usual_form
from rps.sources.virtual.sql import (
    TRUE,
    Call,
    Const,
    Op,
    Value,
    all_of,
    any_of,
)
from rps.sources.virtual.terms import Frame, Sort, SqlTerm
from rps.sources.virtual.texts import as_text, same_text
from sparql.datatypes import BOOLEAN, DATE, DATE_TIME, DECIMAL, FLOATING, INTEGERS, STRING, value_of
from sparql.terms import XSD, literal

NUMBER = "number"
DOUBLE = FLOATING[1]

# The datatypes for dates, each with the kinds of SQL value that give valid literals of it.
_MOMENTS = {DATE: (Kind.DATE,), DATE_TIME: (Kind.DATE_TIME, Kind.INSTANT)}
_EXACT_AS_DOUBLE = 2**53


class Typed(NamedTuple):
    """A literal's value as a SQL expression, for use in comparisons.

    `space` names the kind of value, such as "number". Only values of the same kind can be compared.
    """

    space: str
    value: Value
    is_valid: Value = TRUE  # the condition that the literal is not ill-typed
    is_ordered: Value = TRUE  # the condition that the literal is valid and not NaN
    is_double: bool = False


def family_of(frame: Frame) -> str:
    """Return the name of the group of datatypes that a literal can be compared with by value.

    All numeric datatypes give "number", a language tag gives a name like "@en", and any other
    datatype gives its own IRI. `frame` has the literal's datatype and language.
    """
    name = frame.datatype or STRING
    is_number = name in (DECIMAL, *FLOATING) or name.removeprefix(XSD) in INTEGERS
    return f"@{frame.language}" if frame.language else NUMBER if is_number else name


def typed(term: SqlTerm) -> Typed | None:
    """Return the SQL by which to compare the literal `term` by value, as a number or a date, say.

    Return None if the term is not a literal, or if SQL cannot compare it by value.
    """
    if term.frame.sort is not Sort.LITERAL:
        return None
    (piece,), name, family = term.pieces, term.frame.datatype, family_of(term.frame)
    if name is None:
        return Typed(family, as_text(piece))
    if isinstance(piece, Const):
        return _constant(piece.text or "", name, family)
    ordinary = Call(Op.IS_ORDINARY, (piece,))
    if piece.kind in _MOMENTS.get(name, ()):
        return Typed(piece.kind.name, piece, ordinary, ordinary)
    if name == BOOLEAN and piece.kind is Kind.BOOLEAN:
        return Typed(family, piece)
    return _number(piece, name) if family == NUMBER else None


def comparable(one: Typed, other: Typed) -> tuple[Value, Value]:
    """Return the SQL values of two literals, converted so that SQL can compare them.

    If either is a double, both are compared as doubles. The exception is an integer against a small
    constant, which needs no cast and so can use an index.
    """
    if not (one.is_double or other.is_double):
        return one.value, other.value
    left, right = as_double(one.value), as_double(other.value)
    # Against a small constant, an integer needs no cast to double, so its index can be used.
    if one.value.kind is Kind.INTEGER and (bound := _as_decimal(right)):
        return one.value, bound
    if other.value.kind is Kind.INTEGER and (bound := _as_decimal(left)):
        return bound, other.value
    return left, right


def as_double(number: Value) -> Value:
    if isinstance(number, Const):
        return Const(CONVERTERS[Kind.DOUBLE](number.text or ""), Kind.DOUBLE)
    return number if number.kind is Kind.DOUBLE else Call(Op.AS_DOUBLE, (number,), Kind.DOUBLE)


def _as_decimal(double: Value) -> Const | None:
    """Return a small constant double as a decimal, and None for any other value."""
    if not isinstance(double, Const) or not abs(float(double.text or "")) < _EXACT_AS_DOUBLE:
        return None
    text = CONVERTERS[Kind.PLAIN_DOUBLE](double.text or "")
    return Const(text, Kind.DECIMAL) if is_usual_form(text, Kind.DECIMAL) else None


def _number(piece: Value, name: str) -> Typed | None:
    ordinary = TRUE if piece.kind is Kind.INTEGER else Call(Op.IS_ORDINARY, (piece,))
    if name == DOUBLE and piece.kind in (Kind.INTEGER, Kind.DOUBLE):
        return Typed(NUMBER, piece, TRUE, ordinary, is_double=True)
    if name == DOUBLE and piece.kind is Kind.DECIMAL:
        is_valid = any_of([ordinary, same_text(piece, Const("NaN"))])
        return Typed(NUMBER, piece, is_valid, ordinary, is_double=True)
    if name == DECIMAL and piece.kind in (Kind.INTEGER, Kind.DECIMAL):
        return Typed(NUMBER, piece, ordinary, ordinary)
    if piece.kind is not Kind.INTEGER or name.removeprefix(XSD) not in INTEGERS:
        return None
    least, most = INTEGERS[name.removeprefix(XSD)]
    bounds: list[tuple[Value, Value]] = []
    bounds += [] if least is None else [(Const(str(least), Kind.INTEGER), piece)]
    bounds += [] if most is None else [(piece, Const(str(most), Kind.INTEGER))]
    is_valid = all_of(Call(Op.AT_MOST, pair) for pair in bounds)
    return Typed(NUMBER, piece, is_valid, is_valid)


def _constant(text: str, name: str, family: str) -> Typed | None:
    value = value_of(literal(text, name))
    if value.space == DECIMAL and text == text.strip():
        plain = CONVERTERS[Kind.DECIMAL](f"{Decimal(str(value.content)):f}")
        forms = [(NUMBER, "0" if plain == "-0" else plain, Kind.DECIMAL)]
    elif value.space == DOUBLE and text == text.strip():
        forms = [(NUMBER, CONVERTERS[Kind.DOUBLE](text), Kind.DOUBLE)]
    elif value.space == BOOLEAN and text == text.strip():
        forms = [(family, "true" if value.content else "false", Kind.BOOLEAN)]
    else:
        forms = [(kind.name, text, kind) for kind in _MOMENTS.get(name, ())]
    usual = ((space, Const(own, kind)) for space, own, kind in forms if is_usual_form(own, kind))
    return next(
        (Typed(space, own, is_double=own.kind is Kind.DOUBLE) for space, own in usual), None
    )
