"""The task: the data, live connections and log that one call on a system works with."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

from rps.base.log import Log
from rps.base.memo import Memo
from rps.base.options import Options
from rps.engine.facts import FETCHED, StoredFacts
from rps.formats.tables import check_widths
from rps.integration.connections import connected, deadline_from_now
from rps.integration.declared import Declared
from rps.integration.integrated import Integrated
from rps.integration.loaded import Loaded
from rps.logic.goals import Goals
from rps.logic.rules import Rule, Theory
from rps.logic.top import with_top
from rps.logic.walks import walk_paths
from rps.sources.source import Connection
from sparql.algebra import Dataset
from sparql.terms import Term

if TYPE_CHECKING:
    from rps.fetching.fetcher import Fetcher


@dataclass(frozen=True)
class Earlier:
    """The caches and graphs that earlier calls on the same data have left for reuse."""

    memo: Memo
    graphs: tuple[Integrated, ...] = ()
    has_queried: bool = False
    # The user has asked for the whole graph, so live sources are not asked again.
    wants_whole: bool = False


@dataclass(frozen=True)
class Task:
    """The context of one operation, such as a query: its data, live connections and log.

    Only the log changes, and the fetcher, which collects the replies of live sources.
    """

    loaded: Loaded
    earlier: Earlier
    log: Log
    dataset: Dataset | None  # of FROM and FROM NAMED
    deadline: float  # when its requests stop, on the monotonic clock
    stored: StoredFacts  # what is loaded, and what the transforms of live sources give
    connections: tuple[Connection, ...]
    fetcher: Callable[[], Fetcher]  # returns the same one each time

    @property
    def declared(self) -> Declared:
        return self.loaded.declared

    @property
    def theory(self) -> Theory:
        return self.declared.theory

    @property
    def options(self) -> Options:
        return self.declared.options

    @property
    def default_graphs(self) -> Sequence[Term] | None:
        """Return the named graphs that FROM lists, or None if there is no FROM."""
        return self.dataset.default if self.dataset else None

    @property
    def prefers_pushdown(self) -> bool:
        """Return whether some live source prefers to evaluate as much of a query as it can."""
        return any(connection.prefers_pushdown for connection in self.connections)

    def apart(self) -> Task:
        """Return a copy with its own log, for work whose notes and warnings may be thrown away.

        A source that fails is still reported in the original log.
        """
        return replace(self, log=self.log.apart())

    def asking(self, connections: Sequence[Connection], allow_partial: bool | None) -> Task:
        """Return a copy that uses `connections` as its live sources, with nothing fetched yet."""
        fetcher = _lazy_fetcher(self.stored, connections, self.log, allow_partial)
        return replace(self, connections=tuple(connections), fetcher=fetcher)

    def rules_for(self, goals: Goals) -> list[Rule]:
        """Return the rules for answering a query: the system's rules, plus the query's as rules.

        `goals` holds the query's patterns. Its property paths are translated into rules too.
        """
        rules = [*walk_paths(goals.rules, goals.paths), *self.theory.rules]
        check_widths(self.stored.widths, rules)
        return with_top(rules) if self.theory.has_top else rules

    def with_fetched(self) -> StoredFacts:
        """Return the loaded facts together with the triples fetched from live sources so far."""
        triples = self.fetcher().triples() if self.connections else []
        return self.stored.branch().with_triples(FETCHED, triples) if triples else self.stored


@contextmanager
def start(
    loaded: Loaded, earlier: Earlier, log: Log, dataset: Dataset | None = None
) -> Iterator[Task]:
    """Connect to the live sources, and yield the `Task` (the context) for one API call.

    When the `with` block ends, the live sources' reports are in `log`.
    """
    declared, stored = loaded.declared, loaded.stored
    log.warn(*loaded.warnings)
    log.note(*loaded.notes, *declared.theory.notes)
    deadline = deadline_from_now(declared.options)
    if earlier.graphs or not earlier.wants_whole:  # a first copy may take longer than a query may
        deadline = min(deadline, log.relay.deadline)
    with connected(declared, log, deadline, dataset) as connections:
        if any(declared.transforms[connection.name] for connection in connections):
            from rps.integration.transforms import transform_live

            run = partial(transform_live, declared, stored, connections, log, deadline)
            memo = earlier.memo if earlier.wants_whole else Memo()
            stored, copied, said = memo.get(loaded, "transformed", dataset, run, most=2)
            connections = tuple(one for one in connections if one.name not in copied)
            log.include(said)
        fetcher = _lazy_fetcher(stored, connections, log, declared.options.allow_partial)
        yield Task(loaded, earlier, log, dataset, deadline, stored, connections, fetcher)


def _lazy_fetcher(
    stored: StoredFacts, connections: Sequence[Connection], log: Log, allow_partial: bool | None
) -> Callable[[], Fetcher]:
    """Return a function that creates a `Fetcher` when first called, and then reuses it.

    A `Fetcher` requests triples from live sources, so most operations on files never need one.
    """

    @cache
    def fetcher() -> Fetcher:
        from rps.fetching.fetcher import Fetcher

        return Fetcher(stored, connections, log, allow_partial)

    return fetcher
