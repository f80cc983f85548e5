"""Tells which literals a triple store may treat as equal. Asked for 2.50, Oxigraph returns 2.5."""

import math
import re
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal

from sparql.datatypes import BOOLEAN, DATE, DATE_TIME, DECIMAL, FLOATING, INTEGERS, value_of
from sparql.terms import XSD, Term, split_literal

# Matches the commonest typed literals, which every store returns as they were written.
STABLE = (
    f'^"(0|-?[1-9][0-9]{{0,8}})"..<{XSD}integer>$'
    f'|^"[0-9]{{4}}(-[0-9]{{2}}-[0-9]{{2}})?"..<{XSD}(date|gYear)>$'
)
_TEMPORAL = re.compile(f"{XSD}(date.*|time|g[A-Z].*|.*[Dd]uration)")
_ROUNDING = 1e-6  # the largest share of a number that a store's rounding changes


def is_stable(term: Term) -> bool:
    """Return whether every triple store is sure to return this typed literal exactly as written.

    That holds for the integer `5`, but not for the decimal `2.50`, which may come back as `2.5`.
    """
    return bool(re.match(STABLE, term)) or not _datatype(term).startswith(XSD)


def is_fraction(term: Term) -> bool:
    """Return whether a typed literal is a decimal, a float or a double, which stores may round."""
    return _datatype(term) in (DECIMAL, *FLOATING)


def meaning(term: Term) -> Hashable:
    """Return a key that literals share if they have the same value and the same datatype.

    All the integer datatypes count as one.
    """
    datatype = _datatype(term)
    is_integer = datatype.startswith(XSD) and datatype.removeprefix(XSD) in INTEGERS
    return is_integer or datatype, value_of(term)


def likeness(term: Term) -> set[Hashable]:
    """Return hash keys for a typed literal. Literals that a store may confuse share a key.

    A store may round a number or a time, and may give a number another datatype.

    >>> double, decimal = f'"1.5e0"^^<{XSD}double>', f'"1.5"^^<{XSD}decimal>'
    >>> bool(likeness(double) & likeness(decimal))
    True
    """
    value, keys = value_of(term), {meaning(term)}
    if value.space in (DECIMAL, *FLOATING):
        with suppress(ValueError, OverflowError):  # infinity, or not a number
            number = float(split_literal(term)[0])
            if number == math.floor(number):
                keys.add(number)
            else:
                keys |= {f"{number * (1 + error):.4e}" for error in (-_ROUNDING, _ROUNDING)}
    elif value.space == DATE_TIME and isinstance(value.content, Decimal):
        keys.add((DATE_TIME, int(value.content)))
    elif value.space not in (DATE, BOOLEAN) and _TEMPORAL.fullmatch(_datatype(term)):
        keys.add("a time whose value is not computed")
    return keys


def _datatype(term: Term) -> str:
    return split_literal(term)[1] or ""
