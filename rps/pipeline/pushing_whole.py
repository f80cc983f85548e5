"""Has a source that takes whole parts, such as a database, do as much of a query as it can."""

from dataclasses import replace

from rps.integration.task import Task
from rps.pipeline.offering import offered, rows_of
from sparql.algebra import (
    Distinct,
    Extend,
    Filter,
    Group,
    Pattern,
    Peeler,
    Project,
    Slice,
    Values,
    conjuncts,
    filtered,
    modifiers,
)
from sparql.passes.split_averages import split_averages
from sparql.scope import Demand
from sparql.trees import has_exists, read_by


def whole_part(task: Task, node: Pattern, demand: Demand) -> Pattern | None:
    """Return a part that is joined with no other, over the rows that one source has sent for it.

    The source may leave the division of an average, and some tests of a filter, to be done here.
    """
    if modifiers(node).order and not isinstance(node, Slice):
        return None  # VALUES have no order
    if rows := _fetched(task, node, demand):
        return rows
    if isinstance(node, Group):
        sums, divisions = split_averages(node)
        every = Demand(frozenset(sums.variables), duplicates=True)
        return _extended(_fetched(task, sums, every), divisions) if divisions else None
    return _filtered_in_part(task, node, demand) if isinstance(node, Filter) else None


def _fetched(task: Task, part: Pattern, demand: Demand, is_alone: bool = True) -> Values | None:
    read = Project(part, tuple(name for name in part.variables if name in demand.variables))
    offer = offered(task, read if demand.duplicates else Distinct(read), demand, only_whole=True)
    return rows_of(task, offer, is_alone) if offer else None


def _filtered_in_part(task: Task, node: Filter, demand: Demand) -> Pattern | None:
    """Return a filter over the rows that pass those of its tests that the source accepts."""
    tests, below = conjuncts(node.condition), Peeler(node.pattern)
    binds = [*iter(lambda: below.take(Extend), None)][::-1]
    computed = [bind.expression for bind in binds]
    read = Demand(demand.variables.union(*map(read_by, (*tests, *computed))), duplicates=True)
    sent = [
        test
        for test in tests
        if read_by(test).isdisjoint(bind.variable for bind in binds)
        and offered(task, Filter(below.rest, test), read, only_whole=True)
    ]
    if not sent:
        return None
    rest = [test for test in tests if test not in sent]
    is_alone = not any(map(has_exists, (*rest, *computed)))
    found = _extended(_fetched(task, filtered(below.rest, sent), read, is_alone), binds)
    return found and filtered(found, rest)


def _extended(pattern: Pattern | None, binds: list[Extend]) -> Pattern | None:
    for bind in binds:
        pattern = pattern and replace(bind, pattern=pattern)
    return pattern
