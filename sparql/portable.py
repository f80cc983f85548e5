"""Finds the patterns and FILTER tests that are *portable*: all triple stores agree on them.

`portable_pattern` rewrites a pattern so that an endpoint's solutions can be used as they are.
`portable` rewrites one test, and may loosen it, so the endpoint's results must be filtered again
locally.
"""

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
    conjunction,
)
from sparql.common_regex import END, common_regex
from sparql.terms import (
    XSD,
    Term,
    is_hidden,
    is_iri,
    is_literal,
    is_variable,
    literal,
    split_literal,
)
from sparql.trees import bottom_up, expressions, map_expressions, operands, tested_patterns, walk

TESTED = "?_"  # the variable of a portable test
_STANDARD = BGP | Project | Distinct | Join | Union | LeftJoin | Minus | Filter | Values
_DETERMINED = ("COUNT", "SUM", "AVG", "MIN", "MAX")  # whatever the order of the rows
_KINDS = ("BOUND", "ISIRI", "ISBLANK", "ISLITERAL")
_ON_TERMS = (*_KINDS, "=", "!=", "SAMETERM", "IN")
_SEARCHES = ("CONTAINS", "STRSTARTS", "STRENDS")
CASE_MAPPINGS = ("LCASE", "UCASE")  # alike only on the stores that map all of Unicode


def portable_pattern(pattern: Pattern) -> Pattern:
    """Rewrite a pattern's FILTER conditions to forms that every triple store evaluates alike.

    `is_portable` must be true of the pattern.
    """

    def with_tests(node: Pattern) -> Pattern:
        if not isinstance(node, Filter | LeftJoin):
            return node
        return map_expressions(node, lambda test: _exact(test) or test)

    return bottom_up(pattern, with_tests)


def is_portable(pattern: Pattern) -> bool:
    """Return whether all triple stores give the same solutions for the pattern.

    They may still write a literal differently, such as 2.5 for 2.50. The result is False if an
    EXISTS reads a variable that only a neighbouring group binds, since Oxigraph would let the
    EXISTS see that binding.
    """
    nodes, bound = list(walk(pattern)), set(_bound(pattern))
    for node in nodes:
        sides = operands(node)[: 2 if isinstance(node, LeftJoin) else 1]
        loose = bound.difference(*(side.certain for side in sides))
        if any(loose.intersection(tested.variables) for tested in tested_patterns(node)):
            return False
    return all(map(_is_evaluated_alike, nodes))


def _bound(node: Pattern) -> Iterator[Term]:
    """Yield the variables in scope of the operator and of each operator below it."""
    yield from node.variables
    for part in operands(node):
        yield from _bound(part)


def _is_evaluated_alike(node: Pattern) -> bool:
    """Return whether all stores evaluate this one operator alike, whatever lies below it."""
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
    if isinstance(node, Slice):
        return not node.per
    if isinstance(node, Project):
        return set(node.header) <= set(node.pattern.variables)
    return isinstance(node, _STANDARD) and all(map(_exact, expressions(node)))


def _exact(test: Expression) -> Expression | None:
    """Return an equivalent test that every store evaluates alike, or None if none is known.

    The new test may be false where the given test is an error, so it must not be negated.
    """
    if not isinstance(test, Call):
        return test if isinstance(test, Exists) and isinstance(test.pattern, BGP) else None
    if test.function in ("&&", "||"):
        parts = [part for part in map(_exact, test.args) if part]
        return Call(test.function, tuple(parts)) if len(parts) == len(test.args) else None
    if test.function == "!":
        (inner,) = test.args
        is_kind = isinstance(inner, Call) and inner.function in _KINDS and _exact(inner)
        return test if is_kind else None
    if test.function in ("REGEX", *_SEARCHES):
        return _exact_search(test)
    terms = [arg for arg in test.args if isinstance(arg, str)]
    if len(terms) == len(test.args) > 0 and all(map(is_iri, terms[1:])):
        return test if test.function in _ON_TERMS else None
    if not portable(test):
        return None
    tested, constant = test.args
    if test.function == "=" and isinstance(tested, Call):
        # Language tags are held in lower case here, and as they were written in some stores.
        is_lower = str(constant).islower()
        return Call("=", (Call("LCASE", (tested,)), constant)) if is_lower else None
    if test.function in (">", ">="):  # Jena takes NaN for the greatest number
        return conjunction([test, Call("!=", (Call("STR", (tested,)), '"NaN"'))])
    return test


def _exact_search(test: Call) -> Expression | None:
    """Rewrite a text search, such as REGEX or CONTAINS, so that all triple stores agree on it.

    Return None if no such form is known.
    """
    text, *given = test.args
    constants = [arg for arg in given if isinstance(arg, str) and _is_simple_literal(arg)]
    name, guards = text, []
    while isinstance(name, Call) and name.function in ("STR", *CASE_MAPPINGS):
        if name.function == "STR":  # Jena gives the label of a blank node, where SPARQL fails
            guards.append(Call("!", (Call("ISBLANK", name.args),)))
        name = name.args[0]
    if not (isinstance(name, str) and is_variable(name)) or constants != given:
        return None
    if not guards:  # Jena also searches the datatypes that are derived from xsd:string
        is_string = Call("=", (Call("DATATYPE", (name,)), f"<{XSD}string>"))
        guards.append(Call("||", (Call("!=", (Call("LANG", (name,)), '""')), is_string)))
    sought, *flags = (split_literal(constant)[0] for constant in constants)
    if not sought:  # Virtuoso says that no text contains the empty string
        return None
    if test.function == "REGEX":
        if not (common := common_regex(sought, "".join(flags))):
            return None
        text = Call("CONCAT", (text, literal(END))) if common.needs_end else text
        test = Call("REGEX", (text, literal(common.pattern)))
    return conjunction([*guards, test])


def _is_simple_literal(term: Term) -> bool:
    return is_literal(term) and not any(split_literal(term)[1:])


def portable(test: Call) -> Call | None:
    """Loosen the FILTER `test` to one that all triple stores evaluate alike, or return None.

    The new test accepts every literal that `test` accepts, and maybe more. Its variable is always
    the placeholder `?_` (`TESTED`).

    A text search gets STR around the variable, since Virtuoso fails if a string function meets a
    number. A search for "" gives None, since Virtuoso never finds "".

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
    is_plain = re.fullmatch(r'"[\w .,:-]+"', constant, re.ASCII)
    if test.function in _SEARCHES and is_plain:
        return Call(test.function, (Call("STR", (TESTED,)), constant))
    return None


def _language(function: str, variable: Expression, tag: Expression) -> Call | None:
    """Rewrite `LANG(?x) = "en"`, or its LANGMATCHES form, as `LANGMATCHES(LANG(?_), "en")`.

    `?_` is the placeholder `TESTED`. Return None for any other test. Unlike `=`, LANGMATCHES does
    not depend on whether a triple store keeps its language tags in upper or lower case.
    """
    is_tag = isinstance(tag, str) and re.fullmatch(r'"[A-Za-z]+(-[A-Za-z0-9]+)*"', tag)
    fits = is_tag and isinstance(variable, str) and function in ("=", "LANGMATCHES")
    return Call("LANGMATCHES", (Call("LANG", (TESTED,)), tag)) if fits else None
