"""Has live sources evaluate parts of a query, when that moves less data than fetching triples."""

from dataclasses import replace

from rps.integration.task import Task
from rps.pipeline.offering import offered, rows_of
from rps.pipeline.planning import Planning, Solved
from rps.pipeline.pushing_whole import whole_part
from sparql.algebra import (
    Distinct,
    Filter,
    Graph,
    Group,
    Minus,
    OrderBy,
    Pattern,
    Project,
    Query,
    Slice,
    Values,
    modifiers,
    with_rest,
)
from sparql.scope import Demand, demand_of, demands
from sparql.trees import operands, read_by, tested_patterns, walk, with_operands


def push_down(planning: Planning, query: Query) -> Query:
    """Have sources evaluate the parts of the query that they can, and put the rows in as VALUES.

    Each part is first rewritten so that it needs no rules.
    """
    task = planning.task
    if not (task.connections and planning.display.stored_blanks):
        return query
    if query.form != "ASK":
        pattern = _from_the_top(task, query.pattern, demand_of(query), is_alone=True)
        return replace(query, pattern=pattern)
    found = _answered(task, Slice(query.pattern, 0, 1), Demand(), is_alone=True)
    return replace(query, pattern=Solved((), ((),) * len(found.rows))) if found else query


def _from_the_top(task: Task, node: Pattern, demand: Demand, is_alone: bool) -> Pattern:
    """Have sources evaluate the largest subpatterns that they can, and substitute their rows.

    The search goes top down from `node`. `is_alone` says that `node` is not joined with anything. A
    subpattern that is joined with others is sent to a source only if it has few rows: a LIMIT, or
    an aggregate with no GROUP BY. Otherwise it is usually better to let the joins narrow what is
    fetched.
    """
    if is_alone and task.prefers_pushdown and (whole := whole_part(task, node, demand)):
        return whole
    is_small = isinstance(node, Slice) or (isinstance(node, Group) and not node.keys)
    is_worth = (is_small or is_alone) and _reduces(node)
    if is_worth and (rows := _answered(task, node, demand, is_alone)):
        return rows
    if isinstance(node, Slice) and (ranked := _ranked(task, node, is_alone)):
        return ranked
    if isinstance(node, Graph):
        return node
    is_sampled = _is_met_by_a_sample(node) and not task.prefers_pushdown
    is_alone &= not (operands(node)[1:] or tested_patterns(node) or is_sampled)
    asked = zip(operands(node), demands(node, demand), strict=True)
    return with_operands(node, [_from_the_top(task, part, own, is_alone) for part, own in asked])


def _is_met_by_a_sample(node: Pattern) -> bool:
    is_cut = isinstance(node, Slice) and node.length is not None and not modifiers(node).order
    return is_cut and not any(isinstance(part, Group) for part in walk(node))


def _ranked(task: Task, node: Slice, is_alone: bool) -> Pattern | None:
    """Have a source apply an ORDER BY with a LIMIT, so that it sends only the first rows.

    Return `node` with those rows in place of its WHERE pattern, or None if no source can do that.
    """
    top = modifiers(node)
    if node.length is None or not top.order:
        return None
    names = tuple(name for name in top.rest.variables if name in node.variables or not top.unique)
    if not all(key in names for key, _ in top.order.conditions):
        return None
    part = Distinct(Project(top.rest, names)) if top.unique else Project(top.rest, names)
    first = Slice(OrderBy(part, top.order.conditions), 0, node.start + node.length)
    keys = (name for key, _ in top.order.conditions for name in read_by(key))
    rows = _answered(task, first, Demand(frozenset((*node.variables, *keys))), is_alone)
    return rows and with_rest(node, rows)


def _reduces(node: Pattern) -> bool:
    """Return whether the operator may give far fewer rows than it reads."""
    if isinstance(node, Slice):
        return node.length is not None and not modifiers(node).order
    if isinstance(node, Distinct):
        return len(node.variables) < len(modifiers(node).rest.variables)
    return isinstance(node, Group | Minus | Filter) or bool(tested_patterns(node))


def _answered(task: Task, part: Pattern, demand: Demand, is_alone: bool) -> Values | None:
    offer = offered(task, part, demand)
    return rows_of(task, offer, is_alone) if offer else None
