"""Asks the one live source that has all the data for a part of a query to evaluate that part."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from rps.base.log import Log
from rps.errors import PeerError
from rps.fetching.session import Session
from rps.integration.caveats import add_caveats
from rps.integration.task import Task
from rps.pipeline.needs import needs_of_part
from rps.pipeline.planning import Batches
from sparql.algebra import Pattern, Values
from sparql.scope import Demand
from sparql.terms import is_blank, is_hidden

T = TypeVar("T")

_MOST_KEPT = 200  # cached plans for each topic


@dataclass(frozen=True, eq=False)
class Offer:
    """A part of a query for one source to evaluate, rewritten so that it needs no rules."""

    pattern: Pattern
    peer: str
    log: Log  # the warnings and notes to report if the source's rows are used


def offered(
    task: Task, part: Pattern, demand: Demand, *, only_willing: bool = False
) -> Offer | None:
    """Rewrite `part` of a query for one live source to evaluate; return None if none can.

    The source must have all the data for the part, and evaluate it exactly. `demand` says which
    variables the rest of the query reads, and whether duplicates matter. With `only_willing`,
    consider only sources that prefer evaluating queries to sending triples, such as databases.
    """
    unfolded = partial(_unfolded, task, part, demand, only_willing)
    if not (offer := remembered(task, "offers", (part, demand, only_willing), unfolded)):
        return None
    asked = [(own, partial(own.connection.accepts, offer.pattern)) for own in _session(task, offer)]
    return offer if any(verdict for _, verdict in task.fetcher().each(asked)) else None


def remembered(task: Task, topic: str, key: Hashable, plan: Callable[[], T]) -> T:
    """Return the result of `plan()`, cached under `topic` and `key`.

    The cached result is used only as long as every live source reports that its size estimates
    still hold (the same `state()`).
    """
    kept, states = task.earlier.memo.topic(task.loaded, topic), _states(task)
    if states is None:
        return plan()
    found = task.earlier.memo.get(task.loaded, topic, (key, states), plan, _MOST_KEPT)
    if _states(task) != states:
        del kept[key, states]
    return found


def rows_of(task: Task, offer: Offer, is_alone: bool) -> Values | None:
    """Have a source evaluate the query part `offer`, and return the rows as a VALUES block.

    Return None if the source fails or its reply may be inexact. Blank nodes from different replies
    cannot be joined, so rows with blank nodes also give None. Pass `is_alone` to allow them when
    the rows will not be joined with anything.
    """
    requests = [
        (own, partial(own.connection.select, offer.pattern)) for own in _session(task, offer)
    ]
    found = task.fetcher().each(requests)
    if not found or (rows := found[0][1]) is None:
        return None
    if not is_alone and any(term and is_blank(term) for row in rows.rows for term in row):
        return None
    columns = " ".join(name for name in rows.header if not is_hidden(name))
    _record(task, offer, f": {len(rows.rows):,} rows {columns}".rstrip())
    return rows


def stream_of(task: Task, offer: Offer) -> Batches | None:
    """Return the rows of `offer` in batches as they arrive; None if its source cannot stream."""
    for session in _session(task, offer):
        if batches := session.connection.stream(offer.pattern):
            _record(task, offer, "")
            return batches
    return None


def _unfolded(task: Task, part: Pattern, demand: Demand, only_willing: bool) -> Offer | None:
    from rps.pipeline.unfolding import unfold

    needs = needs_of_part(part)
    if not needs.atoms or not (unfolded := unfold(task, part, demand, needs, only_willing)):
        return None
    (own := task.apart()).log.include(unfolded.log)
    add_caveats(own, needs)
    return Offer(unfolded.pattern, unfolded.session.connection.name, own.log)


def _states(task: Task) -> tuple[Hashable, ...] | None:
    with suppress(PeerError):  # the next request reports the error
        states = tuple(connection.state() for connection in task.connections)
        return None if None in states or task.fetcher().failures else states
    return None


def _session(task: Task, offer: Offer) -> list[Session]:
    """Return the session with the source that is to evaluate `offer`, in a list of one.

    The list is empty if that source has been dropped from this query, as after a failure.
    """
    return [own for own in task.fetcher().sessions if own.connection.name == offer.peer]


def _record(task: Task, offer: Offer, result: str) -> None:
    task.log.include(offer.log)
    task.log.step(f"pushed down, and answered whole by peer {offer.peer}{result}")
