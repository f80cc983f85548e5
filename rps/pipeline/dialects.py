"""Adapts a rewritten query so that Virtuoso can run it, and checks its answers where possible."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from rps.base.log import Log
from rps.errors import NotRewritable
from rps.integration.task import Task
from rps.pipeline.trying import expected_rows, local_rows, remote_rows
from sparql.algebra import Query
from sparql.errors import EndpointError
from sparql.passes.for_virtuoso import Unbounded, for_virtuoso

_MOST_STEPS = 4
_UNTRIED = (
    "no Virtuoso has run this rewriting, and it has faults that depend on the shape of a query;"
    " with it as the one peer, the rewriting is tried there"
)


def on_virtuoso(
    task: Task | None, asked: Query, rewritten: Query, printed: Callable[[Query], str], log: Log
) -> tuple[Query, int | None]:
    """Adapt the query `rewritten` so that Virtuoso can run it, and return (query, steps).

    A path such as `p+` may have to be written out as `p | p/p | …`. `steps` is then the most
    repeats written, and is otherwise None.

    Where possible, the result is tried on the data. Raise NotRewritable if it fails, or if its rows
    differ from those of the user's original query, `asked`. `printed` turns a query into text.
    """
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
    expected = expected_rows(task, asked)
    why = "gives other rows than `rps query`"
    for steps in attempts:
        plain = replace(rewritten, pattern=for_virtuoso(rewritten.pattern, steps))
        try:
            found = remote_rows(task, printed, plain) if is_tried else local_rows(task, plain)
        except EndpointError as error:
            why = f"fails ({error})"
            break
        if found == expected:
            return plain, steps
    raise NotRewritable(
        f"in the forms that Virtuoso can run, the rewriting {why}. A path may need over"
        f" {_MOST_STEPS} steps, or a row an ontology's own triple; use `rps query`"
    )
