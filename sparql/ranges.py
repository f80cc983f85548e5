"""Writes an OWL data range as a FILTER expression, so that a store can test it."""

from collections.abc import Iterable

from sparql.algebra import Call, Expression
from sparql.datatypes import (
    BOOLEAN,
    DATE,
    DATE_TIME,
    DECIMAL,
    FLOATING,
    LANG_STRING,
    STRING,
    STRINGS,
    WHOLE,
    Range,
    value_of,
)
from sparql.terms import XSD, Term, literal, split_literal

_BOUNDS = {"minInclusive": ">=", "minExclusive": ">", "maxInclusive": "<=", "maxExclusive": "<"}
_LENGTHS = {"length": "=", "minLength": ">=", "maxLength": "<="}
_FALSE = literal("false", BOOLEAN)


def in_range(name: Term, wanted: Range) -> Expression:
    """Return a FILTER test that variable `name` has a value in the OWL data range `wanted`.

    For any other value, the test gives false or an error.
    """
    if wanted.kind == "space":
        facets = (_facet(name, *facet) for facet in wanted.facets)
        return _joined("&&", [_in_space(name, wanted.space), *facets])
    if wanted.kind == "one of":
        return _joined("||", [_equals(name, term) for term in wanted.terms] or [_FALSE])
    parts = [in_range(name, part) for part in wanted.parts]
    if wanted.kind == "not":
        outside = Call("!", (Call("COALESCE", (*parts, _FALSE)),))
        return _joined("&&", [Call("ISLITERAL", (name,)), outside])
    return _joined("&&" if wanted.kind == "and" else "||", parts or [_FALSE])


def _in_space(name: Term, space: str) -> Expression:
    """Return a FILTER test that variable `name` has a datatype of the family `space`.

    A family is an OWL value space: that of xsd:decimal, for example, includes the integer types.
    """

    def among(names: Iterable[str], operator: str = "IN") -> Call:
        return Call(operator, (Call("DATATYPE", (name,)), *(f"<{one}>" for one in names)))

    if space == DECIMAL or space in FLOATING:
        own = among(FLOATING, "NOT IN") if space == DECIMAL else among([space])
        return _joined("&&", [Call("ISNUMERIC", (name,)), own])
    if space == LANG_STRING:
        return Call("!=", (Call("LANG", (name,)), literal("")))
    if space == STRING:
        return among([STRING, *(XSD + local for local in STRINGS)])
    if space == DATE_TIME:
        return among([space, space + "Stamp"])
    return among([space])


def _facet(name: Term, facet: str, term: Term) -> Expression:
    """Return a test that the variable's value meets one facet, such as `minInclusive`."""
    if facet == WHOLE:
        return Call("=", (name, Call("FLOOR", (name,))))
    if facet in _BOUNDS:
        return Call(_BOUNDS[facet], (name, term))
    text = Call("STR", (name,))
    if facet in _LENGTHS:
        return Call(_LENGTHS[facet], (Call("STRLEN", (text,)), term))
    return Call("REGEX", (text, literal(f"^({split_literal(term)[0]})$")))


def _equals(name: Term, term: Term) -> Expression:
    """Return a test that the variable has the literal's value, as OWL compares values."""
    value = value_of(term)
    if value.space == STRING:
        text = Call("=", (Call("STR", (name,)), literal(str(value.content))))
        return _joined("&&", [text, _in_space(name, STRING)])
    if value.space in (DECIMAL, *FLOATING) and value.content != "NaN":
        return _joined("&&", [Call("=", (name, term)), _in_space(name, value.space)])
    return Call("=" if value.space in (BOOLEAN, DATE, DATE_TIME) else "SAMETERM", (name, term))


def _joined(operator: str, parts: list[Expression]) -> Expression:
    """Return the parts joined by `&&` or `||`, with nested uses of that operator flattened."""
    flat = [
        inner
        for part in parts
        for inner in (part.args if isinstance(part, Call) and part.function == operator else [part])
    ]
    return Call(operator, tuple(flat)) if flat[1:] else flat[0]
