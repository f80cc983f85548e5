"""Casts to numbers, booleans and strings (Functions and Operators 3.1, section 19).

Each cast raises ValueError where SPARQL has an error.
"""

import re
from collections.abc import Callable
from decimal import ROUND_DOWN, Decimal
from functools import partial

from sparql.datatypes import BOOLEAN, INTEGERS, STRINGS, value_of
from sparql.terms import XSD, Term, iri_text, is_iri, literal, split_literal
from sparql.xpath.numbers import FLOATING, Number, number_of, single

_TEXTS = (None, *(XSD + name for name in STRINGS))  # the datatypes that are cast as strings


def to_number(name: str, term: Term) -> Term:
    """Cast to the numeric datatype with this local name.

    >>> split_literal(to_number("int", '" 012 "'))[0]
    '12'
    """
    source = _numeric(term, name)
    if name in FLOATING:
        real = float(source.value)
        return Number(Decimal(single(real) if name == "float" else real), name).term
    if not source.value.is_finite():
        raise ValueError(term)
    if name == "decimal":
        return Number(source.shortest, name).term
    whole = literal(Number(source.value.to_integral_value(ROUND_DOWN), "integer").text, XSD + name)
    number_of(whole)  # fails outside the range of the datatype
    return whole


def to_boolean(term: Term) -> Term:
    """Cast to xsd:boolean. Of the numbers, zero and NaN are false."""
    value = _numeric(term, "boolean").value
    return literal("true" if value and not value.is_nan() else "false", BOOLEAN)


def to_string(term: Term) -> Term:
    """Cast to xsd:string. A number or a boolean gives its canonical form."""
    if is_iri(term):
        return literal(iri_text(term))
    text, datatype, _ = split_literal(term)
    try:
        if datatype == BOOLEAN:
            return literal(split_literal(to_boolean(term))[0])
        return literal(_canonical(number_of(term)))
    except ValueError:
        return literal(text)


def to_text_type(name: str, term: Term) -> Term:
    """Cast to xsd:anyURI, or to a datatype that is derived from xsd:string."""
    text = re.sub("[\t\n\r]", " ", split_literal(to_string(term))[0])
    if name != "normalizedString":
        text = " ".join(filter(None, text.split(" ")))
    if name in STRINGS and not re.fullmatch(STRINGS[name], text):
        raise ValueError(term)
    return literal(text, XSD + name)


def _numeric(term: Term, name: str) -> Number:
    """Return the value of a number, a boolean, or a string that is read as the datatype `name`."""
    if is_iri(term):
        raise ValueError(term)
    text, datatype, language = split_literal(term)
    if datatype in _TEXTS and not language:
        term, datatype = literal(text, XSD + name), XSD + name
    if datatype == BOOLEAN and (truth := value_of(term)).space:
        return Number(Decimal(bool(truth.content)), "integer")
    return number_of(term)


def _canonical(number: Number) -> str:
    """Return XPath's text for a number: a very large or small double has an exponent."""
    size = number.shortest.copy_abs()
    is_plain = number.type not in FLOATING or not size.is_finite() or not size
    if is_plain or Decimal("1e-6") <= size < 10**6:
        return number.text
    digits, _, exponent = f"{number.shortest.normalize():E}".partition("E")
    return f"{digits if '.' in digits else digits + '.0'}E{int(exponent)}"


CASTS: dict[str, Callable[[Term], Term]] = {
    **{name: partial(to_number, name) for name in (*INTEGERS, "decimal", *FLOATING)},
    **{name: partial(to_text_type, name) for name in (*STRINGS, "anyURI")},
    "boolean": to_boolean,
    "string": to_string,
}
