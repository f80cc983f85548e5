"""The caches that a system keeps from one call to the next. A stale value is rebuilt."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from rps.base.dates import now
from rps.base.log import Log
from rps.base.memo import Memo
from rps.base.options import Options
from rps.errors import InputError, RpsError
from rps.formats.prefixes import Prefixes
from rps.integration import task as tasks
from rps.integration.declared import Declared, Parts, declare
from rps.integration.integrated import Integrated
from rps.integration.loaded import Loaded, load_sources
from rps.integration.task import Earlier, Task
from rps.integration.variants import Variants
from rps.logic.wanted import ALL, Wanted
from sparql.algebra import Dataset

if TYPE_CHECKING:
    from rps.pipeline.question import Question
    from rps.store.keeper import Keeper

_MOST_SALTS = 4
_LONGEST_KEPT = 20_000  # characters of a query


@dataclass(frozen=True)
class _Data:
    """One version of the loaded data, and what earlier calls have computed from that data."""

    declared: Declared  # the declarations that the data was loaded for
    loaded: Loaded
    earlier: Earlier
    since: str = field(default_factory=now)  # the date that notes give for the live peers' copies


class Caches:
    """The rules, loaded data and derived graphs that a system reuses from one API call to the next.

    A database can be either loaded or queried live. Each choice of live databases is a *variant* of
    the system, and has its own cached data.
    """

    def __init__(self, declared: Declared, wants_whole: bool = False) -> None:
        self._variants = Variants(declared)
        self._wants_whole = wants_whole  # `integrate` has been called
        self._salt = 0
        self._data: dict[Declared | None, _Data] = {}  # by variant; the key None is for the store
        self._checked: set[Declared | None] = (
            set()
        )  # the keys of `_data` that this call has found current
        self._prefixes: tuple[Hashable, Prefixes] | None = None
        self._memo = Memo()
        self._keeper = _keeper_for(declared)

    @property
    def declared(self) -> Declared:
        """Return the default description of the system, which loads every source that it can.

        For the alternative, in which databases are queried live, see `asking_live`.
        """
        return self._variants.declared

    def asking_live(self, but: Collection[str] = ()) -> Declared:
        """Return the system's sources and rules, with databases set to be queried live, not loaded.

        The databases named in `but` are still loaded. Once `want_whole` has asked for the complete
        graph, every database is loaded.
        """
        return self.declared if self._wants_whole else self._variants.asking_live(but)

    def with_only_source_live(self) -> Declared | None:
        return self._variants.with_only_source_live()

    def refresh(self) -> None:
        """Start a new API call: reload the rules if their files have changed.

        The cached data is checked against its sources later, when the call first uses it.
        """
        self._checked.clear()
        self._redeclared()

    def prefixes(self) -> Prefixes:
        """Return the prefixes that the files declare."""
        declared = self._variants.asking_live()  # a database declares no prefix
        version = declared, declared.data_versions()
        if not self._prefixes or self._prefixes[0] != version:
            self._prefixes = version, declared.read_prefixes()
        return self._prefixes[1]

    def question(self, text: str, read: Callable[[], Question]) -> Question:
        """Return the cached parse of a query under the current prefixes, or else call `read`."""
        if len(text) > _LONGEST_KEPT:
            return read()
        known = self._memo.get(self.prefixes(), "questions", text, read, most=200)
        return known if known.rules is None else read()  # DLGP's bare names depend on the data

    def loaded(self, log: Log, variant: Declared | None = None) -> Loaded:
        """Return the current data, from the store if the system has a store."""
        return self._current(log, variant or self.declared, True, hierarchy=False).loaded

    def start(
        self,
        log: Log,
        dataset: Dataset | None = None,
        *,
        variant: Declared | None = None,
        from_store: bool = True,
        wanted: Wanted = ALL,
        allow_partial: bool = False,
        hierarchy: bool = True,
    ) -> AbstractContextManager[Task]:
        """Bring the cached data up to date, and return a context manager for a `Task` on it.

        A `Task` is one operation, such as a query.

        - `dataset`: the query's FROM and FROM NAMED.
        - `variant`: says which databases are queried live; see `asking_live`.
        - `from_store`: if false, ignore the store on disk.
        - `wanted`: the part of the data that must be loaded; more may be.
        - `allow_partial`: leave out an unreachable database, whatever the options say.
        - `hierarchy`: if false, the task does not need the facts that --classify adds.
        """
        variant = variant or self.declared
        data = self._current(log, variant, from_store, wanted, allow_partial, hierarchy)
        log.note(*self._copy_notes(data, log))
        return tasks.start(data.loaded, data.earlier, log, dataset)

    def for_other_files(self, parts: Parts, options: Options) -> Caches:
        """Close these caches, and return empty caches for a system whose list of files has changed.

        With a store on disk, the new caches have the option `refresh` turned off, so that the
        remote sources are not copied a second time.
        """
        self.close()
        options = replace(options, refresh=options.refresh and not self._keeper)
        return Caches(declare(parts, options), self._wants_whole)

    def after_fork(self) -> Caches:
        """Return empty caches for a forked process, which cannot use its parent's SQL engines.

        A fork does not copy the engines' threads. Raise InputError if the engine is Spark.
        """
        declared = self.declared
        if declared.options.engine == "spark":
            raise InputError("Spark does not survive a fork; start the process with 'spawn'")
        options = replace(declared.options, refresh=False)
        return Caches(declare(declared.parts, options), self._wants_whole)

    def note_query(self, loaded: Loaded, graph: Integrated | None) -> None:
        """Record that a query has run on `loaded`, and cache the `graph` that answered it.

        A new graph evicts the graphs cached earlier. Only a complete graph, built by `integrate` or
        read from the store on disk, is kept beside it.
        """
        for key, data in self._data.items():
            if data.loaded is loaded:
                graphs = data.earlier.graphs
                if graph and graph not in graphs:
                    is_pinned = data.earlier.wants_whole
                    whole = [g for g in graphs[:1] if is_pinned and g.is_whole and not g.dataset]
                    graphs = (*whole, graph)
                earlier = replace(data.earlier, graphs=graphs, has_queried=True)
                self._data[key] = replace(data, earlier=earlier)

    def want_whole(self) -> None:
        """Make the next query build the whole integrated graph, from new copies of live sources."""
        self._wants_whole = True
        if self._variants.servers:
            self._drop_variants()
        for key, data in self._data.items():
            kept = data.earlier.graphs[:1] if not key and not data.loaded.declared.live else ()
            self._data[key] = _Data(
                data.declared, data.loaded, Earlier(Memo(), kept, wants_whole=True)
            )

    def resalt(self) -> None:
        """Drop the data and switch to another hash function, after two terms got the same id."""
        self.close()
        self._salt += 1
        if self._salt >= _MOST_SALTS:
            raise RpsError(
                "the terms collide under four hash functions, which should not happen; please"
                " report it"
            )

    def close(self) -> None:
        """Free the data and its temporary files."""
        self._data.pop(None, None)
        self._drop_variants()
        if self._keeper:
            self._keeper.close()

    def _copy_notes(self, data: _Data, log: Log) -> list[str]:
        """Return notes that tell the user which sources are read from a copy, and its date.

        `integrate` copies the sources that are otherwise queried live. The list is empty until it
        has been called and a query has run.
        """
        if not (self._wants_whole and data.earlier.has_queried):
            return []
        way = "restarting the server" if log.relay.via else "integrate()"
        databases = [] if self._keeper else self._variants.servers
        return [
            f"peer '{name}' is read from its copy of {data.since}; {way} makes a new one"
            for name in (*(source.name for source in data.loaded.declared.live), *databases)
        ]

    def _redeclared(self) -> Declared:
        if not self.declared.is_current():
            declared = declare(self.declared.parts, self.declared.options)
            self._drop_variants()
            self._variants = Variants(declared)
        return self.declared

    def _current(
        self,
        log: Log,
        variant: Declared,
        from_store: bool,
        wanted: Wanted = ALL,
        allow_partial: bool = False,
        hierarchy: bool = True,
    ) -> _Data:
        keeper = self._keeper if from_store else None
        data = self._data.get(key := None if keeper else variant)
        is_ours = data and data.declared is self.declared
        read_once = self._variants.servers if self._wants_whole and not keeper else ()
        if not (data and is_ours and (key in self._checked or data.loaded.is_current(read_once))):
            data = None
        elif not data.loaded.has(wanted, hierarchy):
            wanted, data = wanted | data.loaded.stored.wanted, None
        if not data:
            graphs: tuple[Integrated, ...] = ()
            if keeper:
                self._data.pop(key, None)
                opened = keeper.open(self._redeclared, self._salt, log)
                loaded, graphs = opened.loaded, (opened.whole,) if opened.whole else ()
            else:
                self._drop(variant)
                loaded = load_sources(variant, self._salt, log, wanted, allow_partial, hierarchy)
            earlier = Earlier(Memo(), graphs, wants_whole=self._wants_whole or bool(graphs))
            data = self._data[key] = _Data(self.declared, loaded, earlier)
        self._checked.add(key)
        return data

    def _drop(self, variant: Declared) -> None:
        if data := self._data.pop(variant, None):
            data.loaded.stored.engine.close()

    def _drop_variants(self) -> None:
        for variant in list(filter(None, self._data)):
            self._drop(variant)
        self._variants.close()


def _keeper_for(declared: Declared) -> Keeper | None:
    if declared.options.store:
        from rps.store.keeper import Keeper

        return Keeper(declared)
    if copied := [peer.name for peer in declared.parts.peers if peer.snapshot]:
        raise InputError(f"peer '{copied[0]}': a snapshot lies in a store; name one with --store")
    return None
