"""Fits a rewriting to Virtuoso, and tries it before it is printed."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from rps.base.log import Log
from rps.errors import NotRewritable
from rps.evaluation.display import Display
from rps.evaluation.results import Evaluation
from rps.integration import graphs
from rps.integration.task import Task
from rps.pipeline.query import evaluate
from rps.sources.literals import meaning
from sparql.algebra import Query, Slice
from sparql.datatypes import is_typed
from sparql.errors import EndpointError
from sparql.passes.for_virtuoso import Unbounded, for_virtuoso
from sparql.terms import Row, is_blank

_MOST_STEPS = 4
_UNTRIED = (
    "no Virtuoso has run this rewriting, and it has faults that depend on the shape of a query;"
    " with it as the one peer, the rewriting is tried there"
)


def on_virtuoso(
    task: Task | None, asked: Query, rewritten: Query, printed: Callable[[Query], str], log: Log
) -> tuple[Query, int | None]:
    """Return the query for Virtuoso, and if it has paths, how often they repeat at most."""
    sources, live = (task.declared.sources, task.declared.live) if task else ((), ())
    is_tried = len(sources) == len(live) == 1
    if not is_tried:
        log.warn(_UNTRIED)
    try:
        plain = replace(rewritten, pattern=for_virtuoso(rewritten.pattern, None))
    except Unbounded:
        if not sources or (live and not is_tried):
            raise
        attempts: Iterable[int | None] = range(1, _MOST_STEPS + 1)
    else:
        if not is_tried:
            return plain, None
        attempts = [None]
    assert task is not None
    display = Display(made_nodes=task.options.keep_blanks)
    expected = _as_set(evaluate(task.apart(), _whole(asked), display).rows())
    why = "gives other rows than `rps query`"
    for steps in attempts:
        plain = replace(rewritten, pattern=for_virtuoso(rewritten.pattern, steps))
        try:
            found = _remotely(task, printed, plain) if is_tried else _locally(task, plain)
        except EndpointError as error:
            why = f"fails ({error})"
            break
        if _as_set(found) == expected:
            return plain, steps
    raise NotRewritable(
        f"Virtuoso cannot follow paths, and without them the rewriting {why}; use `rps query`"
    )


def _whole(query: Query) -> Query:
    """Return the query without its LIMIT, which leaves the choice of rows open."""
    pattern = query.pattern.pattern if isinstance(query.pattern, Slice) else query.pattern
    form = "ASK" if query.form == "ASK" else "SELECT"
    return replace(query, form=form, pattern=pattern, template=(), described=())


def _remotely(task: Task, printed: Callable[[Query], str], query: Query) -> list[Row]:
    rows = task.connections[0].run_as_written(printed(_whole(query)))
    return [()] * bool(rows) if query.form == "ASK" else rows


def _locally(task: Task, query: Query) -> list[Row]:
    graph = graphs.stored_graph(task, quads=False)
    return list(chain(*Evaluation(graph, _whole(query), {}, Display(), Log()).batches()))


def _as_set(rows: Iterable[Row]) -> set[tuple[object, ...]]:
    def cell(term: str | None) -> object:
        return (
            "_" if term and is_blank(term) else meaning(term) if term and is_typed(term) else term
        )

    return {tuple(map(cell, row)) for row in rows}
