"""Removes recursion: by unfolding where it is bounded, and by paths where it is regular."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from automata.elimination import eliminate
from automata.graphs import components
from automata.nfa import Nfa, State
from automata.regex import Symbol, alt, is_empty_word, is_nothing, seq, substitute, symbols
from rps.errors import NotRewritable, TooLarge
from rps.logic.budget import Budget
from rps.logic.grammars import chain, language
from rps.logic.guards import is_frontier_guard
from rps.logic.homomorphism import drop_subsumed
from rps.logic.predicates import Helper, is_helper
from rps.logic.rules import Atom, Relation, Rule, blame, generic
from rps.logic.views import View
from rps.logic.walks import split_empty
from rps.logic.xrewrite import xrewrite
from rps.rewriting.blanks import blank_test
from rps.rewriting.profile import Profile
from rps.rewriting.program import Program, invents_terms
from sparql.paths import PropertyPath, Step, inverse, step


class Solver:
    """Gives each derived predicate a definition that does not lead back to it.

    Only what is asked for is solved.
    """

    def __init__(
        self, program: Program, profile: Profile, budget: Budget, *, use_paths: bool
    ) -> None:
        self.program = program
        # Helpers that stand for a path over stored predicates.
        self.paths: dict[str, PropertyPath] = {}
        # Rules whose frontier guard a path ignores, with no peer to check that.
        self.assumed_named: list[Rule] = []
        self._profile = profile
        self._budget = budget
        self._use_paths = use_paths
        self._rules: dict[Relation, list[Rule]] = {}
        for rule in program.rules:
            self._rules.setdefault(rule.head[0].relation, []).append(rule)
        graph = {
            name: [a.relation for rule in rules for a in rule.atoms]
            for name, rules in self._rules.items()
        }
        cycles = [
            group
            for group in components(graph)
            if len(group) > 1 or group[0] in graph.get(group[0], ())
        ]
        self._cycle = {name: group for group in cycles for name in group}
        self._solved: dict[Relation, list[Rule]] = {}
        self._regexes: dict[str, PropertyPath] = {}

    def rules(self, relation: Relation) -> list[Rule]:
        if relation not in self._cycle:
            return self._rules.get(relation, [])
        if relation not in self._solved:
            self._solved[relation] = self._solve(relation)
        return self._solved[relation]

    def path(self, predicate: str) -> PropertyPath | None:
        """The path over stored predicates that a helper stands for, if it stands for one."""
        if predicate in self.program.paths and predicate not in self.paths:
            self.paths[predicate] = self.over_stored(self.program.paths[predicate])
        return self.paths.get(predicate)

    def over_stored(self, path: PropertyPath) -> PropertyPath:
        return substitute(
            path,
            lambda e: inverse(self._regex(e.predicate)) if e.backward else self._regex(e.predicate),
        )

    def word(self, rule: Rule, atoms: list[Atom], start: str, end: str) -> list[Step]:
        """The atoms as a chain of steps.

        A path cannot test its inner nodes, so the rule's guards must be idle.
        """
        steps = chain(atoms, start, end)
        if steps is None or not all(map(is_frontier_guard, rule.guards)):
            raise NotRewritable(
                f"a conjunction inside a recursion has no path form:{blame([rule])}"
            )
        if rule.guards and not self._profile.sites:
            self.assumed_named.append(rule)
        elif any(self.may_be_blank(rule, guard.args[0]) for guard in rule.guards):
            raise NotRewritable(
                "a path cannot test its inner nodes, and the peers have blank nodes there that"
                f" must not cross (`skolemize = true` gives them IRIs):{blame([rule])}"
            )
        return steps

    @cached_property
    def may_be_blank(self) -> Callable[[Rule, str], bool]:
        return blank_test(self.program.rules, self._profile)

    def _regex(self, predicate: str) -> PropertyPath:
        if not is_helper(predicate):
            return step(predicate) if self._profile.has((predicate, 2)) else alt()
        if isinstance(predicate, View):
            origin = predicate.definition.origin
            raise NotRewritable(
                f"a path cannot test or compute on its way, as this does:\n  {origin}"
            )
        if predicate not in self._regexes:
            choices = []
            for rule in self.rules((predicate, 2)) if self.path(predicate) is None else ():
                steps = self.word(rule, rule.atoms, *rule.head[0].args)
                if not steps:
                    raise NotRewritable(
                        f"a conjunction inside a recursion has no path form:{blame([rule])}"
                    )
                choices.append(self.over_stored(seq(*map(Symbol, steps))))
            self._regexes[predicate] = self._watched(self.path(predicate) or alt(*choices))
        return self._regexes[predicate]

    def _watched(self, path: PropertyPath) -> PropertyPath:
        self._budget.check(10 * sum(1 for _ in symbols(path)))
        return path

    def _solve(self, relation: Relation) -> list[Rule]:
        cycle = self._cycle[relation]
        members = set(cycle)
        loops = []
        for name in cycle:
            own = self._rules[name]
            loops += [rule for rule in own if any(atom.relation in members for atom in rule.atoms)]
            exits = [
                rule for rule in own if not any(atom.relation in members for atom in rule.atoms)
            ]
            self._rules[_exit(generic(name)).relation] = [
                replace(rule, head=(_exit(rule.head[0]),)) for rule in exits
            ]
        if all(len(rule.atoms) == 1 for rule in loops):
            return self._unfolded(relation, loops, self._budget)
        try:
            if self._use_paths and {arity for _, arity in cycle} == {1}:
                return self._by_automaton(relation, loops)
            if self._use_paths and {arity for _, arity in cycle} == {2}:
                return self._by_grammar(relation, loops)
            raise NotRewritable(self._unbounded(loops))
        except TooLarge:
            raise
        except NotRewritable as refusal:
            try:
                return self._unfolded(relation, loops, Budget(min(self._budget.size, 5000), 2.0))
            except TooLarge:
                raise refusal from None

    def _unbounded(self, loops: list[Rule]) -> str:
        lacks = "is no regular path"
        if not self._use_paths:
            lacks = "has no nonrecursive form (try --to sparql or datalog)"
        return f"this recursion {lacks}:{blame(sorted(loops, key=lambda rule: -len(rule.atoms)))}"

    def _unfolded(self, relation: Relation, loops: list[Rule], budget: Budget) -> list[Rule]:
        head, members = generic(relation), set(self._cycle[relation])
        rules = []
        for query in xrewrite([Rule((head,), (head,))], loops, budget, growth=12):
            body = tuple(_exit(atom) if atom.relation in members else atom for atom in query.body)
            recursive = (atom for atom in query.body if atom.relation in members)
            if all(self._rules[_exit(atom).relation] for atom in recursive):
                rules.append(replace(query, body=body))
        return drop_subsumed(rules)

    def _by_automaton(self, relation: Relation, loops: list[Rule]) -> list[Rule]:
        """Dimartino's Definition 4.7 on the saturated rules: a state for each class."""
        cycle = self._cycle[relation]
        moves: list[tuple[State, PropertyPath, State]] = []
        for rule in loops:
            inner = next(atom for atom in rule.atoms if atom.relation in cycle)
            steps = self.word(
                rule,
                [atom for atom in rule.atoms if atom != inner],
                rule.head[0].args[0],
                inner.args[0],
            )
            moves.append(
                (
                    rule.head[0].predicate,
                    self.over_stored(seq(*map(Symbol, steps))),
                    inner.predicate,
                )
            )
        exits_of: dict[State, Relation] = {r[0]: _exit(generic(r)).relation for r in cycle}
        finals = tuple(name for name, exit in exits_of.items() if self._rules[exit])
        ends: dict[PropertyPath, list[Rule]] = {}
        for final, path in eliminate(Nfa(relation[0], finals, tuple(moves)), self._watched).items():
            ends.setdefault(path, []).extend(self._rules[exits_of[final]])
        rules = []
        for path, exits in ends.items():
            end = Helper(f"end{len(self._rules)}")
            self._rules[end, 1] = [
                replace(rule, head=(Atom(end, rule.head[0].args),)) for rule in exits
            ]
            if is_empty_word(path):
                rules.append(Rule((Atom(end, ("?x",)),), (Atom(relation[0], ("?x",)),)))
            elif not is_nothing(path):
                rules.append(
                    Rule((self._named(path), Atom(end, ("?y",))), (Atom(relation[0], ("?x",)),))
                )
        if self._off_graph:
            return [case for rule in rules for case in split_empty(rule, self.paths, self._budget)]
        return rules

    @cached_property
    def _off_graph(self) -> bool:
        """Whether a store's empty path, which matches only its own nodes, could miss a term."""
        return self._profile.federated or any(map(invents_terms, self.program.rules))

    def _by_grammar(self, relation: Relation, loops: list[Rule]) -> list[Rule]:
        words: dict[str, list[list[Step]]] = {name: [] for name, _ in self._cycle[relation]}
        for rule in loops:
            words[rule.head[0].predicate].append(self.word(rule, rule.atoms, *rule.head[0].args))

        def base(name: str) -> PropertyPath:
            return self._regex(_exit(Atom(name, ())).predicate)

        path = language(relation[0], words, base, self._regex, self._budget.check)
        if path is None:
            raise NotRewritable(self._unbounded(loops))
        if is_nothing(path):
            return []
        return [Rule((self._named(self._watched(path)),), (Atom(relation[0], ("?x", "?y")),))]

    def _named(self, path: PropertyPath) -> Atom:
        name = Helper(f"regular{len(self.paths)}")
        self.paths[name] = path
        return Atom(name, ("?x", "?y"))


def _exit(atom: Atom) -> Atom:
    """The part of a recursive predicate that its nonrecursive rules give."""
    return Atom(Helper(f"exit {atom.predicate}"), atom.args)
