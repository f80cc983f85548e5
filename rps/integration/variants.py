"""Makes variants of a system, in which some databases are queried live and not loaded."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from rps.integration.declared import Declared
from rps.sources.kinds import live_form
from rps.sources.source import Source


class Variants:
    """A cache of copies of one configuration (`Declared`) that differ in which databases are live.

    A live database is queried directly, while any other is loaded first. A query prefers live
    databases, and falls back to loading them if that does not work.
    """

    def __init__(self, declared: Declared) -> None:
        self.declared = declared
        self._made = {frozenset[str](): declared}

    def asking_live(self, but: Collection[str] = ()) -> Declared:
        """Return the system, set up to query its databases directly instead of loading them.

        Databases that must be loaded, and those named in `but`, are left as they are.
        """
        may_ask = not self.declared.options.store  # a store needs loaded data
        return self._with_live(frozenset(k for k in self._live if may_ask and k not in but))

    def with_only_source_live(self) -> Declared | None:
        """Return the configuration, changed to query its only source directly, without loading.

        Unlike `asking_live`, this does so even under `--store`, which normally needs loaded data.
        Return None unless there is exactly one source and it can be queried directly.
        """
        is_alone = len(self.declared.sources) == len(self._live) == 1
        return self._with_live(frozenset(self._live)) if is_alone else None

    def _with_live(self, names: frozenset[str]) -> Declared:
        if names not in self._made:
            sources = (self._live[s.name] if s.name in names else s for s in self.declared.sources)
            self._made[names] = replace(self.declared, sources=tuple(sources))
        return self._made[names]

    @property
    def servers(self) -> list[str]:
        """Return the names of the database servers that can be queried directly, without loading.

        Databases in files are left out: a change to a file can be detected, but a change on a
        server cannot.
        """
        sources = (source for source in self.declared.sources if source.name in self._live)
        return [source.name for source in sources if any(one.unwatched for one in source.inputs)]

    def close(self) -> None:
        for variant in self._made.values():
            for source in variant.live:
                source.close()

    @cached_property
    def _live(self) -> dict[str, Source]:
        """Map the name of each source that can be queried in place to a `Source` that does so."""
        if self.declared.parts.transforms:  # transforms read the loaded data, so all must be loaded
            return {}
        forms = (live_form(source, self.declared.options) for source in self.declared.sources)
        return {form.name: form for form in forms if form}
