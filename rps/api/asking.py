"""Reads a query as the public API receives it, and starts computing its answers."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from rps.api.stream import Origin
from rps.engine.inventory import relations
from rps.formats.prefixes import Prefixes
from rps.integration.declared import Declared
from rps.integration.loaded import Loaded
from rps.logic.rules import vocabulary

if TYPE_CHECKING:
    from rps.evaluation.display import Display
    from rps.integration.task import Task
    from rps.pipeline.planning import Answer
    from rps.pipeline.question import Question


def read_query(
    query: str | os.PathLike[str],
    declared: Declared,
    loaded: Callable[[], Loaded],
    identity: str,
    prefixes: Prefixes,
    namespaces: Mapping[str, object] | None = None,
    bindings: Mapping[str, object] | None = None,
) -> Question:
    """Parse a query, given as text or as a path, into a `Question`.

    An undeclared prefix is looked up in `namespaces`, and then in `prefixes`, which come from the
    system's files. `bindings` gives variables fixed values. The function `loaded` loads the data,
    and is called only if the query cannot be read without the data.
    """
    from rps.pipeline.class_expressions import with_class_expressions
    from rps.pipeline.question import read_question

    def known() -> set[str]:
        stored = {name for name, _ in relations(loaded().stored)} if declared.sources else set()
        return vocabulary(declared.theory.rules) | stored

    def meanings(name: str) -> set[str]:
        if namespaces and name in namespaces:
            return {str(namespaces[name])}
        return prefixes.meanings(name)

    terms = {}
    if bindings:
        from rps.api.nodes import Nodes

        nodes = Nodes(Origin.of(loaded(), identity))
        given = ((str(name).lstrip("?$"), value) for name, value in bindings.items())
        terms = {f"?{name}": nodes.term(value) for name, value in given if value is not None}
    question = read_question(query, known, meanings, terms)
    return question if question.rules else with_class_expressions(question, declared)


def first_rows(
    task: Task, question: Question, strategy: str, display: Display, prefixes: Mapping[str, str]
) -> tuple[Answer, list[str]]:
    """Start to answer a query, and return the answer with hints about the query's IRIs.

    The first batch of rows is computed now, so that errors come before any output. The hints, such
    as a likely typo, depend on whether there is a row.
    """
    from rps.pipeline.hints import hints
    from rps.pipeline.planning import Answer, Batches
    from rps.pipeline.query import answer

    found = answer(task, question, strategy, display)
    first = list(islice(found.batches, 1))

    def batches() -> Batches:
        with closing(found.batches):
            yield from first
            yield from found.batches

    graph = found.graph.graph if found.graph else None
    search = partial(hints, task, question.query, graph, prefixes, not first)
    key = found.plan, *question.query.prefixes.items(), not first
    notes = task.earlier.memo.get(task.loaded, "hints", key, search) if found.plan else search()
    return Answer(batches(), found.graph), notes


def cells_of(row: Any, origin: Origin) -> dict[str, str]:
    """Convert a result row, a triple or a dict to {variable name: term as text, "" if unbound}."""
    from rps.proofs.explaining import TRIPLE_CELLS

    if not isinstance(row, Mapping):
        row = dict(zip(getattr(row, "labels", TRIPLE_CELLS), row, strict=True))

    def text(cell: Any) -> str:
        if not hasattr(cell, "n3"):
            return cell or ""
        from rps.api.nodes import Nodes

        return Nodes(origin).term_of_cell(cell)

    return {str(name): text(cell) for name, cell in row.items()}
