"""Summarises the peers' data, so that query rewriting can skip cases that cannot match."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from automata.regex import is_nothing
from rps.logic.goals import Goals
from rps.logic.minting import Origins
from rps.logic.rules import ANY_TRIPLE, Atom, Relation, Rule, is_rdf
from rps.logic.unique_names import linking
from rps.logic.views import View
from rps.rewriting.derived_links import Links
from sparql.service import Site
from sparql.terms import TYPE, Term

# The relations that a site has facts of, each with the positions where a blank node stands.
# `ANY_TRIPLE` and rdf:type as a binary relation sum up the others.
Contents: TypeAlias = dict[Relation, set[int]]


@dataclass
class Profile:
    """A summary of the peers' data, which lets query rewriting skip cases that cannot match.

    It says which endpoints have each class and property, and where blank nodes, literals and
    owl:sameAs links occur.
    """

    # Empty if no peer is given, so that any data is possible.
    sites: dict[Site, Contents] = field(default_factory=dict)
    prune: bool = True
    # The aliases of each linked predicate and constant.
    alias_groups: dict[Term, list[Term]] = field(default_factory=dict)
    has_links: bool = False
    # Where linked terms occur: a predicate, and True for its object or False for its subject. None
    # means anywhere.
    linked: set[tuple[Term, bool]] | None = None
    links_to_literals: bool = False
    with_literals: set[Term] | None = None  # the predicates with a literal as an object; None: any
    # Gives a literal for each datatype and language among the stored objects of some predicates.
    literal_forms: Callable[[list[Term]], set[Term]] | None = None

    links: Links | None = None  # a stand-in path, if no path follows derived links on all data
    partial: bool = False  # axioms that block a rewriting may be left out, with a warning
    # Whether a program gives the goals their certain answers on the peers' data.
    suffices: Callable[[Goals, list[Rule]], bool] | None = None

    def follows_links(self, rules: Sequence[Rule]) -> bool:
        """Return whether a query that is rewritten with `rules` must follow owl:sameAs links."""
        if self.links:
            return not is_nothing(self.links.path)
        return self.has_links or bool(linking(rules))

    def forms(self, origins: Origins | None) -> set[Term] | None:
        """Return a sample literal for each datatype and language tag that a variable can take.

        `origins` says where the variable's values come from: the objects of some predicates, and
        some constants. Return None if any literal is possible.
        """
        if not (origins and self.literal_forms and self.sites and self.prune):
            return None
        verbs = [
            name for verb in origins.predicates for name in self.alias_groups.get(verb, [verb])
        ]
        return self.literal_forms(verbs) | origins.constants

    @property
    def federated(self) -> bool:
        return len(self.sites) > 1

    @property
    def aliases(self) -> dict[Term, Term]:
        return {term: group[0] for term, group in self.alias_groups.items() if term != group[0]}

    def has(self, relation: Relation) -> bool:
        """Return whether some peer may have a fact of the relation."""
        return not (self.sites and self.prune) or any(
            self._positions(site, relation) is not None for site in self.sites
        )

    def blank_at(self, relation: Relation, position: int) -> bool:
        return any(position in (self._positions(site, relation) or ()) for site in self.sites)

    def literal_at(self, position: tuple[Relation, int]) -> bool:
        """Return whether the data may have a literal at `position`: (relation, argument index)."""
        (name, arity), i = position
        if not is_rdf((name, arity)):
            return isinstance(name, View) or not Atom(name, ()).is_helper
        if i != arity - 1 or arity == 1:
            return False
        aliases = self.alias_groups.get(name, [name])
        return (
            self.with_literals is None or arity == 3 or not self.with_literals.isdisjoint(aliases)
        )

    def holders(self, predicate: Term | None, member_of: Term | None = None) -> list[Site]:
        """Return the URLs of the endpoints that have `predicate`, or members of class `member_of`.

        With neither argument, any triple counts. In the result, None stands for the store that runs
        the query. If nothing matches and `self.prune` is off, return the first endpoint anyway.
        """
        relation = (member_of, 1) if member_of else (predicate, 2) if predicate else ANY_TRIPLE
        found = [site for site, contents in self.sites.items() if relation in contents]
        return found if found or self.prune else list(self.sites)[:1]

    def has_blank(self, site: Site, predicate: Term | None, at_object: bool) -> bool:
        return (at_object * (1 if predicate else 2)) in self.sites[site].get(
            (predicate, 2) if predicate else ANY_TRIPLE, ()
        )

    def _positions(self, site: Site, relation: Relation) -> set[int] | None:
        contents, (name, arity) = self.sites[site], relation
        found = [contents.get((alias, arity)) for alias in self.alias_groups.get(name, [name])]
        if arity == 1:  # a member of the class may be stated with another alias of rdf:type
            found += [
                contents.get((alias, 2))
                for alias in self.alias_groups.get(TYPE, ())
                if alias != TYPE
            ]
        present = [positions for positions in found if positions is not None]
        return set().union(*present) if present else None
