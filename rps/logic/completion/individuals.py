"""Derives the classes and property values of the individuals in the data.

This includes what follows by way of elements that an axiom implies but no triple names.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rps.errors import TooLarge
from rps.logic.budget import Budget
from rps.logic.completion.graph import Graph, Node
from rps.logic.completion.normal_form import UNDECIDED, Class, loop_class
from rps.logic.completion.program import Program
from rps.logic.completion.roles import Role, inverse


class Fact(NamedTuple):
    """A fact such as `Person(a)` or `knows(a, b)`, with each term given by its integer id."""

    predicate: str
    args: tuple[int, ...]


class Individuals:
    """An incremental reasoner that derives what the axioms imply about individuals in the data.

    Facts can be added, but not removed.
    """

    def __init__(self, program: Program, budget: Budget) -> None:
        self._program, self._budget = program, budget
        self._graph = Graph(program.axioms, budget)
        self._nodes: dict[int, Node] = {}
        self._roles: dict[int, dict[int, set[Role]]] = {}  # from each term to each neighbour
        self._is_finished = True

    def complete(self, facts: Iterable[Fact]) -> None:
        """Add `facts` and derive all that follows. Stop early if a size or time limit is hit."""
        classes: dict[int, set[Class]] = {}
        try:
            for predicate, (first, *others) in facts:
                for other in others:
                    self._connect(first, Role(predicate), other)
                if others in ([], [first]):
                    name = loop_class(predicate) if others else predicate
                    classes.setdefault(first, set()).add(name)
            for term, own in classes.items():
                self._graph.assume(self._node(term), own)
            self._graph.refine()
            while sum(self._merge_children(term) for term in list(self._nodes)):
                self._graph.refine()
        except TooLarge:
            self._is_finished = False

    def facts(self) -> Iterator[Fact]:
        """Yield all known facts about the individuals, except those due to property chains."""
        relations, loops = self._program.relations, self._program.axioms.loops
        classes = {name for name, arity in relations if arity == 1}
        for term, node in self._nodes.items():
            yield from (Fact(name, (term,)) for name in classes & node.classes)
            yield from (Fact(loops[n].predicate, (term, term)) for n in loops.keys() & node.classes)
            for other, roles in self._roles[term].items():
                names = (role.predicate for role in roles if not role.backward)
                yield from (Fact(name, (term, other)) for name in names if (name, 2) in relations)

    def shortfall(self) -> str:
        """Return the reason why the derived facts may be incomplete, or "" if they are complete."""
        if self._graph.is_stopped or not self._is_finished:
            return "it passed --max-size or --max-time"
        if any(UNDECIDED in node.classes for node in self._nodes.values()):
            return "some property chains are no regular language"
        axioms, nodes = self._program.axioms, (*self._nodes.values(), *self._graph.nodes.values())
        loops = {way for role in axioms.loops.values() for way in (role, inverse(role))}
        labels = {label for node in nodes for label in node.children}
        for name in sorted(self._program.read_roles):
            if any(axioms.roles.may_turn(Role(name), label.roles, loops) for label in labels):
                return f"a chain for {name} may lead through unnamed elements and back"
        return ""

    def _node(self, term: int) -> Node:
        if term not in self._nodes:
            self._budget.check(len(self._nodes))
            self._nodes[term], self._roles[term] = self._graph.individual(), {}
        return self._nodes[term]

    def _connect(self, one: int, role: Role, other: int) -> None:
        """Record that the property `role`, and so each superproperty, relates `one` to `other`."""
        ends, above = (self._node(one), self._node(other)), self._program.axioms.roles.above
        if role in self._roles[one].setdefault(other, set()):
            return
        self._roles[one][other] |= above(role)
        self._roles[other].setdefault(one, set()).update(above(inverse(role)))
        self._graph.connect(ends[0], role, ends[1])

    def _merge_children(self, term: int) -> bool:
        """Apply "at most one" axioms to the values of `term`; return whether any fact is new.

        For example, axioms say that Ann has a mother who is a doctor, and that she has at most one
        mother. If the data names Eve as her mother, then Eve is a doctor. Properties that relate
        Ann to the implied mother are copied to Eve in the same way.
        """
        is_new = False
        for sole in list(self._nodes[term].sole_children):
            for other, roles in self._roles[term].items():
                if sole.role in roles and sole.filler in (node := self._nodes[other]).classes:
                    is_new |= not (sole.given <= node.classes and sole.label.roles <= roles)
                    for role in sole.label.roles:
                        self._connect(term, role, other)
                    self._graph.assume(node, set(sole.given))
        return is_new
