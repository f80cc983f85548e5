"""Matches property paths that join at nodes which must exist, but which the data lacks.

For example, an axiom says that every person has a mother. Then `?x :mother+ ?m . ?y :mother+ ?m`
can match with a mother ?m whom no triple names, so no join on the data finds her.

Instead, a marker (a *pebble*) is put on such an unnamed node for each path (a *walk*) that starts
or ends there. The marker moves along its path, and remembers the state of the path's automaton. If
it meets the marker from the other end, the path is matched. If it reaches a term of the data, it
comes to *rest*, and the remainder of the path is matched in the data.

The paths may join in any shape. A set of markers stands for a part of the query that matches among
unnamed nodes: a *tree witness* for paths (Bienvenu, Ortiz and Šimkus, 2015).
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
    """A predicate whose facts record how far each of several property paths has been matched.

    The matching starts at nodes that axioms imply but the data lacks. There are two arguments for
    each end from which a path is followed: the state of the path's automaton, and the node reached.
    """


class _Pebble(NamedTuple):
    """A marker for the progress of matching one property path from one of its two ends.

    It starts at a node that an axiom implies but the data lacks. `walk` is the path's index in
    `Pebbles.walks`.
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
    """A partial match of property paths, which starts at nodes that only axioms imply.

    `variables` has the query variables that match such nodes. `pebbles` has a progress marker for
    each unfinished path that leads from or to these variables.
    """

    variables: frozenset[Term]
    pebbles: frozenset[_Pebble]


class _Rest(NamedTuple):
    """A partial match of property paths that is ready to be continued in the data.

    It began at nodes that only axioms imply, which the variables of `group` match. Each unfinished
    path has since reached a term of the data. `states` has the state of each path's automaton
    there.
    """

    group: _Group
    states: tuple[tuple[_Pebble, State], ...]


@dataclass(frozen=True)
class Pebbles:
    """A builder of rules that match property paths which join at nodes missing from the data.

    In `?x :mother+ ?m . ?y :mother+ ?m`, for example, ?m may be a mother whom only an axiom
    implies. `opened` lists such variables. The rules derive `head` wherever all the paths (`walks`)
    and all the `tests` match.
    """

    head: Atom
    walks: Sequence[tuple[Atom, Segments]]
    tests: Sequence[Atom]  # atoms with a single variable, which is in `opened`
    opened: Sequence[Term]
    origins: tuple[str, ...]
    budget: Budget

    def local_rules(self) -> Iterator[Rule]:
        """Yield rules that follow the paths through nodes that axioms imply but the data lacks.

        These rules never run on the data: they are input for `Saturation`, which derives rules that
        do.
        """
        for name in self.opened:
            yield from self._dropping(name)
        for number, group in enumerate(groups := list(self._groups.values())):
            yield from (self._moving(group, pebble) for pebble in sorted(group.pebbles))
            yield from (rule for _, rule in self._meetings(group, groups[:number]))

    def named_rules(self, derived: Sequence[Rule]) -> Iterator[Rule]:
        """Yield the rules that run on the data, and derive `head` wherever all the paths match.

        Parts of a path may cross nodes that axioms imply but the data lacks. `derived` has the
        rules for those parts, which the reasoner (`Saturation`) has inferred from `local_rules`.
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
        """Return every possible partial match of the paths, keyed by the predicate that records it.

        A partial match (`_Group`) is a set of variables, with the unfinished paths at those
        variables. Each variable in `opened` starts one. Two are merged when a path between them is
        fully matched.
        """
        groups = [self._alone(name) for name in self.opened]
        for number, group in enumerate(groups):
            merged = dict.fromkeys(new for new, _ in self._meetings(group, groups[:number]))
            groups += [new for new in merged if new not in groups]
            self.budget.check(100 * len(groups))
        return {self._atom(group).predicate: group for group in groups}

    def _alone(self, name: Term) -> _Group:
        """Return the partial match (`_Group`) that starts at the variable `name`.

        It has one progress marker for each path that starts at `name`, and one for each that ends
        there.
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
        """Yield rules that begin to match the paths that start or end at the variable `name`.

        The rules bind `name` to a node that only an axiom implies, and that passes the variable's
        `tests`. They record that node as the current position of each of those paths.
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
        """Return a rule that advances one property path a step, from a node that an axiom implies.

        Several paths are followed at once, each with a marker (a "pebble") on the node that it has
        reached. `group` has these markers, and the rule moves `pebble` on. It does not apply once
        that marker is on a node of the data.
        """
        way = -1 if pebble.end else 1
        states, places = (pebble.state, "?next")[::way], (pebble.place, "?there")[::way]
        stretch = self.walks[pebble.walk][1].atom(states[0], states[1], places[0], places[1])
        before = self._atom(group)
        after = before.under({pebble.state: "?next", pebble.place: "?there"})
        return Rule((before, stretch, Atom(Guard.INNER, (pebble.place,))), (after,))

    def _meetings(self, group: _Group, others: Sequence[_Group]) -> Iterator[tuple[_Group, Rule]]:
        """Yield rules that finish matching a path where the searches from its two ends meet.

        One search belongs to the partial match `group`. The opposite search belongs to `group` too,
        or to one of `others`, which is then merged with `group`. Each rule is paired with the
        partial match that it derives, in which that path is no longer open.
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
        """Decode a fact that records a partial match of this object's paths; else return None.

        Return a pair: a `_Rest` with the automaton state of each unfinished path, and the term that
        each of those paths has reached.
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
        """Yield rules that derive `head` by completing the `chosen` partial matches in the data.

        A partial match covers the pieces of the paths that cross nodes which only axioms imply.
        `chosen` maps each one to an atom that gives the terms at which its paths enter the data.

        `automata` has the automaton of each whole path. The rules use a new predicate for the
        remainder of a path. This method adds that predicate to `stretches`, with the remainder's
        automaton.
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
