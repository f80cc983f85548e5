"""Opens connections to live sources (endpoints, databases), and calls a query's SERVICE clauses."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rps.base.log import Log
from rps.base.options import Options, Unset
from rps.integration.declared import Declared
from rps.sources.source import Connection
from sparql.algebra import Dataset, Pattern, Service
from sparql.terms import Row, iri_text
from sparql.trees import walk


def deadline_from_now(options: Options) -> float:
    """Return the deadline for the requests of a call that starts now, on the monotonic clock."""
    seconds = options.max_time
    return math.inf if isinstance(seconds, Unset) else time.monotonic() + seconds


@contextmanager
def connected(
    declared: Declared, log: Log, deadline: float, dataset: Dataset | None = None
) -> Iterator[tuple[Connection, ...]]:
    """Open connections to the live sources for a `with` block, and close them afterwards.

    `dataset` holds the query's FROM clauses. If it is given, a source is skipped when it has none
    of the graphs that the clauses name.
    """
    graphs = None if dataset is None else list(map(iri_text, dataset.default))
    opened = (source.connect(log, deadline, graphs) for source in declared.live)
    connections = tuple(filter(None, opened))
    try:
        yield connections
        for connection in connections:
            connection.report()
    finally:
        for connection in connections:
            connection.close()


def call_services(
    declared: Declared,
    log: Log,
    deadline: float,
    pattern: Pattern,
    solve: Callable[[Pattern], list[Row]],
) -> Pattern:
    """Call each SERVICE clause in `pattern`, and replace the clause by the rows that come back.

    `solve` evaluates a pattern locally, for a clause that needs values from the rest of the query.
    """
    if not any(isinstance(node, Service) for node in walk(pattern)):
        return pattern
    from rps.sources.endpoints.services import Caller, with_services_called

    caller = Caller(declared.sources, declared.options, log, deadline)
    return with_services_called(caller, pattern, solve)
