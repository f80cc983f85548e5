"""The graph of all stored and derived triples, or the part of it that some queries read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from rps.base.remarks import Remarks, notes_of
from rps.chase.model import Model
from rps.integration.held_back import held_back_notes
from rps.logic.places import Places
from rps.logic.planning import Plan
from rps.logic.rules import ANY_TRIPLE, Atom, Relation, Rule, renamed, vocabulary
from rps.logic.views import views_in
from sparql.algebra import Dataset
from sparql.terms import SAME_AS, TYPE, Term

if TYPE_CHECKING:
    from rps.evaluation.graph import Graph


@dataclass(frozen=True)
class Chosen:
    """The rules that were selected to build an integrated graph, and the plan for running them.

    Where several IRIs are sameAs aliases of one entity, the rules use just one of these IRIs.
    """

    aliases: Mapping[Term, Term]  # the name that each alias got
    theory: list[Rule]  # all the system's rules
    rules: list[Rule]  # the rules whose consequences the graph holds
    live: list[Rule]  # the subset of `rules` that the data can trigger
    # The transitive properties whose closure the graph lacks, since `p+` stands in for it. The
    # value is true if a mapping makes the property transitive.
    walked: Mapping[Term, bool]
    plan: Plan


@dataclass(frozen=True, eq=False)
class Integrated:
    """The graph that queries run on: the sources' triples plus those that rules derive.

    It is complete for the classes and properties in `reads`, and may lack the triples of others.
    `model` has the SQL tables of facts that the graph was built from.
    """

    graph: Graph
    model: Model
    chosen: Chosen
    reads: Mapping[Relation, Atom]  # the relations that the graph has in full, each with an atom
    dataset: Dataset | None = None
    stopped: tuple[str, ...] = ()  # a warning, if a limit stopped its chase
    failures: tuple[str, ...] = ()  # a warning for each source that was left out
    held: Sequence[Rule] = ()  # the mappings that a peer's blank node would have crossed
    remarks: Remarks = field(default_factory=dict)
    is_lasting: bool = True  # later queries can reuse the graph without asking a live source

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.stopped, *self.failures)

    def notes_on(self, rules: Sequence[Rule]) -> list[str]:
        """Return the notes about `rules`, such as a note that a mapping skipped blank nodes."""
        remarks = (remark for view in views_in(rules) for remark in self.remarks.get(view, ()))
        used = set(rules)
        held = [rule for rule in self.held if rule in used]
        return [*held_back_notes(held), *notes_of(remarks)]

    @property
    def is_whole(self) -> bool:
        return ANY_TRIPLE in self.reads

    @cached_property
    def places(self) -> Places:
        """Return an analysis of which query variables may match a node that axioms only imply.

        An example of such a node is the parent in "every person has a parent".
        """
        return Places(self.chosen.live, self.aliases)

    def aliases(self, terms: Iterable[Term]) -> dict[Term, Term]:
        """Map `terms` to the IRIs by which this graph's rules refer to the same entities.

        For example, if `:a owl:sameAs :b` and the rules use `:b`, map `:a` to `:b`. Terms that need
        no renaming are left out.
        """
        if not self._names:
            return {}
        entities = {term: self.graph.dictionary.entity(term) for term in terms}
        found = {term: self._names.get(entity, term) for term, entity in entities.items()}
        return {term: name for term, name in found.items() if name != term}

    def renamed(self, rules: Sequence[Rule]) -> list[Rule]:
        """Return `rules` with each term replaced by the sameAs alias that this graph uses."""
        aliases = self.aliases(vocabulary(rules))
        return [renamed(rule, aliases) for rule in rules]

    def renamed_atoms(self, atoms: Iterable[Atom]) -> tuple[Atom, ...]:
        return self.renamed([Rule(tuple(atoms), ())])[0].body

    @cached_property
    def _names(self) -> dict[int | None, Term]:
        """Map the id of each entity with several owl:sameAs IRIs to the IRI that the rules use."""
        dictionary = self.graph.dictionary
        terms = [*vocabulary(self.chosen.theory), SAME_AS, TYPE] if dictionary.has_groups else []
        entities = {dictionary.entity(term): term for term in terms}
        return {
            id: term for id, term in entities.items() if id is not None and dictionary.sizes[id] > 1
        }
