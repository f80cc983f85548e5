"""Adapts a rewritten query to the triple store Virtuoso, and tests it on the data if possible."""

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
    """Return the query `rewritten` in a form that Virtuoso can run, and how far paths are unrolled.

    A path such as `p+` may be written out as `p | p/p | …`. The second result is the most repeats
    written, or None if no path needed that. `printed` turns a query into text. Raise NotRewritable
    if a trial on the data fails, or gives other rows than the user's query `asked`.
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
