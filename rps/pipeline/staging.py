"""Evaluates first the parts of a query that give the other parts values to look up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rps.evaluation.aliases import alias_use_of
from rps.pipeline.limiting import may_link
from rps.pipeline.planning import Planning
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
    Query,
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
    """A join of a BIND with a VALUES block that lists the BIND's precomputed results.

    It is a subclass only so that the BIND is not precomputed a second time.
    """


def stage(planning: Planning, query: Query) -> Query:
    """Evaluate some parts of the query early, so that their values narrow what the rest reads.

    A subquery with a LIMIT becomes VALUES. A BIND whose variable a triple pattern uses is joined
    with VALUES of its results.
    """
    task, each = planning.task, alias_use_of(query.pattern).each
    solve = partial(planning.solutions, query)
    pattern = _staged(query.pattern, solve, lambda name: name in each or not may_link(task))
    return replace(query, pattern=pattern)


def _staged(
    pattern: Pattern, solve: Callable[[Pattern], list[Row]], has_aliases: Callable[[Term], bool]
) -> Pattern:
    """Precompute parts of `pattern` with `solve`, and return it with their results as VALUES.

    A subquery with a LIMIT is replaced by its results. A BIND whose variable occurs in a triple
    pattern is joined with its results.

    An IRI in VALUES gives a row for each of its owl:sameAs aliases, which could add rows. So a
    subquery is replaced only if `has_aliases` is true for all its variables: it says that a
    variable gives a row for each alias anyway.
    """
    read = {name for node in walk(pattern) if isinstance(node, BGP) for name in node.variables}

    def visit(node: Pattern, hinted: Pattern) -> Pattern:
        is_inner = node is not pattern and isinstance(node, Slice) and node.length is not None
        if is_inner and all(map(has_aliases, node.variables)) and (rows := as_values(node, solve)):
            return rows
        if isinstance(node, Graph | _Staged) or not operands(node):
            return node
        pairs = zip(operands(node), operands(hinted), strict=True)
        node = with_operands(node, [visit(*pair) for pair in pairs])
        if isinstance(node, Extend) and node.variable in read and _computes(node):
            narrow = join([*_bounds(hinted), node])
            rows = as_values(Distinct(Project(narrow, (node.variable,))), solve)
            return _Staged((node, rows)) if rows and rows.certain else node
        return node

    return visit(pattern, push_bindings(pattern))


def as_values(node: Pattern, solve: Callable[[Pattern], list[Row]]) -> Values | None:
    """Evaluate the pattern `node` with `solve`, and return its solutions as a VALUES block.

    Return None if there are too many rows, or if a row has a blank node.
    """
    rows = solve(node)
    is_fit = len(rows) <= _MOST and not any(is_blank(t) for row in rows for t in row if t)
    return Values(node.variables, tuple(rows)) if is_fit else None


def is_repeatable(node: Pattern) -> bool:
    """Return whether a pattern would have the same solutions if it were evaluated again."""
    own = [expression for part in walk(node) for expression in expressions(part)]
    parts = (part for expression in own for part in subexpressions(expression))
    is_timed = any(isinstance(part, Call) and part.function == "NOW" for part in parts)
    is_chosen = any(isinstance(part, Slice | Group) for part in walk(node))
    return not (is_timed or is_chosen or any(map(is_volatile, own)))


def _computes(node: Extend) -> bool:
    """Return whether a BIND is worth precomputing: it is not a constant, and is deterministic."""
    is_constant = isinstance(node.expression, str) and not is_variable(node.expression)
    return not is_constant and is_repeatable(node)


def _bounds(hinted: Pattern) -> list[Values]:
    """Return a VALUES block for each variable that can take only known constants in a pattern.

    `hinted` is the pattern after the pass `push_bindings`, which finds these constants and records
    them in it.
    """
    choices = relaxed(hinted)
    bounds = choices[0].bounds if len(choices) == 1 else ()
    own = (bound for bound in bounds if bound[0] in hinted.certain)
    return [Values((name,), tuple((term,) for term in terms)) for name, terms in own]
