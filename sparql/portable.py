"""The tests on one variable that every store decides alike, and that can be sent to any."""

import re

from sparql.algebra import Call, Expression
from sparql.terms import XSD, is_literal, is_variable, split_literal


def portable(test: Call) -> str | None:
    """A test that each literal passes if it passes this one, with `?_` for its variable.

    None if stores may differ on it. Virtuoso fails if a string function meets a number.

    >>> portable(Call("CONTAINS", ("?x", '"a b"')))
    'CONTAINS(STR(?_), "a b")'
    """
    if len(test.args) != 2:
        return None
    variable, constant = test.args
    if isinstance(variable, Call) and variable.function == "LANG":
        return _language(test.function, variable.args[0], constant)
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
    return f"{test.function}(STR(?_), {constant})" if searches and is_plain else None


def _language(function: str, variable: Expression, tag: Expression) -> str | None:
    is_tag = isinstance(tag, str) and re.fullmatch(r'"[A-Za-z]+(-[A-Za-z0-9]+)*"', tag)
    fits = is_tag and isinstance(variable, str) and function in ("=", "LANGMATCHES")
    return f"LANGMATCHES(LANG(?_), {tag})" if fits else None
