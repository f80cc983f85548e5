"""Describes which classes and properties a query or other operation needs to have loaded."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

from rps.logic.relevance import ANY_CLASS
from rps.logic.rules import ANY_TRIPLE, Relation, is_rdf
from sparql.terms import TYPE, Term


class Rest(Enum):
    """What loading does with the triples that are not wanted."""

    SKIPPED = auto()
    TRIPLES = auto()  # they are spooled as N-Triples, for `materialize` to copy
    QUADS = auto()  # they are spooled as N-Quads, with their graphs


@dataclass(frozen=True)
class Wanted:
    """The classes and properties to load. Tables and triples maps may leave out all others."""

    classes: frozenset[Term] = frozenset()
    properties: frozenset[Term] = frozenset()  # if rdf:type is included, every class is wanted
    is_all: bool = False
    rest: Rest = Rest.SKIPPED

    @classmethod
    def of(cls, relations: Iterable[Relation]) -> Self:
        """Return a `Wanted` for the RDF classes and properties among `relations`.

        If they include `ANY_TRIPLE`, which stands for `?s ?p ?o`, everything is wanted.
        """
        given = {(TYPE, 2) if one == ANY_CLASS else one for one in relations}
        if ANY_TRIPLE in given:
            return cls(is_all=True)
        named = [one for one in given if is_rdf(one)]
        classes = frozenset(name for name, arity in named if arity == 1)
        return cls(classes, frozenset(name for name, arity in named if arity == 2))

    def has(self, relation: Relation) -> bool:
        """Return whether the triples of a class or property are wanted."""
        return self.covers(Wanted.of([relation]))

    def covers(self, other: "Wanted") -> bool:
        """Return whether data that was loaded for `self` has everything that `other` needs.

        Besides its classes and properties, `other` may need the remaining triples set aside for
        output (see `Rest`). Then `self` must set them aside in the same format, or load everything.
        """
        if self.is_all or other.is_all or other.rest not in (Rest.SKIPPED, self.rest):
            return self.is_all
        has_classes = TYPE in self.properties or other.classes <= self.classes
        return has_classes and other.properties <= self.properties

    def overlaps(self, other: "Wanted") -> bool:
        """Return whether some triple could be wanted by both `self` and `other`."""
        for one, another in ((self, other), (other, self)):
            if one.is_all and (another.is_all or another.classes or another.properties):
                return True
            if TYPE in one.properties and another.classes:
                return True
        return bool(self.classes & other.classes or self.properties & other.properties)

    def __or__(self, other: "Wanted") -> "Wanted":
        """Return a `Wanted` with the classes and properties of both `self` and `other`.

        The result handles all other triples as `self` does: it copies `self.rest`.
        """
        classes, properties = self.classes | other.classes, self.properties | other.properties
        return Wanted(classes, properties, self.is_all or other.is_all, self.rest)


ALL = Wanted(is_all=True)
