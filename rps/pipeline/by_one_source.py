"""Sends a whole query to one source that prefers to evaluate queries itself, as a database does."""

from dataclasses import replace
from functools import partial

from rps.evaluation.display import Display
from rps.formats.expectations import case_notes, function_warnings
from rps.integration.task import Task
from rps.pipeline.datasets import note_datasets
from rps.pipeline.offering import Offer, offered, remembered, rows_of, stream_of
from rps.pipeline.planning import Answer
from rps.pipeline.question import normalised, rows_asked
from sparql.algebra import Query
from sparql.scope import demand_of


def by_one_source(task: Task, query: Query, display: Display) -> Answer | None:
    """Return the rows of a SELECT or ASK from one source, or None if no source accepts it whole."""
    is_suited = query.form in ("SELECT", "ASK") and display.stored_blanks
    if not (is_suited and task.prefers_pushdown):
        return None
    if not (offer := remembered(task, "whole queries", query, partial(_offer, task, query))):
        return None
    # A source that is left out must give no row at all, so its rows cannot be passed on early.
    if not task.options.allow_partial and (batches := stream_of(task, offer)):
        return Answer(batches, plan=offer)
    rows = rows_of(task, offer, is_alone=True)
    return Answer.of(list(rows.rows)) if rows else None


def _offer(task: Task, query: Query) -> Offer | None:
    pattern = rows_asked(query := normalised(query))
    if not (offer := offered(task, pattern, demand_of(query), only_willing=True)):
        return None
    (own := task.apart()).log.include(offer.log)
    own.log.warn(*function_warnings(query))
    own.log.note(*case_notes(query))
    note_datasets(own, query, has_links=False)
    return replace(offer, log=own.log)
