"""Runs a query both with the reasoner and in rewritten form, so that the rows can be compared.

The rewritten form runs on the sources' data with no reasoning, and should give the same rows.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from rps.base.log import Log
from rps.evaluation.display import Display
from rps.evaluation.results import Evaluation
from rps.integration import graphs
from rps.integration.task import Task
from rps.pipeline.query import evaluate
from rps.sources.literals import meaning
from sparql.algebra import Query, Slice
from sparql.datatypes import is_typed
from sparql.terms import Row, is_blank

Rows = set[tuple[object, ...]]  # with literals by their values, and blank nodes all alike


def expected_rows(task: Task, query: Query) -> Rows:
    """Answer `query` with the reasoner, and return the rows that its rewriting must also give.

    LIMIT and OFFSET are ignored.
    """
    display = Display(made_nodes=task.options.keep_blanks)
    return _as_set(evaluate(task.apart(), _whole(query), display).rows())


def remote_rows(task: Task, printed: Callable[[Query], str], query: Query) -> Rows:
    """Send the rewritten `query` to the task's only endpoint, and return the rows of the reply.

    LIMIT and OFFSET are removed first. `printed` turns a query into the text to send.
    """
    rows = task.connections[0].run_as_written(printed(_whole(query)))
    return _as_set([()] * bool(rows) if query.form == "ASK" else rows)


def local_rows(task: Task, query: Query) -> Rows:
    """Run the rewritten `query` on the stored triples, without reasoning, and return its rows.

    LIMIT and OFFSET are ignored.
    """
    graph = graphs.stored_graph(task, quads=False)
    return _as_set(chain(*Evaluation(graph, _whole(query), {}, Display(), Log()).batches()))


def _whole(query: Query) -> Query:
    """Return the query without its LIMIT and OFFSET, so that its rows can be compared."""
    pattern = query.pattern.pattern if isinstance(query.pattern, Slice) else query.pattern
    form = "ASK" if query.form == "ASK" else "SELECT"
    return replace(query, form=form, pattern=pattern, template=(), described=())


def _as_set(rows: Iterable[Row]) -> Rows:
    def cell(term: str | None) -> object:
        return (
            "_" if term and is_blank(term) else meaning(term) if term and is_typed(term) else term
        )

    return {tuple(map(cell, row)) for row in rows}
