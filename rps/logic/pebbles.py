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
    """A search state: variables that match invented nodes, and the paths being followed from them.

    Each of the `pebbles` marks one end of a property path that is not fully matched yet.
    """

    variables: frozenset[Term]
    pebbles: frozenset[_Pebble]


class _Rest(NamedTuple):
    """A finished search through invented nodes, in which every open path has reached a stored term.

    `group` has the variables that matched invented nodes. `states` has the state of each path's
    automaton at the stored term, from which matching continues in the data.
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

        `derived` has the rules that `Saturation` inferred from `local_rules`. They cover the parts
        of the paths that go through invented nodes.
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
        """Return every possible search state (`_Group`), keyed by the predicate that tracks it.

        A state has some variables that match invented nodes, and the paths still being followed
        from them. There is one for each single variable, and more arise as completed paths connect
        the variables.
        """
        groups = [self._alone(name) for name in self.opened]
        for number, group in enumerate(groups):
            merged = dict.fromkeys(new for new, _ in self._meetings(group, groups[:number]))
            groups += [new for new in merged if new not in groups]
            self.budget.check(100 * len(groups))
        return {self._atom(group).predicate: group for group in groups}

    def _alone(self, name: Term) -> _Group:
        """Return the initial search state (`_Group`) for the single variable `name`.

        It has a progress marker (`_Pebble`) for each end of a path that is at `name`.
        """
        ends = ((i, end) for i, (atom, _) in enumerate(self.walks) for end in (0, 1))
        own = (_Pebble(i, end) for i, end in ends if self.walks[i][0].args[end] == name)
        return _Group(frozenset([name]), frozenset(own))

    def _atom(self, group: _Group) -> Atom:
        pebbles = sorted(group.pebbles)
        label = " ".join([*sorted(group.variables), *(f"{p.walk}.{p.end}" for p in pebbles)])
        name = Pebbled(part_of(self.head.predicate, label).name)
        return Atom(name, tuple(term for p in pebbles for term in (p.state, p.place)))

    def _dropping(self, name: Term) -> Iterator[Rule]:
        """Yield rules that start following the paths at variable `name`, from an invented node.

        The rules match `name` to any invented node that passes the variable's `tests`. They put a
        marker (`_Pebble`) on that node for each path that starts or ends at `name`. The marker then
        tracks the progress along its path.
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
        """Return a rule that advances the marker `pebble` along its path, from an invented node.

        The marker records how far a property path has been followed from one end. The other markers
        of `group` stay where they are.
        """
        way = -1 if pebble.end else 1
        states, places = (pebble.state, "?next")[::way], (pebble.place, "?there")[::way]
        stretch = self.walks[pebble.walk][1].atom(states[0], states[1], places[0], places[1])
        before = self._atom(group)
        after = before.under({pebble.state: "?next", pebble.place: "?there"})
        return Rule((before, stretch, Atom(Guard.INNER, (pebble.place,))), (after,))

    def _meetings(self, group: _Group, others: Sequence[_Group]) -> Iterator[tuple[_Group, Rule]]:
        """Yield rules that complete a path's match where the searches from its two ends meet.

        Each path is followed from both ends, and a marker (`_Pebble`) records the progress of each
        search. One marker is in `group`. The opposite marker is in `group` too, or in one of
        `others`, which the rule then merges with `group`. Each item is (the resulting group without
        those two markers, the rule).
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
        """Decode a `Pebbled` fact, which records how far each of some paths has been followed.

        Return the automaton state of each path (as a `_Rest`), and the term that each path has
        reached. Return None if `fact` is not about this object's paths.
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
        """Yield rules that derive `head`, given which variables match invented nodes.

        Each key of `chosen` has a set of those variables (`_Rest`). Its value is an atom for the
        stored terms that the paths from those variables reach. The rules match the remainder of
        each path in the data.

        `automata` has the automaton of each whole path. The automaton of each remainder is added to
        `stretches`, under the predicate by which the rules refer to it.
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
