"""Follows a property path through nodes that must exist, but that are missing from the data.

For example, "every person has a mother" implies a mother for `:ann`, so `:mother/^:mother` leads
from `:ann` back to `:ann`. The rules built here find such matches without creating the mother. They
run the path as a finite automaton. A *segment* is a matched piece of the path, which takes the
automaton from one state to another.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from automata.nfa import Nfa, State, trim
from automata.regex import Symbol
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import Atom, Rule
from sparql.paths import PropertyPath, Step, step
from sparql.terms import Term, literal


class Segment(Helper):
    """A predicate for a matched piece of a property path.

    Its arguments are (automaton state before, state after, start term, end term).
    """


@dataclass(frozen=True)
class Segments:
    """A builder of rules that follow a property path through nodes that the data lacks.

    Such *invented* nodes exist only because an axiom or rule says so, like the mother in "every
    person has a mother". `role` names the path, and `nfa` is its automaton.

    A *detour* leads from one stored term to another through invented nodes only. Each detour
    becomes a single transition of the automaton, which can then run on the data alone (Bienvenu,
    Ortiz and Šimkus, 2015).
    """

    role: str
    nfa: Nfa[Step]
    origins: tuple[str, ...]

    @cached_property
    def states(self) -> dict[Term, State]:
        """Map the literals that `term` makes back to the states of the path's automaton.

        Rules record in their facts how much of a property path has matched, as such a literal.
        """
        return {self.term(state): state for move in self.nfa.transitions for state in move[::2]}

    def term(self, state: State) -> Term:
        """Encode an automaton state as a literal, so that it can be an argument of a fact."""
        return literal(f"{self.role} {state}")

    def atom(self, source: Term, target: Term, start: Term, end: Term) -> Atom:
        """Return the atom for a piece of the path that leads from term `start` to term `end`.

        The piece takes the automaton from state `source` to state `target`.
        """
        return Atom(Segment(f"segment {self.role}"), (source, target, start, end))

    def local_rules(self) -> Iterator[Rule]:
        """Yield rules that match each edge of the path, and chain these matches together.

        Two matches are chained only at a node that an axiom or rule invents. These rules never run
        on the data: they are input for `Saturation`, which derives rules that do.
        """
        x, y, z = "?x", "?y", "?z"
        for source, label, target in self.nfa.transitions:
            head = self.atom(self.term(source), self.term(target), x, y)
            yield Rule((move_atom(label, x, y),), (head,), self.origins)
        halves = self.atom("?a", "?b", x, y), self.atom("?b", "?c", y, z)
        yield Rule((*halves, Atom(Guard.INNER, (y,))), (self.atom("?a", "?c", x, z),))

    def with_detours(self, derived: Iterable[Rule]) -> tuple[Nfa[Step], list[Rule]]:
        """Add shortcuts to the path's automaton; return it and the rules that match them.

        Each shortcut, or *detour*, leads from one term of the data to another through nodes that
        only axioms or rules imply. The detours are taken from `derived`, the rules that the
        reasoner (`Saturation`) has inferred from `local_rules`.
        """
        moves, rules = dict[tuple[State, PropertyPath, State], None](), []
        own = self.atom("", "", "", "").predicate
        for rule in (rule for rule in derived if rule.head[0].predicate == own):
            source, target, start, end = rule.head[0].args
            if start != end or not self._simulates(self.states[source], self.states[target]):
                name = Helper(f"detour {source} {target}")
                rules.append(replace(rule, head=(Atom(name, (start, end)),)))
                moves[self.states[source], step(name), self.states[target]] = None
        return replace(self.nfa, transitions=(*self.nfa.transitions, *moves)), rules

    def _simulates(self, state: State, other: State) -> bool:
        """Return whether automaton state `state` can do all that the state `other` can.

        It must have every transition of `other`, and be final if `other` is.
        """
        moves = self.nfa.moves
        has_moves = moves.get(state, frozenset()) >= moves.get(other, frozenset())
        return has_moves and (state in self.nfa.finals or other not in self.nfa.finals)


def accepting(name: str, nfa: Nfa[Step], origins: tuple[str, ...]) -> Iterator[Rule]:
    """Yield rules that derive `name(start, end)` if a property path leads from start to end.

    `nfa` is the path as an automaton. Matches of length zero are left out.
    """

    def reached(state: State, end: Term) -> Atom:
        return Atom(Helper(f"from {name} {state}"), ("?x", end))

    nfa = trim(nfa)
    for source, label, target in nfa.transitions:
        head = (reached(target, "?z"),)
        yield Rule((reached(source, "?y"), move_atom(label, "?y", "?z")), head, origins)
        if source == nfa.start:
            yield Rule((move_atom(label, "?x", "?z"),), head, origins)
    for state in nfa.finals:
        yield Rule((reached(state, "?y"),), (Atom(name, ("?x", "?y")),), origins)


def move_atom(label: PropertyPath, start: Term, end: Term) -> Atom:
    """Return the atom that matches one step of a property path, from `start` to `end`.

    The `label` `p` gives `p(start, end)`, and `^p` gives `p(end, start)`.
    """
    assert isinstance(label, Symbol)
    return Atom(label.value.predicate, (end, start) if label.value.backward else (start, end))
