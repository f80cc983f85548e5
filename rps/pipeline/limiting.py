"""Meets a LIMIT or an ASK from a small part of the endpoints' data."""

from collections.abc import Iterator
from dataclasses import replace

from rps.fetching.sampling import sample
from rps.integration.reasoning import Run
from rps.logic.budget import Budget
from rps.logic.goals import Goal, goals_of
from rps.logic.relevance import relevant
from rps.logic.rules import LINK
from sparql.algebra import Join, Query, Values, modifiers, with_rest
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import relaxed
from sparql.terms import Term, is_iri

_GROWTH, _LARGEST = 8, 20_000  # of samples


def rows_wanted(query: Query) -> int | None:
    """How many rows make the result, if any that many are right."""
    top = modifiers(query.pattern)
    if top.slice and top.slice.length is not None and not top.order:
        return min(top.slice.length, 1) if query.form == "ASK" else top.slice.length
    return 1 if query.form == "ASK" else None


def narrowed(run: Run, query: Query, wanted: int) -> Iterator[Query]:
    """The query for ever more values of one variable. Each has only rows that the query has."""
    top, peers, options = modifiers(query.pattern), run.connect(), run.data.options
    choices = relaxed(push_bindings(top.rest))
    # Another variable would repeat a row for each of its spellings.
    shown = top.rest.variables if query.form == "ASK" else query.pattern.variables
    is_free = query.form == "ASK" or top.unique or not may_link(run)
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
        rules = relevant(run.rules_for(goals), [*goals.relations, LINK])
        budget = Budget(options.max_size, options.max_time)
        found, is_cut = sample(rules, goals, peers, budget, size)
        if not is_cut:
            return
        if (seeds := _seeds(names, found[:size])) and seeds not in tried:
            tried.add(seeds)
            yield replace(query, pattern=with_rest(query.pattern, Join((seeds, top.rest))))
        size *= _GROWTH


def may_link(run: Run) -> bool:
    run.connect().probe([LINK])
    return bool(run.connect().size(LINK) or relevant(run.data.theory.rules, [LINK]))


def _seeds(names: list[Term], rows: list[tuple[Term, ...]]) -> Values | None:
    """Of the variable that tells the rows apart best, since each value may bring many more."""
    columns = [sorted(set(filter(is_iri, column))) for column in zip(*rows, strict=True)]
    if not any(columns):
        return None
    name, terms = max(zip(names, columns, strict=True), key=lambda pair: len(pair[1]))
    return Values((name,), tuple((term,) for term in terms))
