"""Offers a part of a query to the one live source that has all that it reads."""

from dataclasses import dataclass
from functools import partial

from rps.base.log import Log
from rps.fetching.session import Session
from rps.integration.caveats import add_caveats
from rps.integration.task import Task
from rps.pipeline.needs import needs_of_part
from rps.pipeline.planning import Batches
from sparql.algebra import Pattern, Values
from sparql.scope import Demand
from sparql.terms import is_blank, is_hidden


@dataclass(frozen=True)
class Offer:
    """A part of a query, unfolded, that a source has accepted."""

    pattern: Pattern
    peer: str
    log: Log  # what applies if its rows are used


def offered(
    task: Task, part: Pattern, demand: Demand, *, only_willing: bool = False
) -> Offer | None:
    """Return the part as one source will evaluate it, or None if no source can do that exactly.

    With `only_willing`, the source must be one that prefers pushdown.
    """
    from rps.pipeline.unfolding import unfold

    needs = needs_of_part(part)
    if not needs.atoms or not (unfolded := unfold(task, part, demand, needs, only_willing)):
        return None
    session = unfolded.session
    accepts = partial(session.connection.accepts, unfolded.pattern)
    if not any(verdict for _, verdict in task.fetcher().each([(session, accepts)])):
        return None
    (own := task.apart()).log.include(unfolded.log)
    add_caveats(own, needs)
    return Offer(unfolded.pattern, session.connection.name, own.log)


def rows_of(task: Task, offer: Offer, is_alone: bool) -> Values | None:
    """Return the rows of an offer, or None if they turn out to be of no use.

    Blank nodes in the rows could not be joined with another reply, so that needs `is_alone`.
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
    """Return the rows of a whole query as they come, or None if its source cannot stream."""
    for session in _session(task, offer):
        if batches := session.connection.stream(offer.pattern):
            _record(task, offer, "")
            return batches
    return None


def _session(task: Task, offer: Offer) -> list[Session]:
    """Return the session of the offer's source, unless that has been left out."""
    return [own for own in task.fetcher().sessions if own.connection.name == offer.peer]


def _record(task: Task, offer: Offer, result: str) -> None:
    task.log.include(offer.log)
    task.log.step(f"pushed down, and answered whole by peer {offer.peer}{result}")
