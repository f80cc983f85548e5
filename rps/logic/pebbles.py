"""Matches property paths (*walks*) whose ends meet at unnamed elements, in any shape.

An unnamed element is a thing that an axiom implies but does not name, so no join on the data can
find it. Instead, a variable that matches such an element drops a *pebble*, a marker, for each walk
that starts or ends there. A pebble moves along its walk, and remembers the state of the path's
automaton. The two pebbles of one walk vanish where they meet. Any other pebble comes to *rest* at a
named term, from where the walk goes on in the data.

So a set of pebbles stands for a part of the query that matches among unnamed elements: a *tree
witness* for paths (Bienvenu, Ortiz and Šimkus, 2015).
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from automata.nfa import Nfa, State
from rps.logic.budget import Budget
from rps.logic.homomorphism import unify
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import Atom, Rule
from rps.logic.segments import Segments, accepting
from sparql.paths import Step
from sparql.terms import Term

IS_NULL = Helper("is null")  # holds of each null of a context
_EMPTY = Helper("empty")  # stands for a walk of no step


class Pebbled(Helper):
    """A predicate that tracks several paths while they are followed through invented nodes.

    For each moving end of a path (`_Pebble`), its arguments are the automaton's state and the node
    that has been reached.
    """


class _Pebble(NamedTuple):
    """A marker that moves along a property path from one of its ends, through invented nodes.

    `walk` is the path's index in `Pebbles.walks`.
    """

    walk: int
    end: int  # 0 if it moves forward from the walk's subject, 1 if backward from its object

    @property
    def partner(self) -> "_Pebble":
        """Return the marker that starts from the other end of the same path."""
        return _Pebble(self.walk, 1 - self.end)

    @property
    def state(self) -> Term:
        return f"?state{self.walk}_{self.end}"

    @property
    def place(self) -> Term:
        return f"?place{self.walk}_{self.end}"


class _Group(NamedTuple):
    """Some variables that match invented nodes, and the paths still being followed from them."""

    variables: frozenset[Term]
    pebbles: frozenset[_Pebble]


class _Rest(NamedTuple):
    """Some variables that match invented nodes, once all their paths have reached stored terms.

    `states` has the state in which each path's automaton got there.
    """

    group: _Group
    states: tuple[tuple[_Pebble, State], ...]


@dataclass(frozen=True)
class Pebbles:
    """A builder of rules that match property paths which meet at unnamed elements.

    The rules derive `head` wherever all the paths (`walks`) and `tests` match. The `opened`
    variables connect the paths, and may match unnamed elements. A marker (`_Pebble`) follows each
    path from its unnamed end. It stops at a stored term, or on meeting the other end's marker.
    """

    head: Atom
    walks: Sequence[tuple[Atom, Segments]]
    tests: Sequence[Atom]  # atoms with a single variable, which is in `opened`
    opened: Sequence[Term]
    origins: tuple[str, ...]
    budget: Budget

    def local_rules(self) -> Iterator[Rule]:
        """Yield the rules that follow the paths among invented nodes.

        They serve only to derive other rules (in `Saturation`), and never run on the data.
        """
        for name in self.opened:
            yield from self._dropping(name)
        for number, group in enumerate(groups := list(self._groups.values())):
            yield from (self._moving(group, pebble) for pebble in sorted(group.pebbles))
            yield from (rule for _, rule in self._meetings(group, groups[:number]))

    def named_rules(self, derived: Sequence[Rule]) -> Iterator[Rule]:
        """Yield the rules that run on the data, and derive `head` wherever all the paths match.

        `derived` has the rules that were found by reasoning about invented nodes.
        """
        rests: dict[_Rest, Atom] = {}
        for rule in derived:
            if found := self._rest(rule.head[0]):
                rest, places = found
                name = part_of(self.head.predicate, f"rest{len(rests)}")
                atom = rests.setdefault(rest, Atom(name, tuple(p.place for p, _ in rest.states)))
                yield replace(rule, head=(Atom(atom.predicate, places),))
        automata = [segments.with_detours(derived)[0] for _, segments in self.walks]
        stretches: dict[str, Nfa[Step]] = {}
        for number, chosen in enumerate(_disjoint(list(rests))):
            self.budget.check(100 * number)
            yield from self._matching({rest: rests[rest] for rest in chosen}, automata, stretches)
        for helper, nfa in stretches.items():
            yield from accepting(helper, nfa, self.origins)

    @cached_property
    def _groups(self) -> dict[str, _Group]:
        """Return each set of variables (`_Group`) that paths may connect among invented nodes.

        The keys are the predicates that track the sets.
        """
        groups = [self._alone(name) for name in self.opened]
        for number, group in enumerate(groups):
            merged = dict.fromkeys(new for new, _ in self._meetings(group, groups[:number]))
            groups += [new for new in merged if new not in groups]
            self.budget.check(100 * len(groups))
        return {self._atom(group).predicate: group for group in groups}

    def _alone(self, name: Term) -> _Group:
        """Return the `_Group` of just variable `name`, with each path that starts or ends there."""
        ends = ((i, end) for i, (atom, _) in enumerate(self.walks) for end in (0, 1))
        own = (_Pebble(i, end) for i, end in ends if self.walks[i][0].args[end] == name)
        return _Group(frozenset([name]), frozenset(own))

    def _atom(self, group: _Group) -> Atom:
        pebbles = sorted(group.pebbles)
        label = " ".join([*sorted(group.variables), *(f"{p.walk}.{p.end}" for p in pebbles)])
        name = Pebbled(part_of(self.head.predicate, label).name)
        return Atom(name, tuple(term for p in pebbles for term in (p.state, p.place)))

    def _dropping(self, name: Term) -> Iterator[Rule]:
        """Yield rules that match variable `name` to an invented node, and put markers there.

        Each path that starts or ends at `name` gets a marker (`_Pebble`), which tracks the progress
        along that path.
        """
        group = self._alone(name)
        pebbles = sorted(group.pebbles)
        tests = [test for test in self.tests if name in test.args]
        choices = []
        for pebble in pebbles:
            segments = self.walks[pebble.walk][1]
            states = segments.nfa.finals if pebble.end else (segments.nfa.start,)
            choices.append([{pebble.state: segments.term(q), pebble.place: name} for q in states])
        for choice in product(*choices):
            head = self._atom(group).under({key: t for own in choice for key, t in own.items()})
            yield Rule((Atom(IS_NULL, (name,)), *tests), (head,), self.origins)

    def _moving(self, group: _Group, pebble: _Pebble) -> Rule:
        """Return a rule that follows one path of `group` a piece further, from an invented node.

        `pebble` says which path, and from which of its ends it is followed.
        """
        way = -1 if pebble.end else 1
        states, places = (pebble.state, "?next")[::way], (pebble.place, "?there")[::way]
        stretch = self.walks[pebble.walk][1].atom(states[0], states[1], places[0], places[1])
        before = self._atom(group)
        after = before.under({pebble.state: "?next", pebble.place: "?there"})
        return Rule((before, stretch, Atom(Guard.INNER, (pebble.place,))), (after,))

    def _meetings(self, group: _Group, others: Sequence[_Group]) -> Iterator[tuple[_Group, Rule]]:
        """Yield (resulting group, rule) for each way in which the two markers of a path can meet.

        The path is then matched, so the rule removes both markers. One marker is in `group`. The
        other is in `group` too, or in one of `others`. In that case the rule merges the two groups.
        """
        apart = [other for other in others if other.variables.isdisjoint(group.variables)]
        for pebble, other in product(sorted(group.pebbles), (group, *apart)):
            partner = pebble.partner
            if partner in other.pebbles and (other != group or pebble < partner):
                left = (group.pebbles | other.pebbles) - {pebble, partner}
                merged = _Group(group.variables | other.variables, left)
                body = self._atom(group), self._atom(other), Atom(Guard.INNER, (pebble.place,))
                same = {partner.state: pebble.state, partner.place: pebble.place}
                yield merged, Rule(body, (self._atom(merged),)).under(same)

    def _rest(self, fact: Atom) -> tuple[_Rest, tuple[Term, ...]] | None:
        """Return the automaton states and the terms that the paths in `fact` have reached.

        Return None if `fact` is not about these paths.
        """
        if not (group := self._groups.get(fact.predicate)):
            return None
        pairs = zip(sorted(group.pebbles), fact.args[::2], strict=True)
        states = tuple((p, self.walks[p.walk][1].states[term]) for p, term in pairs)
        return _Rest(group, states), fact.args[1::2]

    def _matching(
        self,
        chosen: Mapping[_Rest, Atom],
        automata: Sequence[Nfa[Step]],
        stretches: dict[str, Nfa[Step]],
    ) -> Iterator[Rule]:
        """Yield rules that derive `head` where just the `chosen` variables match invented nodes.

        Each key of `chosen` is a set of these variables (`_Rest`). Its value is an atom that holds
        the stored terms that the set's paths reach. The remainder of each path is matched in the
        data. `automata` has each whole path's automaton; each remainder's is added to `stretches`.
        """
        unnamed = {name for rest in chosen for name in rest.group.variables}
        states = dict(pair for rest in chosen for pair in rest.states)
        choices: list[list[Atom]] = []
        for i, (atom, _) in enumerate(self.walks):
            first, last = _Pebble(i, 0), _Pebble(i, 1)
            if unnamed.isdisjoint(atom.args):
                choices.append([atom])
            elif first in states or last in states:
                nfa = automata[i]
                finals = (states[last],) if last in states else nfa.finals
                nfa = replace(nfa, start=states.get(first, nfa.start), finals=finals)
                ends = tuple(p.place if p in states else atom.args[p.end] for p in (first, last))
                name = part_of(self.head.predicate, f"walk{i} {nfa.start} {finals}")
                stretches[name] = nfa
                choices.append([Atom(name, ends), *[Atom(_EMPTY, ends)] * (nfa.start in finals)])
        tests = [test for test in self.tests if unnamed.isdisjoint(test.args)]
        for choice in product(*choices):
            equal = unify((a.args[0], a.args[1]) for a in choice if a.predicate == _EMPTY)
            body = (*chosen.values(), *(a for a in choice if a.predicate != _EMPTY), *tests)
            if equal is not None:
                yield Rule(body, (self.head,), self.origins).under(equal)


def _disjoint(rests: Sequence[_Rest]) -> Iterable[list[_Rest]]:
    """Yield each subset of `rests` in which no two share a variable, the empty subset first."""
    yield []
    for i, rest in enumerate(rests):
        others = [r for r in rests[:i] if r.group.variables.isdisjoint(rest.group.variables)]
        yield from ([*more, rest] for more in _disjoint(others))
