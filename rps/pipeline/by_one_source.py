"""Has one source that prefers pushdown, such as a database, answer all of a query."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

from rps.errors import PeerError
from rps.evaluation.display import Display
from rps.formats.expectations import case_notes, function_warnings
from rps.integration.task import Task
from rps.pipeline.datasets import note_datasets
from rps.pipeline.offering import Offer, offered, rows_of, stream_of
from rps.pipeline.planning import Answer
from rps.pipeline.question import normalised, rows_asked
from sparql.algebra import Query
from sparql.scope import demand_of

_MOST_KEPT = 200  # plans


@dataclass(frozen=True, eq=False)
class _Plan:
    offer: Offer | None
    state: Hashable | None  # of the live data that the offer was made for


def by_one_source(task: Task, query: Query, display: Display) -> Answer | None:
    """Return the rows of a SELECT or ASK as its source sends them, or None if none accepts it."""
    is_suited = query.form in ("SELECT", "ASK") and display.stored_blanks
    if not (is_suited and task.prefers_pushdown):
        return None
    plan = _plan(task, query)
    if not plan.offer:
        return None
    # A source that is left out must give no row at all, so its rows cannot be passed on early.
    if not task.options.allow_partial and (batches := stream_of(task, plan.offer)):
        return Answer(batches, plan=None if plan.state is None else plan)
    rows = rows_of(task, plan.offer, is_alone=True)
    return Answer.of(list(rows.rows)) if rows else None


def _plan(task: Task, query: Query) -> _Plan:
    """Return the plan for a query. An earlier one serves again while the data is the same."""
    kept = task.earlier.memo.topic(task.loaded, "whole queries")
    plan: _Plan | None = kept.pop(query, None)
    if not (plan and plan.state == _state(task)):
        offer = _offer(task, query)
        plan = _Plan(offer, _state(task) if offer else None)
    if plan.state is not None:
        kept[query] = plan
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return plan


def _offer(task: Task, query: Query) -> Offer | None:
    pattern = rows_asked(query := normalised(query))
    if not (offer := offered(task, pattern, demand_of(query), only_willing=True)):
        return None
    offer.log.warn(*function_warnings(query))
    offer.log.note(*case_notes(query))
    note_datasets(replace(task, log=offer.log), query, has_links=False)
    return offer


def _state(task: Task) -> Hashable | None:
    """Return the state of the live data. With several sources, it is not worth asking them all."""
    with suppress(PeerError):  # which the request that follows reports
        return None if task.connections[1:] else task.connections[0].state()
    return None
