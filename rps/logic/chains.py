"""Transitivity and property chains among unnamed elements, as automata.

A chain is no guarded rule, so saturation cannot follow it. But under a regular role hierarchy the
words that make up a role are a regular language (Horrocks, Kutz and Sattler, 2006), and a walk
along an automaton is guarded.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import count

from automata.graphs import components, reachable
from automata.nfa import Nfa, State, from_regex, trim
from automata.regex import Symbol, plus, symbols
from rps.errors import TooLarge
from rps.logic.budget import Budget
from rps.logic.flow import Flow
from rps.logic.grammars import chain, language
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import Atom, Rule, blame, variables
from rps.logic.walks import is_copy, is_transitivity
from sparql.paths import PropertyPath, Step, inverse, step
from sparql.terms import Term, is_variable, literal

_MOST_STEPS = 3_000  # in all the automata


class _Segment(Helper):
    """Two states of one automaton, and the ends of a walk from one to the other."""


def word_of(rule: Rule) -> list[Step] | None:
    """The steps of a rule that makes one edge of a walk."""
    if len(rule.head) != 1 or len(rule.head[0].args) != 2 or rule.guards or not rule.body:
        return None
    return chain(rule.body, *rule.head[0].args)


class Chains:
    """Those of the full rules that may meet an unnamed element, and the roles that they give."""

    def __init__(self, rules: Sequence[Rule], unnamed: Flow, budget: Budget) -> None:
        self._unnamed, self._budget = unnamed, budget
        self.rules = [r for r in rules if r.body[1:] and word_of(r) and self._meets_null(r)]
        copies = [r for r in rules if is_copy(r) and word_of(r)] if self.rules else []
        above: dict[str, list[str]] = {}
        for rule in copies:
            above.setdefault(rule.body[0].predicate, []).append(rule.head[0].predicate)
        roles = reachable((rule.head[0].predicate for rule in self.rules), above)
        self._defining = dict.fromkeys(
            [*self.rules, *(rule for rule in copies if rule.body[0].predicate in roles)]
        )
        self._words: dict[str, list[list[Step]]] = {name: [] for name in roles}
        for rule in self._defining:
            self._words[rule.head[0].predicate].append(word_of(rule) or [])
        self._parts = {
            name: [s.predicate for w in ws for s in w] for name, ws in self._words.items()
        }
        self._cycle = {name: group for group in components(self._parts) for name in group}
        self._languages: dict[str, PropertyPath] = {}
        self._walks: dict[tuple[Step, frozenset[Atom]], str | None] = {}
        self._automata: dict[Step, Nfa[Step]] = {}
        self._detoured: dict[str, Nfa[Step]] = {}
        self._numbers, self._size = count(), 0
        self.helpers: list[Rule] = []  # they define what `rolled_up` writes

    def rolled_up(self, rule: Rule, answers: set[Term]) -> Rule | None:
        """The rule with a class for each branch that reads such a role; None if one is no branch.

        No variable of `answers` is wanted as a null.
        """
        if rule in self._defining or not any(map(self._is_role, rule.body)):
            return rule
        open_ends = {v for v in variables(rule.body) if self._unnamed.reaches(v, rule.body)}
        open_ends -= answers
        body, kept = list(rule.body), set(variables(rule.head))
        while any(self._is_role(atom) and open_ends.intersection(atom.args) for atom in body):
            if not (branch := next(_branches(body, kept), None)):
                return None
            root, edge, tests = branch
            leaf = edge.args[edge.args[0] == root]
            way = Step(edge.predicate, backward=edge.args[0] != root)
            named = [test.under({leaf: "?y"}) for test in tests]
            if not is_variable(leaf):
                named.append(Atom(Helper(f"is {leaf}"), ("?y",)))
                self.helpers.append(Rule((), (named[-1].under({"?y": leaf}),), rule.origins))
            name = self._walk(way, frozenset(named), rule.origins, alone=len(body) == 1)
            if name is None:
                return rule
            body = [Atom(name, (root,)), *(a for a in body if a != edge and a not in tests)]
        return replace(rule, body=tuple(body))

    def behind(self, rule: Rule) -> list[Rule]:
        """The chains that make up the roles that the rule reads."""
        return self._of(reachable([a.predicate for a in rule.body], self._parts))

    def local_rules(self) -> Iterator[Rule]:
        """For contexts alone: they find the walks that leave the named terms and come back."""
        x, y, z = "?x", "?y", "?z"
        for rule in self.rules:
            role = rule.head[0].predicate
            if is_transitivity(rule) and self._is_closure(role):
                yield rule
            elif role not in self._detoured:
                nfa = self._detoured[role] = self._automaton(Step(role))
                name = _Segment(f"segment {role}")
                for source, label, target in nfa.transitions:
                    head = (Atom(name, (_state(role, source), _state(role, target), x, y)),)
                    yield Rule((_edge(label, x, y),), head, rule.origins)
                halves = Atom(name, ("?a", "?b", x, y)), Atom(name, ("?b", "?c", y, z))
                yield Rule((*halves, Atom(Guard.INNER, (y,))), (Atom(name, ("?a", "?c", x, z)),))

    def with_detours(self, derived: Sequence[Rule]) -> Iterator[Rule]:
        """What saturation derived, with its segments as further moves of their automata."""
        detours: dict[tuple[Term, ...], Rule] = {}
        for rule in derived:
            head = rule.head[0]
            if isinstance(head.predicate, _Segment):
                name = Helper(f"detour {head.args[0]} {head.args[1]}")
                rule = detours[head.args[:2]] = replace(rule, head=(Atom(name, head.args[2:]),))
            if not any(isinstance(atom.predicate, _Segment) for atom in rule.body):
                yield rule
        for role, nfa in self._detoured.items():
            states = {_state(role, q): q for move in nfa.transitions for q in move[::2]}
            own = {pair: rule for pair, rule in detours.items() if pair[0] in states}
            more = [(states[a], step(r.head[0].predicate), states[b]) for (a, b), r in own.items()]
            if more:
                origins = next(r.origins for r in self.rules if r.head[0].predicate == role)
                longer = replace(nfa, transitions=(*nfa.transitions, *more))
                yield from (replace(r, origins=origins) for r in _accepted(role, longer))

    def _meets_null(self, rule: Rule) -> bool:
        return any(self._unnamed.reaches(name, rule.body) for name in variables(rule.body))

    def _is_role(self, atom: Atom) -> bool:
        return atom.predicate in self._words and len(atom.args) == 2

    def _is_closure(self, role: str) -> bool:
        """Whether transitivity is all that makes its words long, so that any order joins them."""
        return all(map(is_transitivity, self._of(reachable([role], self._parts))))

    def _walk(
        self, way: Step, tests: frozenset[Atom], origins: tuple[str, ...], alone: bool
    ) -> str | None:
        """A class of the terms from which a word of the role leads to one that passes the tests.

        With `alone`, None if the role's edges find them all.
        """
        nfa = self._automaton(way, shortest=not tests)
        if alone and not tests and all(move[2] in nfa.finals for move in nfa.transitions):
            return None
        if (way, tests) not in self._walks:
            name = self._walks[way, tests] = Helper(f"reach{next(self._numbers)}")
            for source, label, target in nfa.transitions:
                head, edge = (Atom(part_of(name, source), ("?x",)),), _edge(label, "?x", "?y")
                if target in nfa.finals:
                    self.helpers.append(Rule((edge, *sorted(tests)), head, origins))
                if any(move[0] == target for move in nfa.transitions):
                    onward = Atom(part_of(name, target), ("?y",))
                    self.helpers.append(Rule((edge, onward), head, origins))
            self._watch(len(nfa.transitions))
        return part_of(self._walks[way, tests] or "", nfa.start)

    def _automaton(self, way: Step, shortest: bool = False) -> Nfa[Step]:
        """With `shortest`, of the words that no other word begins."""
        if way not in self._automata:
            path = self._language(way.predicate)
            self._automata[way] = from_regex(inverse(path) if way.backward else path)
        nfa = self._automata[way]
        moves = (move for move in nfa.transitions if not (shortest and move[0] in nfa.finals))
        return trim(replace(nfa, transitions=tuple(moves)))

    def _language(self, role: str) -> PropertyPath:
        """A role's own step stands for its edges as they are without these chains."""
        if role not in self._words:
            return step(role)
        if role not in self._languages:
            if [Step(role)] * 2 in self._words[role] and self._is_closure(role):
                return self._languages.setdefault(role, plus(step(role)))
            words = {name: self._words[name] for name in self._cycle[role]}
            path = language(role, words, step, self._language, self._budget.check)
            if path is None:
                raise TooLarge(f"these chains are no regular language:{blame(self._of(words))}")
            self._watch(sum(1 for _ in symbols(path)))
            self._languages[role] = path
        return self._languages[role]

    def _of(self, roles: Container[str]) -> list[Rule]:
        return [rule for rule in self.rules if rule.head[0].predicate in roles]

    def _watch(self, steps: int) -> None:
        self._size += steps
        if self._size > _MOST_STEPS:
            raise TooLarge(
                "the automata for the property chains that meet unnamed elements grow too"
                f" large:{blame(self.rules)}"
            )


def _branches(body: list[Atom], kept: set[Term]) -> Iterator[tuple[Term, Atom, list[Atom]]]:
    """Each edge to a term that nothing else needs, after its other end and before its tests."""
    for edge in (atom for atom in body if len(atom.args) == 2 and not atom.is_guard):
        for root, leaf in (edge.args, edge.args[::-1]):
            tests = [a for a in body if a != edge and leaf in a.args] if is_variable(leaf) else []
            is_leaf = (
                leaf != root and leaf not in kept and all(variables([a]) == [leaf] for a in tests)
            )
            if is_leaf and (is_variable(root) or is_variable(leaf)):
                yield root, edge, tests


def _accepted(role: str, nfa: Nfa[Step]) -> Iterator[Rule]:
    def reached(state: State, end: Term) -> Atom:
        return Atom(Helper(f"from {role} {state}"), ("?x", end))

    for source, label, target in nfa.transitions:
        yield Rule((reached(source, "?y"), _edge(label, "?y", "?z")), (reached(target, "?z"),))
        if source == nfa.start:
            yield Rule((_edge(label, "?x", "?z"),), (reached(target, "?z"),))
    yield from (Rule((reached(q, "?y"),), (Atom(role, ("?x", "?y")),)) for q in nfa.finals)


def _state(role: str, state: State) -> Term:
    return literal(f"{role} {state}")


def _edge(label: PropertyPath, start: Term, end: Term) -> Atom:
    assert isinstance(label, Symbol)
    return Atom(label.value.predicate, (end, start) if label.value.backward else (start, end))
