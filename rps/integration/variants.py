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
        names = frozenset(name for name in self._live if name not in but)
        if names not in self._made:
            sources = (self._live[s.name] if s.name in names else s for s in self.declared.sources)
            self._made[names] = replace(self.declared, sources=tuple(sources))
        return self._made[names]

    @property
    def servers(self) -> list[str]:
        """Return the names of the sources that can be live, and that do not tell of a change."""
        sources = (source for source in self.declared.sources if source.name in self._live)
        return [source.name for source in sources if any(one.unwatched for one in source.inputs)]

    def close(self) -> None:
        for variant in self._made.values():
            for source in variant.live:
                source.close()

    @cached_property
    def _live(self) -> dict[str, Source]:
        options = self.declared.options
        # A store and the shared transforms work on loaded data. What `skip_invalid` drops, and
        # warns of, shows only when all rows are read.
        if options.store or options.skip_invalid or self.declared.parts.transforms:
            return {}
        forms = (live_form(source) for source in self.declared.sources)
        return {form.name: form for form in forms if form}
