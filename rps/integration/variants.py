"""A system with some of its loaded sources asked live instead."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from rps.integration.declared import Declared
from rps.sources.kinds import live_form
from rps.sources.source import Source


class Variants:
    """The forms of one `Declared` system that differ in which sources are live.

    A database can be loaded or asked. Queries ask it, unless they turn out to need it loaded.
    """

    def __init__(self, declared: Declared) -> None:
        self.declared = declared
        self._made = {frozenset[str](): declared}

    def asking_live(self, but: Collection[str] = ()) -> Declared:
        """Return the system in which each source that can be is live, but for those named."""
        may_ask = not self.declared.options.store  # which works on loaded data
        return self._with_live(frozenset(k for k in self._live if may_ask and k not in but))

    def with_only_source_live(self) -> Declared | None:
        """Return the system with its only source live, whatever the options, if it can be so."""
        is_alone = len(self.declared.sources) == len(self._live) == 1
        return self._with_live(frozenset(self._live)) if is_alone else None

    def _with_live(self, names: frozenset[str]) -> Declared:
        if names not in self._made:
            sources = (self._live[s.name] if s.name in names else s for s in self.declared.sources)
            self._made[names] = replace(self.declared, sources=tuple(sources))
        return self._made[names]

    @property
    def servers(self) -> list[str]:
        """Return the names of the sources that can be live and whose data can change unnoticed."""
        sources = (source for source in self.declared.sources if source.name in self._live)
        return [source.name for source in sources if any(one.unwatched for one in source.inputs)]

    def close(self) -> None:
        for variant in self._made.values():
            for source in variant.live:
                source.close()

    @cached_property
    def _live(self) -> dict[str, Source]:
        if self.declared.parts.transforms:  # which read all the data that is loaded
            return {}
        forms = (live_form(source, self.declared.options) for source in self.declared.sources)
        return {form.name: form for form in forms if form}
