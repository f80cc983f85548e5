"""Pushes as much of a query as possible down to one capable source, such as a database."""

from dataclasses import replace

from rps.integration.task import Task
from rps.pipeline.limiting import rows_wanted
from rps.pipeline.offering import Offer, offered, rows_of
from rps.pipeline.planning import Planning, Solved
from rps.sources.source import loosely
from sparql.algebra import (
    Distinct,
    Extend,
    Filter,
    Group,
    Pattern,
    Project,
    Query,
    Slice,
    Values,
    conjunction,
    conjuncts,
    filtered,
    modifiers,
    union,
    with_rest,
)
from sparql.passes.lift_steps import Step, lift_steps
from sparql.passes.split_averages import split_averages
from sparql.scope import Demand
from sparql.terms import XSD, literal
from sparql.trees import expressions, has_exists, mentioned, read_by

_SAMPLES = (2_000, 40_000)  # rows on which a LIMIT is tried, in turn
_TRUE = literal("true", f"{XSD}boolean")


def whole_part(task: Task, node: Pattern, demand: Demand) -> Pattern | None:
    """Have one source evaluate `node`, and return an equivalent pattern over the fetched rows.

    Some work may be left to run locally on those rows: a BIND, some FILTER tests, or dividing a sum
    by a count for AVG. Return None if no source can help. `node` must not be an operand of a join.
    """
    if modifiers(node).order and not isinstance(node, Slice):
        return None  # VALUES have no order
    if rows := _fetched(task, node, demand):
        return rows
    if isinstance(node, Group):
        sums, divisions = split_averages(node)
        every = Demand(frozenset(sums.variables), duplicates=True)
        rows = _fetched(task, sums, every) if divisions else None
        return _applied([*divisions], rows) if rows else None
    choices = lift_steps(node)
    has_steps = any(isinstance(choice, Step) for choice in choices)
    return _finished_here(task, choices, demand) if has_steps else None


def on_first_rows(planning: Planning, query: Query) -> Query:
    """Try to answer a query with LIMIT, or an ASK, by fetching only a source's first rows.

    This is for a query with a FILTER or BIND that must run locally, so that its LIMIT cannot simply
    be sent to the source. Ever larger samples are fetched until enough rows pass. Return an
    equivalent query over the fetched rows, or `query` unchanged if that does not work.
    """
    task, top, wanted = planning.task, modifiers(query.pattern), rows_wanted(query)
    is_suited = wanted and query.form != "CONSTRUCT" and planning.display.stored_blanks
    if not (is_suited and task.prefers_pushdown):
        return query
    sent, steps = _divided(task, union(lift_steps(top.rest)))
    if not steps or _tests_patterns(steps):
        return query
    demand = _read_by(steps, Demand(frozenset(query.pattern.variables)))
    read = Project(sent, tuple(name for name in sent.variables if name in demand.variables))
    for size in _SAMPLES:
        if not (rows := _fetched(task, Slice(read, 0, size), demand)):
            break
        tried = replace(query, pattern=with_rest(query.pattern, _applied(steps, rows)))
        if len(rows.rows) < size:
            return tried
        found = planning.finish(trial := task.apart(), tried, planning.display).rows()
        if len(found) == wanted:
            task.log.include(trial.log)
            return replace(query, pattern=Solved(query.pattern.variables, tuple(found)))
    return query


def _finished_here(task: Task, choices: list[Pattern], demand: Demand) -> Pattern | None:
    """Fetch the rows of each UNION branch in `choices`, leaving FILTERs and BINDs to run locally.

    Return the union of the fetched rows, each under its FILTERs and BINDs. Return None if some
    branch cannot be fetched.
    """
    plans = []
    for choice in choices:
        sent, steps = _divided(task, choice)
        if not (offer := _offer(task, sent, _read_by(steps, demand))):
            return None
        plans.append((offer, steps))
    found = []
    for offer, steps in plans:
        if not (rows := rows_of(task, offer, is_alone=not _tests_patterns(steps))):
            return None
        found.append(_applied(steps, rows))
    task.log.step("those rows are filtered, or given computed values, here")
    return union(found)


def _offer(task: Task, part: Pattern, demand: Demand) -> Offer | None:
    read = Project(part, tuple(name for name in part.variables if name in demand.variables))
    return offered(task, read if demand.duplicates else Distinct(read), demand, only_willing=True)


def _fetched(task: Task, part: Pattern, demand: Demand) -> Values | None:
    offer = _offer(task, part, demand)
    return rows_of(task, offer, is_alone=True) if offer else None


def _divided(task: Task, node: Pattern) -> tuple[Pattern, list[Step]]:
    """Split a pattern into the part to send to a source, and the FILTERs and BINDs to run locally.

    The part to send has FILTER tests too, where possible, so that fewer rows are fetched. A test
    may be sent in a looser form, which keeps extra rows. The local FILTER then removes those rows.
    """
    steps: list[Step] = []
    while isinstance(node, Step):
        steps.insert(0, node)
        node = node.pattern
    computed = {step.variable for step in steps if isinstance(step, Extend)}
    tests = (
        test for step in steps if isinstance(step, Filter) for test in conjuncts(step.condition)
    )
    early = [test for test in tests if computed.isdisjoint(read_by(test))]
    every = Demand(frozenset(mentioned(node)), duplicates=True)
    # To test an EXISTS again would need its triples.
    exact = [
        test
        for test in filter(has_exists, early)
        if offered(task, Filter(node, test), every, only_willing=True)
    ]
    loose = [loosely(test) for test in early if not has_exists(test)]
    for i, step in enumerate(steps):
        if isinstance(step, Filter):
            rest = tuple(test for test in conjuncts(step.condition) if test not in exact)
            steps[i] = replace(step, condition=conjunction(rest) or _TRUE)
    return filtered(node, [*exact, *loose]), steps


def _tests_patterns(steps: list[Step]) -> bool:
    return any(has_exists(one) for step in steps for one in expressions(step))


def _read_by(steps: list[Step], demand: Demand) -> Demand:
    read = (read_by(one) for step in steps for one in expressions(step))
    return Demand(demand.variables.union(*read), duplicates=True)


def _applied(steps: list[Step], pattern: Pattern) -> Pattern:
    for step in steps:
        pattern = replace(step, pattern=pattern)
    return pattern
