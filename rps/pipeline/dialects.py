"""Fits a rewriting to Virtuoso, and tries it before it is printed."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

from rps.errors import NotRewritable
from rps.evaluation.display import Display
from rps.evaluation.results import Evaluation
from rps.fetching.literals import is_typed, meaning
from rps.integration import graphs
from rps.integration.data import Data
from rps.integration.reasoning import start
from rps.pipeline.query import evaluate
from sparql.algebra import Query, Slice
from sparql.errors import EndpointError
from sparql.passes.for_virtuoso import Unbounded, for_virtuoso
from sparql.terms import Row, is_blank

_MOST_STEPS = 4
_UNTRIED = (
    "no Virtuoso has run this rewriting, and it has faults that depend on the shape of a query;"
    " with it as the one peer, the rewriting is tried there"
)


def on_virtuoso(
    data: Data, asked: Query, rewritten: Query, printed: Callable[[Query], str]
) -> tuple[Query, int | None, list[str]]:
    """The query for Virtuoso, how often its paths repeat at most if they do, and the warnings."""
    is_tried = len(data.peers) == len(data.remotes) == 1
    try:
        plain = replace(rewritten, pattern=for_virtuoso(rewritten.pattern, None))
    except Unbounded:
        if not data.peers or (data.remotes and not is_tried):
            raise
        attempts: Iterable[int | None] = range(1, _MOST_STEPS + 1)
    else:
        if not is_tried:
            return plain, None, [_UNTRIED]
        attempts = [None]
    display = Display(made_nodes=data.options.keep_blanks)
    expected = _as_set(chain(*evaluate(start(data, asked.dataset), _whole(asked), "auto", display)))
    why = "gives other rows than `rps query`"
    for steps in attempts:
        plain = replace(rewritten, pattern=for_virtuoso(rewritten.pattern, steps))
        try:
            found = _remotely(data, printed, plain) if is_tried else _locally(data, plain)
        except EndpointError as error:
            why = f"fails ({error})"
            break
        if _as_set(found) == expected:
            return plain, steps, [] if is_tried else [_UNTRIED]
    raise NotRewritable(
        f"Virtuoso cannot follow paths, and without them the rewriting {why}; use `rps query`"
    )


def _whole(query: Query) -> Query:
    """Without its LIMIT, which leaves the choice of rows open."""
    pattern = query.pattern.pattern if isinstance(query.pattern, Slice) else query.pattern
    form = "ASK" if query.form == "ASK" else "SELECT"
    return replace(query, form=form, pattern=pattern, template=(), described=())


def _remotely(data: Data, printed: Callable[[Query], str], query: Query) -> list[Row]:
    rows = data.remotes[0].client.as_written(printed(_whole(query))).rows
    return [()] * bool(rows) if query.form == "ASK" else rows


def _locally(data: Data, query: Query) -> list[Row]:
    graph = graphs.stored_graph(start(data, query.dataset), quads=False)
    return list(chain(*Evaluation(graph, _whole(query), {}, Display(), []).batches()))


def _as_set(rows: Iterable[Row]) -> set[tuple[object, ...]]:
    def cell(term: str | None) -> object:
        return (
            "_" if term and is_blank(term) else meaning(term) if term and is_typed(term) else term
        )

    return {tuple(map(cell, row)) for row in rows}
