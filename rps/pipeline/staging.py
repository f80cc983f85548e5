"""Evaluates first the parts of a query that give the endpoints values to look up."""

from collections.abc import Callable

from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Extend,
    Graph,
    Group,
    Join,
    Pattern,
    Project,
    Slice,
    Values,
    join,
)
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import relaxed
from sparql.terms import Row, Term, is_blank, is_variable
from sparql.trees import expressions, is_volatile, operands, subexpressions, walk, with_operands

_MOST = 50_000  # values that are worth writing into the query


class _Staged(Join):
    """A BIND and its values."""


def staged(
    pattern: Pattern, solve: Callable[[Pattern], list[Row]], is_spelt: Callable[[Term], bool]
) -> Pattern:
    """A subquery with a LIMIT becomes VALUES, and a BIND that patterns read is joined with some.

    `is_spelt` says if a variable has a row for each spelling, as one of VALUES has.
    """
    read = {name for node in walk(pattern) if isinstance(node, BGP) for name in node.variables}

    def visit(node: Pattern, hinted: Pattern) -> Pattern:
        is_inner = node is not pattern and isinstance(node, Slice) and node.length is not None
        if is_inner and all(map(is_spelt, node.variables)) and (rows := _rows(node, solve)):
            return rows
        if isinstance(node, Graph | _Staged) or not operands(node):
            return node
        pairs = zip(operands(node), operands(hinted), strict=True)
        node = with_operands(node, [visit(*pair) for pair in pairs])
        if isinstance(node, Extend) and node.variable in read and _is_repeatable(node):
            narrow = join([*_bounds(hinted), node])
            rows = _rows(Distinct(Project(narrow, (node.variable,))), solve)
            return _Staged((node, rows)) if rows and rows.certain else node
        return node

    return visit(pattern, push_bindings(pattern))


def _rows(node: Pattern, solve: Callable[[Pattern], list[Row]]) -> Values | None:
    rows = solve(node)
    is_fit = len(rows) <= _MOST and not any(is_blank(t) for row in rows for t in row if t)
    return Values(node.variables, tuple(rows)) if is_fit else None


def _is_repeatable(node: Extend) -> bool:
    """Whether it computes its values, and would compute the same ones again."""
    own = (expression for part in walk(node) for expression in expressions(part))
    parts = (part for expression in own for part in subexpressions(expression))
    is_timed = any(isinstance(part, Call) and part.function == "NOW" for part in parts)
    is_chosen = any(isinstance(part, Slice | Group) for part in walk(node))
    varies = any(is_volatile(one) for part in walk(node) for one in expressions(part))
    is_constant = isinstance(node.expression, str) and not is_variable(node.expression)
    return not (is_timed or is_chosen or varies or is_constant)


def _bounds(hinted: Pattern) -> list[Values]:
    """What the rest of the query requires of its variables."""
    choices = relaxed(hinted)
    bounds = choices[0].bounds if len(choices) == 1 else ()
    own = (bound for bound in bounds if bound[0] in hinted.certain)
    return [Values((name,), tuple((term,) for term in terms)) for name, terms in own]
