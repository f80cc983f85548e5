"""The operators and tests that every store decides alike, and that can be sent to any."""

import re
from collections.abc import Iterator

from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Exists,
    Expression,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Slice,
    Union,
    Values,
)
from sparql.terms import XSD, Term, is_hidden, is_iri, is_literal, is_variable, split_literal
from sparql.trees import expressions, operands, tested_patterns, walk

TESTED = "?_"  # the variable of a portable test
_STANDARD = BGP | Project | Distinct | Slice | Join | Union | LeftJoin | Minus | Filter | Values
_DETERMINED = ("COUNT", "SUM", "AVG", "MIN", "MAX")  # whatever the order of the rows
_KINDS = ("BOUND", "ISIRI", "ISBLANK", "ISLITERAL")
_ON_TERMS = (*_KINDS, "=", "!=", "SAMETERM", "IN")
_SEARCHES = ("REGEX", "CONTAINS", "STRSTARTS", "STRENDS")
_PLAIN_TEXT = re.compile(r'"[\w .,:/#^$|*+?()\[\]-]*"')


def is_portable(pattern: Pattern) -> bool:
    """Whether all stores evaluate it alike, but for how they spell literals.

    Oxigraph lets EXISTS see a variable that only a neighbouring group binds.
    """
    nodes, bound = list(walk(pattern)), set(_bound(pattern))
    for node in nodes:
        sides = operands(node)[: 2 if isinstance(node, LeftJoin) else 1]
        loose = bound.difference(*(side.certain for side in sides))
        if any(loose.intersection(tested.variables) for tested in tested_patterns(node)):
            return False
    return all(map(_is_evaluated_alike, nodes))


def _bound(node: Pattern) -> Iterator[Term]:
    yield from node.variables
    for part in operands(node):
        yield from _bound(part)


def _is_evaluated_alike(node: Pattern) -> bool:
    if isinstance(node, BGP):
        return bool(node.variables) and not node.paths
    if isinstance(node, Values):
        return bool(node.rows) and all(term and is_iri(term) for row in node.rows for term in row)
    if isinstance(node, Group):
        is_fixed = all(each.function in _DETERMINED for each in node.aggregations)
        counted = {operand for each in node.aggregations for operand in each.operands}
        is_plain = not any(each.star and each.distinct for each in node.aggregations)
        return is_fixed and is_plain and {*counted, *node.keys} <= node.pattern.certain
    if isinstance(node, Extend):
        return isinstance(node.expression, str) and is_hidden(node.expression)  # an aggregate
    if isinstance(node, Project):
        return set(node.header) <= set(node.pattern.variables)
    return isinstance(node, _STANDARD) and all(map(_is_decided_alike, expressions(node)))


def _is_decided_alike(test: Expression) -> bool:
    if not isinstance(test, Call):
        return isinstance(test, Exists) and isinstance(test.pattern, BGP)
    if test.function in ("&&", "||"):
        return all(map(_is_decided_alike, test.args))
    if test.function == "!":
        (inner,) = test.args
        return isinstance(inner, Call) and inner.function in _KINDS and _is_decided_alike(inner)
    if _searches_text(test):
        return True
    terms = [arg for arg in test.args if isinstance(arg, str)]
    is_about_iris = len(terms) == len(test.args) > 0 and all(map(is_iri, terms[1:]))
    return (is_about_iris and test.function in _ON_TERMS) or portable(test) is not None


def _searches_text(test: Call) -> bool:
    """For plain words, or by a regular expression that all dialects read alike."""
    if test.function not in _SEARCHES or not all(isinstance(arg, str) for arg in test.args[1:]):
        return False
    text, *given = test.args
    while isinstance(text, Call) and text.function in ("STR", "LCASE", "UCASE"):
        text = text.args[0]
    return isinstance(text, str) and all(_PLAIN_TEXT.fullmatch(str(arg)) for arg in given)


def portable(test: Call) -> Call | None:
    """Return a test that each literal passes if it passes this one, with `TESTED` as its variable.

    Returns None if stores may differ on it. Virtuoso fails if a string function meets a number.

    >>> portable(Call("CONTAINS", ("?x", '"a b"'))).args[0]
    Call(function='STR', args=('?_',), distinct=False)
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
        return Call(test.function, (TESTED, constant)) if is_small else None
    is_plain = re.fullmatch(r'"[\w .,:-]*"', constant, re.ASCII)
    searches = test.function in ("STRSTARTS", "STRENDS", "CONTAINS")
    return (
        Call(test.function, (Call("STR", (TESTED,)), constant)) if searches and is_plain else None
    )


def _language(function: str, variable: Expression, tag: Expression) -> Call | None:
    is_tag = isinstance(tag, str) and re.fullmatch(r'"[A-Za-z]+(-[A-Za-z0-9]+)*"', tag)
    fits = is_tag and isinstance(variable, str) and function in ("=", "LANGMATCHES")
    return Call("LANGMATCHES", (Call("LANG", (TESTED,)), tag)) if fits else None
