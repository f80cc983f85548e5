"""Indexes the names of one peer's terms, and their places in the peer's hierarchy."""

import re
from collections.abc import Iterable
from functools import cached_property

from rps.matching.schema import CLASS, CONCEPT, Schema
from rps.matching.words import Name, words
from sparql.terms import Term, local_name

# Matches a local name that is only a code, such as GO_0005634. Labels are used instead.
_CODE = re.compile(r"\d\d|^.?\d")
_MOST_NAMES = 30


class Lexicon:
    """The names of one peer's classes, properties and concepts, as tuples of words."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.names: dict[Term, dict[Name, float]] = {}  # each name with how far it is trusted
        # Each term's kind, with concepts counted as classes. Only terms of one sort are compared.
        self.sorts: dict[Term, str] = {}
        self._around: dict[tuple[Term, int], set[Term]] = {}
        for term, kind in schema.kinds.items():
            texts, local = schema.labels(term)[:_MOST_NAMES], local_name(term)
            if not (_CODE.search(local) and (texts or kind == CONCEPT)):
                texts.append((local, 1.0))
            own = self.names[term] = {}
            for text, weight in texts:
                if name := words(text):
                    own[name] = max(weight, own.get(name, 0))
            self.sorts[term] = CLASS if kind == CONCEPT else kind

    def said_of(self, terms: Iterable[Term]) -> set[str]:
        """Return all the words in the names of these terms."""
        return {word for term in terms for name in self.names[term] for word in name}

    def above(self, term: Term, steps: int) -> set[Term]:
        """Return the terms up to `steps` levels above `term` in its peer's hierarchy.

        One level up are the term's parents, and the classes that it must be related to. For
        example, Hand is one level above Finger if every finger is part of a hand (see
        `Schema.context`).
        """
        if (term, steps) not in self._around:
            near = self.schema.context(term)
            further = (self.above(other, steps - 1) for other in near if steps > 1)
            self._around[term, steps] = set(near).union(*further)
        return self._around[term, steps]

    def tops(self, term: Term, head: str) -> bool:
        """Return whether `term` is above all other classes whose name ends in the word `head`.

        Return False if there are 50 such classes or more.
        """
        others = self._by_head[head] - {term}
        return len(others) < 50 and all(term in self.schema.ancestors(o) for o in others)

    @cached_property
    def _by_head(self) -> dict[str, set[Term]]:
        """Return the classes by the last word of each of their names."""
        found: dict[str, set[Term]] = {}
        for term, names in self.names.items():
            for name in names if self.sorts[term] == CLASS else ():
                found.setdefault(name[-1], set()).add(term)
        return found
