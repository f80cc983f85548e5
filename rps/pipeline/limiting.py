"""Answers a query with a LIMIT, or an ASK, from a small part of the data."""

from collections.abc import Iterator
from dataclasses import replace

from rps.integration.task import Task
from rps.logic.budget import Budget
from rps.logic.goals import Goal, goals_of
from rps.logic.matches import is_anchored
from rps.logic.relevance import relevant
from rps.logic.rules import LINK
from rps.logic.unique_names import linking
from rps.pipeline.needs import triples_needed
from rps.pipeline.planning import Planning, Solved, selecting
from sparql.algebra import Join, Query, Values, modifiers, with_rest
from sparql.datatypes import is_typed
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import relaxed
from sparql.terms import Term, is_blank

_GROWTH, _LARGEST = 8, 20_000  # the growth factor of samples, and their largest size


def narrow(planning: Planning, query: Query) -> Query:
    """Try to answer a LIMIT or ASK query from growing samples of the data.

    If a sample gives enough rows, return a cheaper query to run instead. For a SELECT or ASK, its
    pattern is just the rows found. For a CONSTRUCT, it is the query restricted to that sample. If
    no sample is enough, return the query unchanged.
    """
    task, display, wanted = planning.task, planning.display, rows_wanted(query)
    if not wanted or (not task.connections and is_anchored(triples_needed(query, display))):
        return query
    is_graph = query.form == "CONSTRUCT"
    for narrowed in _narrowed(task, query, wanted):
        trial = task.apart()
        asked = selecting(narrowed, narrowed.pattern) if is_graph else narrowed
        rows = planning.finish(trial, asked, display).rows()
        task.log.step(*trial.log.steps)
        if len(rows) == wanted:
            task.log.step("a part of the data had enough rows")
            if is_graph:
                return narrowed
            task.log.warn(*trial.log.warnings)
            task.log.note(*trial.log.notes)
            return replace(query, pattern=Solved(query.pattern.variables, tuple(rows)))
    return query


def rows_wanted(query: Query) -> int | None:
    """Return how many rows a LIMIT or an ASK needs, provided that it does not matter which rows.

    Return None for any other query, such as a SELECT with ORDER BY or with no LIMIT.
    """
    top = modifiers(query.pattern)
    if top.slice and top.slice.length is not None and not top.order:
        return min(top.slice.length, 1) if query.form == "ASK" else top.slice.length
    return 1 if query.form == "ASK" else None


def _narrowed(task: Task, query: Query, wanted: int) -> Iterator[Query]:
    """Yield copies of the query in which VALUES restricts one variable to a sample of its values.

    The first sample is sized for `wanted` rows, and each later sample is larger. Every row of a
    copy is also a row of the query.
    """
    from rps.fetching.sampling import sample

    top, fetcher, options = modifiers(query.pattern), task.fetcher(), task.options
    choices = relaxed(push_bindings(top.rest))
    # VALUES for a variable that is not output would repeat a row for each alias.
    shown = top.rest.variables if query.form == "ASK" else query.pattern.variables
    is_free = query.form == "ASK" or top.unique or not may_link(task)
    names = [
        name
        for name in dict.fromkeys((*shown, *(top.rest.variables if is_free else ())))
        if name in top.rest.certain and all(name in bgp.certain for bgp in choices)
    ]
    if not names:
        return
    size, tried = max(wanted + (top.slice.start if top.slice else 0), 1), set[Values]()
    while size <= _LARGEST:
        goals = goals_of([Goal(b.triples, b.paths, b.bounds, b.tests, (*names,)) for b in choices])
        rules = relevant(task.rules_for(goals), [*goals.relations, LINK])
        budget = Budget(options.max_size, options.max_time)
        found, is_cut = sample(rules, goals, fetcher, budget, size)
        if not is_cut:
            return
        if (seeds := _seeds(names, found[:size])) and seeds not in tried:
            tried.add(seeds)
            yield replace(query, pattern=with_rest(query.pattern, Join((seeds, top.rest))))
        size *= _GROWTH


def may_link(task: Task) -> bool:
    """Return whether a peer has a sameAs link, or a rule may derive one."""
    fetcher = task.fetcher()
    fetcher.probe([LINK])
    return bool(fetcher.size(LINK) or linking(task.theory.rules))


def _seeds(names: list[Term], rows: list[tuple[Term, ...]]) -> Values | None:
    """Return a VALUES block for the variable in `names` with the most distinct values in `rows`.

    Blank nodes are left out. So are typed literals, since a store may change their lexical form.
    """

    def is_fit(term: Term) -> bool:
        return not (is_blank(term) or is_typed(term))

    columns = [sorted(set(filter(is_fit, column))) for column in zip(*rows, strict=True)]
    if not any(columns):
        return None
    name, terms = max(zip(names, columns, strict=True), key=lambda pair: len(pair[1]))
    return Values((name,), tuple((term,) for term in terms))
