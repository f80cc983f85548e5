"""The tests on one variable that every store decides alike, and that can be sent to any."""

import re

from sparql.algebra import Call
from sparql.terms import XSD, is_literal, is_variable, split_literal


def portable(test: Call) -> str | None:
    """The test's text, with `?_` for its variable; None if stores may differ on it.

    >>> portable(Call("CONTAINS", ("?x", '"a b"')))
    'CONTAINS(?_, "a b")'
    """
    if len(test.args) != 2:
        return None
    variable, constant = test.args
    if not (isinstance(variable, str) and is_variable(variable)):
        return None
    if not (isinstance(constant, str) and is_literal(constant)):
        return None
    text, datatype, _ = split_literal(constant)
    if test.function in ("<", "<=", "=", ">=", ">"):
        is_small = datatype == XSD + "integer" and re.fullmatch(r"[+-]?[0-9]{1,9}", text)
        return f"(?_ {test.function} {text})" if is_small else None
    is_plain = re.fullmatch(r'"[\w .,:-]*"', constant, re.ASCII)
    searches = test.function in ("STRSTARTS", "STRENDS", "CONTAINS")
    return f"{test.function}(?_, {constant})" if searches and is_plain else None
