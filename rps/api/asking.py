"""From a query, as the public API takes it, to a stream of its answers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import chain, islice
from typing import TYPE_CHECKING

from rps.api.stream import Origin, Stream
from rps.engine.inventory import relations
from rps.integration import reasoning
from rps.integration.data import Data
from rps.logic.rules import vocabulary

if TYPE_CHECKING:
    from rps.evaluation.display import Display
    from rps.pipeline.query import Batches
    from rps.pipeline.question import Question


def read_query(
    data: Data,
    query: str | os.PathLike[str],
    prefixes: Mapping[str, object] | None = None,
    bindings: Mapping[str, object] | None = None,
) -> Question:
    """An undeclared prefix means what `prefixes` says, or else what the system's files do."""
    from rps.pipeline.question import read_question

    def known() -> set[str]:
        stored = {name for name, _ in relations(data.store())} if data.peers else set()
        return vocabulary(data.theory.rules) | stored

    def namespaces(name: str) -> set[str]:
        return (
            {str(prefixes[name])} if prefixes and name in prefixes else data.prefixes.meanings(name)
        )

    terms = {}
    if bindings:
        from rps.api.nodes import Nodes

        data.store()
        nodes = Nodes(Origin.of(data))
        given = ((str(name).lstrip("?$"), value) for name, value in bindings.items())
        terms = {f"?{name}": nodes.term(value) for name, value in given if value is not None}
    return read_question(query, known, namespaces, terms)


def open_stream(
    data: Data, question: Question, strategy: str, display: Display, strict: bool
) -> tuple[Stream, Batches]:
    """The batches are to be closed when the stream has been read."""
    from rps.pipeline.hints import hints
    from rps.pipeline.query import answer

    query = question.query
    run = reasoning.start(data, query.dataset)
    batches = answer(run, question, strategy, display)
    reasoning.finish(run)
    reasoning.insist(run.warnings, strict)
    first = list(islice(batches, 1))  # so that it fails before any output
    prefixes = data.prefixes.shown | dict(query.prefixes)
    run.notes += hints(run, query, prefixes, is_empty=not first)
    said = run.warnings, run.notes, run.steps
    rows = chain(first, batches)
    return Stream(
        query.form, query.pattern.variables, rows, *said, prefixes, Origin.of(data)
    ), batches
