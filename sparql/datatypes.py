"""The values of literals, and data ranges (sets of values), as in OWL 2 Syntax, section 4.

Integers and decimals share one value space; floats and doubles each have a separate space.
"""

import json
import re
import struct
from collections.abc import Hashable
from datetime import date
from decimal import Decimal
from functools import lru_cache
from operator import eq, ge, gt, le, lt
from typing import Any, NamedTuple

from sparql.terms import OWL, RDF, XSD, Term, is_literal, literal, split_literal

STRING, LANG_STRING, DECIMAL = XSD + "string", RDF + "langString", XSD + "decimal"
DATE, DATE_TIME, BOOLEAN = XSD + "date", XSD + "dateTime", XSD + "boolean"
FLOATING = XSD + "float", XSD + "double"

_BITS = {"long": 64, "int": 32, "short": 16, "byte": 8}
INTEGERS: dict[str, tuple[int | None, int | None]] = {
    "integer": (None, None),
    "nonNegativeInteger": (0, None),
    "positiveInteger": (1, None),
    "nonPositiveInteger": (None, 0),
    "negativeInteger": (None, -1),
    **{name: (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for name, bits in _BITS.items()},
    **{f"unsigned{name.title()}": (0, 2**bits - 1) for name, bits in _BITS.items()},
}
STRINGS = {
    "normalizedString": r"[^\t\n\r]*",
    "token": r"([^\t\n\r ]+( [^\t\n\r ]+)*)?",
    "language": r"[a-zA-Z]{1,8}(-[a-zA-Z0-9]{1,8})*",
    "NMTOKEN": r"[\w.:-]+",
    "Name": r"[^\d.-][\w.:-]*",
    "NCName": r"[^\d.:-][\w.-]*",
}
BOUNDS = {"minInclusive": ge, "minExclusive": gt, "maxInclusive": le, "maxExclusive": lt}
LENGTHS = {"length": eq, "minLength": ge, "maxLength": le}
WHOLE = "whole"  # the facet that restricts decimals to integers

_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)"
_MOMENT = re.compile(
    r"([0-9]{4})-(\d\d)-(\d\d)(?:T(\d\d):(\d\d):(\d\d(?:\.\d+)?))?(Z|([+-])(\d\d):(\d\d))?"
)
_ZONES = 14 * 3600  # seconds by which a moment with no time zone may be off


class Value(NamedTuple):
    space: str
    content: Hashable
    zoned: bool = False


class Range(NamedTuple):
    """A set of literal values, such as the integers from 1 to 10.

    `kind` says how the set is defined:

    - `space`: the values of the basic type `space` that satisfy `facets`, such as minInclusive.
    - `one of`: the values of the literals `terms`.
    - `and`, `or`, `not`: the intersection, union or complement of the ranges in `parts`.
    """

    kind: str
    space: str = ""
    facets: tuple[tuple[str, Term], ...] = ()
    terms: tuple[Term, ...] = ()
    parts: tuple["Range", ...] = ()

    @property
    def term(self) -> Term:
        """Serialise the range as JSON in a literal, so that a rule can use it as a constant."""
        return literal(json.dumps(self, separators=(",", ":")))


@lru_cache(1 << 12)
def range_of(term: Term) -> Range:
    """Parse the literal that `Range.term` serialised. Raises ValueError on any other term."""

    def read(kind: str, space: str, facets: Any, terms: Any, parts: Any) -> Range:
        pairs = tuple((name, bound) for name, bound in facets)
        return Range(kind, space, pairs, tuple(terms), tuple(read(*part) for part in parts))

    try:
        return read(*json.loads(split_literal(term)[0]))
    except TypeError:
        raise ValueError(f"{term} is no data range") from None


def datatype(name: str, facets: tuple[tuple[str, Term], ...] = ()) -> Range:
    """Return the set of values of a datatype, restricted by `facets` such as minInclusive.

    >>> holds(datatype(XSD + "byte"), literal("2.0", DECIMAL))
    True
    """
    local = name.removeprefix(XSD)
    if local in INTEGERS:
        ends = zip(("minInclusive", "maxInclusive"), INTEGERS[local], strict=True)
        own = [(facet, literal(str(n), XSD + "integer")) for facet, n in ends if n is not None]
        return Range("space", DECIMAL, ((WHOLE, literal("")), *own, *facets))
    if local in STRINGS:
        return Range("space", STRING, (("pattern", literal(STRINGS[local])), *facets))
    if name == RDF + "PlainLiteral":
        return Range("or", parts=(datatype(STRING, facets), datatype(LANG_STRING, facets)))
    wider = {OWL + "real": DECIMAL, OWL + "rational": DECIMAL, DATE_TIME + "Stamp": DATE_TIME}
    return Range("space", wider.get(name, name), facets)


def is_typed(term: Term | None) -> bool:
    """Return whether the term is a literal with an explicit datatype, such as `"1"^^xsd:int`.

    Only such literals can write one value in several ways, such as "1" and "01".
    """
    return term is not None and is_literal(term) and term[-1] == ">"


def value_of(term: Term) -> Value:
    """Return a literal's value. An ill-typed literal, or one of unknown type, equals only itself.

    >>> value_of(literal("02", XSD + "int")) == value_of(literal("2.0", DECIMAL))
    True
    """
    text, name, language = split_literal(term)
    if name is None:
        return Value(LANG_STRING, (text, language)) if language else Value(STRING, text)
    try:
        return _typed(text, name)
    except (ValueError, OverflowError):
        return Value("", term)


def holds(wanted: Range, term: Term) -> bool:
    if not is_literal(term):
        return False
    if wanted.kind == "one of":
        return value_of(term) in map(value_of, wanted.terms)
    if wanted.kind == "space":
        value = value_of(term)
        return value.space == wanted.space and all(_fits(value, *one) for one in wanted.facets)
    verdicts = (holds(part, term) for part in wanted.parts)
    return all(verdicts) if wanted.kind == "and" else any(verdicts) == (wanted.kind == "or")


def includes(wider: Range, narrower: Range) -> bool:
    """Return whether `wider` has all the values of `narrower`, judging by their structure.

    False may also mean that the structure does not show the inclusion.
    """
    if narrower.kind == "one of":
        return all(holds(wider, term) for term in narrower.terms)
    if narrower.kind == "or":
        return all(includes(wider, part) for part in narrower.parts)
    if wider.kind in ("and", "or"):
        verdicts = (includes(part, narrower) for part in wider.parts)
        return all(verdicts) if wider.kind == "and" else any(verdicts)
    if narrower.kind == "and":
        return any(includes(wider, part) for part in narrower.parts)
    if wider.kind != "space" or wider[:2] != narrower[:2]:
        return wider == narrower
    return all(any(_implies(own, one) for own in narrower.facets) for one in wider.facets)


def _implies(own: tuple[str, Term], other: tuple[str, Term]) -> bool:
    alike = own[0][:3] == other[0][:3] and own[0] in BOUNDS and other[0] in BOUNDS
    if alike and own[0].endswith("Exclusive"):
        other = other[0][:3] + "Inclusive", other[1]
    return own == other or (alike and _fits(value_of(own[1]), *other))


def _typed(text: str, name: str) -> Value:
    local, bare = name.removeprefix(XSD), text.strip(" \t\n\r")
    if local in INTEGERS:
        number, (low, high) = int(_matched(r"[+-]?[0-9]+", bare)), INTEGERS[local]
        if (low is not None and number < low) or (high is not None and number > high):
            raise ValueError(text)
        return Value(DECIMAL, number)
    if name == DECIMAL:
        return Value(DECIMAL, Decimal(_matched(_NUMBER, bare)))
    if name in FLOATING:
        real = float(_matched(rf"{_NUMBER}([eE][+-]?[0-9]+)?|[+-]?INF|NaN", bare))
        real = struct.unpack("f", struct.pack("f", real))[0] if local == "float" else real
        return Value(name, "NaN" if bare == "NaN" else real)
    if name == BOOLEAN:
        return Value(name, _matched("true|false|1|0", bare) in ("true", "1"))
    if local in ("date", "dateTime", "dateTimeStamp"):
        return _moment(bare, DATE if name == DATE else DATE_TIME)
    if local in STRINGS:
        return Value(STRING, text)
    return Value(name, bare.upper() if local == "hexBinary" else text)


def _matched(pattern: str, text: str) -> str:
    if not re.fullmatch(pattern, text):
        raise ValueError(text)
    return text


def _moment(text: str, space: str) -> Value:
    found = _MOMENT.fullmatch(text)
    if not found or bool(found[4]) != (space == DATE_TIME):
        raise ValueError(text)
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    east = (int(found[9] or 0) * 60 + int(found[10] or 0)) * (-1 if found[8] == "-" else 1)
    minutes = (date(year, month, day).toordinal() * 24 + hour) * 60 + minute - east
    return Value(space, minutes * 60 + Decimal(found[6] or 0), bool(found[7]))


def _fits(value: Value, facet: str, term: Term) -> bool:
    own: Any = value.content[0] if isinstance(value.content, tuple) else value.content
    if facet == WHOLE:
        return bool(own == int(own))
    if facet == "pattern":
        return isinstance(own, str) and bool(re.fullmatch(split_literal(term)[0], own))
    other = value_of(term)
    bound: Any = other.content
    if isinstance(bound, str | tuple):
        return False
    if facet in LENGTHS:
        return isinstance(own, str) and bool(LENGTHS[facet](len(own), bound))
    if isinstance(own, str) or (DATE in (value.space, other.space) and value.space != other.space):
        return False
    is_open = value.zoned != other.zoned and abs(own - bound) <= _ZONES
    return not is_open and bool(BOUNDS[facet](own, float(bound) if type(own) is float else bound))
