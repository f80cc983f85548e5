"""Numbers of any size, and ABS, CEIL, FLOOR and ROUND on them. An error is a ValueError."""

import math
import struct
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_DOWN, ROUND_HALF_UP, Decimal
from typing import NamedTuple

from sparql.datatypes import INTEGERS, value_of
from sparql.terms import XSD, Term, is_literal, literal, split_literal

FLOATING = ("float", "double")


class Number(NamedTuple):
    """A number, and the local name of its datatype: integer, decimal, float or double."""

    value: Decimal  # exact, also for a float or a double
    type: str

    @property
    def shortest(self) -> Decimal:
        """Return the decimal with the fewest digits that reads back as this number."""
        if self.type not in FLOATING or not self.value.is_finite():
            return self.value
        real = float(self.value)
        if self.type == "double":
            return Decimal(repr(real))
        texts = (f"{real:.{digits}e}" for digits in range(9))
        return Decimal(next(text for text in texts if single(float(text)) == real))

    @property
    def text(self) -> str:
        """Return the lexical form, which has no exponent and no needless zero."""
        if not self.value.is_finite():
            return str(self.value).replace("Infinity", "INF")
        if not self.value and self.type not in FLOATING:
            return "0"
        digits = f"{self.shortest:f}"
        return digits.rstrip("0").rstrip(".") if "." in digits else digits

    @property
    def term(self) -> Term:
        return literal(self.text, XSD + self.type)


def number_of(term: Term) -> Number:
    """Return the number that a numeric literal stands for."""
    datatype = split_literal(term)[1] if is_literal(term) else None
    name = (datatype or "").removeprefix(XSD)
    name = "integer" if name in INTEGERS else name
    if name not in ("integer", "decimal", *FLOATING):
        raise ValueError(term)
    if name == "float":  # a float that is too large is infinite
        double = number_of(literal(split_literal(term)[0], XSD + "double"))
        return Number(Decimal(single(float(double.value))), name)
    space, content, _ = value_of(term)
    if not space:
        raise ValueError(term)
    assert isinstance(content, int | float | str | Decimal)
    return Number(Decimal(content), name)


def single(real: float) -> float:
    """Round a double to single precision."""
    try:
        return float(struct.unpack("<f", struct.pack("<f", real))[0])
    except OverflowError:
        return math.copysign(math.inf, real)


def half_up(value: Decimal) -> Decimal:
    """Round to a whole number, and a half towards positive infinity."""
    return value.to_integral_value(ROUND_HALF_DOWN if value.is_signed() else ROUND_HALF_UP)


def _keeping_type(change: Callable[[Decimal], Decimal]) -> Callable[[Term], Term]:
    def apply(term: Term) -> Term:
        number = number_of(term)
        return Number(change(number.value), number.type).term

    return apply


absolute = _keeping_type(Decimal.copy_abs)
ceiling = _keeping_type(lambda value: value.to_integral_value(ROUND_CEILING))
floor = _keeping_type(lambda value: value.to_integral_value(ROUND_FLOOR))
rounded = _keeping_type(half_up)
