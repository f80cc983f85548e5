"""What a system keeps from one call to the next. Each value is made again once it is stale."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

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
from rps.logic.wanted import ALL, Wanted
from sparql.algebra import Dataset

if TYPE_CHECKING:
    from rps.store.keeper import Keeper

_MOST_SALTS = 4


@dataclass(frozen=True)
class _Data:
    """One version of the data, and what calls have built on it."""

    declared: Declared  # the declarations that the data was loaded for
    loaded: Loaded
    earlier: Earlier


class Caches:
    """The rules, the data and the graphs of a system, as its files were at the last call."""

    def __init__(self, declared: Declared, wants_whole: bool = False) -> None:
        self.declared = declared
        self._wants_whole = wants_whole  # `integrate` has been called
        self._salt = 0
        self._data: dict[bool, _Data] = {}  # True: from the store; False: loaded without it
        self._checked: set[bool] = set()  # the keys of `_data` that this call has found current
        self._prefixes: tuple[Hashable, Prefixes] | None = None
        self._keeper = _keeper_for(declared)

    def refresh(self, log: Log) -> None:
        """Begin a call: reread changed rules, and have the data's version checked once more."""
        self._checked.clear()
        self._redeclared(log)

    def prefixes(self) -> Prefixes:
        """Return the prefixes that the files declare."""
        version = self.declared, self.declared.data_versions()
        if not self._prefixes or self._prefixes[0] != version:
            self._prefixes = version, self.declared.read_prefixes()
        return self._prefixes[1]

    def loaded(self, log: Log) -> Loaded:
        """Return the data as it is now: the store's, if there is one."""
        return self._current(log, from_store=True).loaded

    def start(
        self,
        log: Log,
        dataset: Dataset | None = None,
        *,
        from_store: bool = True,
        wanted: Wanted = ALL,
        allow_partial: bool = False,
    ) -> AbstractContextManager[Task]:
        """Begin a task on the data as it is now, of which at least what is wanted is loaded.

        Without `from_store`, a store is not used. With `allow_partial`, a database that cannot be
        reached is left out, whatever the options say.
        """
        data = self._current(log, from_store, wanted, allow_partial)
        return tasks.start(data.loaded, data.earlier, log, dataset)

    def for_other_files(self, parts: Parts, options: Options) -> Caches:
        """Close these caches, and return new ones. A store is not refreshed a second time."""
        self.close()
        options = replace(options, refresh=options.refresh and not self._keeper)
        return Caches(declare(parts, options, Log()), self._wants_whole)

    def after_fork(self) -> Caches:
        """Return new caches for a forked process, which has none of the engines' threads."""
        declared = self.declared
        if declared.options.engine == "spark":
            raise InputError("Spark does not survive a fork; start the process with 'spawn'")
        options = replace(declared.options, refresh=False)
        return Caches(declare(declared.parts, options, Log()), self._wants_whole)

    def note_query(self, loaded: Loaded, graph: Integrated | None) -> None:
        """Record that a query has run, and cache the graph that it was answered from.

        The new graph replaces the cached graphs, except for the whole graph that `integrate` or
        the store has built.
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
        """Have the next query build the whole graph, with what the live sources hold by then."""
        self._wants_whole = True
        for key, data in self._data.items():
            kept = data.earlier.graphs[:1] if key and not data.loaded.declared.live else ()
            self._data[key] = replace(data, earlier=Earlier(Memo(), kept, wants_whole=True))

    def resalt(self) -> None:
        """Start again with another hash function, after two terms got the same id."""
        self.close()
        self._salt += 1
        if self._salt >= _MOST_SALTS:
            raise RpsError(
                "the terms collide under four hash functions, which should not happen; please"
                " report it"
            )

    def close(self) -> None:
        """Free the data and its temporary files."""
        self._data.pop(True, None)
        self._drop_plain()
        if self._keeper:
            self._keeper.close()

    def _redeclared(self, log: Log) -> Declared:
        if not self.declared.is_current():
            self.declared = declare(self.declared.parts, self.declared.options, log)
        return self.declared

    def _current(
        self, log: Log, from_store: bool, wanted: Wanted = ALL, allow_partial: bool = False
    ) -> _Data:
        keeper = self._keeper if from_store else None
        data = self._data.get(key := bool(keeper))
        is_ours = data and data.declared is self.declared
        if not (data and is_ours and (key in self._checked or data.loaded.is_current())):
            data = None
        elif not data.loaded.stored.wanted.covers(wanted):
            wanted, data = wanted | data.loaded.stored.wanted, None
        if not data:
            graphs: tuple[Integrated, ...] = ()
            if keeper:
                self._data.pop(key, None)
                opened = keeper.open(partial(self._redeclared, log), self._salt, log)
                loaded, graphs = opened.loaded, (opened.whole,) if opened.whole else ()
            else:
                self._drop_plain()
                loaded = load_sources(self.declared, self._salt, log, wanted, allow_partial)
            earlier = Earlier(Memo(), graphs, wants_whole=self._wants_whole or bool(graphs))
            data = self._data[key] = _Data(self.declared, loaded, earlier)
        self._checked.add(key)
        return data

    def _drop_plain(self) -> None:
        if data := self._data.pop(False, None):
            data.loaded.stored.engine.close()


def _keeper_for(declared: Declared) -> Keeper | None:
    if declared.options.store:
        from rps.store.keeper import Keeper

        return Keeper(declared)
    if copied := [peer.name for peer in declared.parts.peers if peer.snapshot]:
        raise InputError(f"peer '{copied[0]}': a snapshot lies in a store; name one with --store")
    return None
