"""Removes recursion from rules, by unfolding them to a finite union or by using property paths."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count

from automata.elimination import eliminate
from automata.nfa import Nfa, State
from automata.regex import Symbol, alt, is_empty_word, is_nothing, nullable, seq, substitute
from rps.errors import NotRewritable, TooLarge
from rps.logic.budget import Budget
from rps.logic.grammars import chain, check_size, language
from rps.logic.guards import is_frontier_guard
from rps.logic.homomorphism import drop_subsumed
from rps.logic.predicates import Helper, is_helper
from rps.logic.rules import Atom, Relation, Rule, blame, generic
from rps.logic.views import View
from rps.logic.walks import is_transitivity, split_empty, walk_paths
from rps.logic.xrewrite import xrewrite
from rps.rewriting.blanks import blank_test
from rps.rewriting.cycles import cycles_of, is_regular, layered, without_detours
from rps.rewriting.opaque import Opaque, as_rules, opaque_steps, repeated_steps, unrolled
from rps.rewriting.profile import Profile
from rps.rewriting.program import Obstacle, Program, invents_terms
from sparql.paths import PropertyPath, Step, inverse, step
from sparql.terms import Term, is_variable

_CONJUNCTION = "a conjunction inside a recursion has no path form"
_SMALL = 12  # rules of a cycle that may be worth unfolding


class Solver:
    """A converter that removes recursion from rules, mostly by turning it into property paths.

    For example, a transitive property p becomes `p+` (Dimartino, Definition 5.1). A recursive rule
    that cannot be converted raises NotRewritable, unless `depth` is given. The rule is then applied
    at most `depth` times in a row, which may miss answers, and is listed in `left_out`.
    """

    def __init__(
        self,
        program: Program,
        profile: Profile,
        budget: Budget,
        *,
        use_paths: bool,
        depth: int | None = None,
        endless: set[Hashable] | None = None,
    ) -> None:
        self.program = program
        # Helpers that stand for a path over stored predicates.
        self.paths: dict[str, PropertyPath] = {}
        # Rules whose guard against blank nodes a path ignores, when there is no peer to check.
        self.assumed_named: list[Rule] = []
        self.left_out: list[Obstacle] = []
        self._depth = depth
        self._endless = set() if endless is None else endless  # the cycles that did not unfold
        self._layers: dict[Relation, int] = {}  # for each copy of a relation, the layers above it
        self._numbers = count()
        self._flat: set[Relation] = set()
        self._profile = profile
        self._budget = budget
        self._use_paths = use_paths
        self._rules: dict[Relation, list[Rule]] = {}
        for rule in program.rules:
            self._rules.setdefault(rule.head[0].relation, []).append(rule)
        self._cycle = {name: group for group in cycles_of(self._rules) for name in group}
        self._solved: dict[Relation, list[Rule]] = {}
        self._regexes: dict[str, PropertyPath] = {}
        self._refusals: dict[str, NotRewritable] = {}  # why each opaque step has no path form

    def rules(self, relation: Relation) -> list[Rule]:
        """Return nonrecursive rules for the relation."""
        while relation in self._cycle and relation not in self._solved:
            self._solve(relation)
        return self._solved.get(relation, self._rules.get(relation, []))

    def solved(self, roots: Sequence[Relation]) -> list[Rule]:
        """Return the rules for the relations `roots` and their dependencies, without recursion.

        Where a recursion has become a property path, rules that evaluate the path are included.
        """
        found, seen = list[Rule](), set[Relation]()
        for relation in (queue := list(roots)):
            if relation not in seen and self.path(relation[0]) is None:
                seen.add(relation)
                found += (own := self.rules(relation))
                queue += [atom.relation for rule in own for atom in rule.atoms]
        return walk_paths(found, self.paths)

    def path(self, predicate: str) -> PropertyPath | None:
        """Return the property path that `predicate` stands for, rewritten to run on stored data.

        Rules cannot contain paths, so a generated predicate takes the place of each path. Return
        None for any other predicate, or if the rewritten path can only be expressed by rules.
        """
        is_new = predicate not in self.paths and (predicate, 2) not in self._solved
        if predicate in self.program.paths and is_new:
            path = self._with_opaque(self.program.paths[predicate])
            path = self._without(path, opaque_steps(path)) if nullable(path) else self._usable(path)
            if opaque_steps(path):
                self._solved[predicate, 2] = self._defining(predicate, path)
            else:
                self.paths[predicate] = path
        return self.paths.get(predicate)

    def over_stored(self, path: PropertyPath) -> PropertyPath:
        """Rewrite a path over derived predicates into an equivalent path over stored predicates."""
        path = self._with_opaque(path)
        return self._without(path, opaque_steps(path))

    def word(self, rule: Rule, atoms: list[Atom], start: str, end: str) -> list[Step]:
        """Convert a chain of `atoms` from variable `start` to `end` into property path steps.

        For example, `p(x, y), q(z, y)` from x to z gives `p/^q`. Raise NotRewritable if the atoms
        form no such chain.

        The atoms come from `rule`, which may require that y is not a blank node. A path cannot test
        that, so NotRewritable is also raised if the data may have a blank node there. If there is
        no data to check, `rule` is added to `assumed_named`, to tell the user.
        """
        for view in (atom.predicate for atom in atoms if isinstance(atom.predicate, View)):
            origin = view.definition.origin
            raise NotRewritable(
                f"a path cannot test or compute on its way, as this does:\n  {origin}"
            )
        steps = chain(atoms, start, end)
        if steps is None or not all(map(is_frontier_guard, rule.guards)):
            raise NotRewritable(f"{_CONJUNCTION}:{blame([rule])}")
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

    def _with_opaque(self, path: PropertyPath) -> PropertyPath:
        """Expand the path's derived predicates into paths over stored predicates.

        A rule that no path can express becomes an `Opaque` placeholder step.
        """
        return substitute(
            path,
            lambda e: inverse(self._regex(e.predicate)) if e.backward else self._regex(e.predicate),
        )

    def _usable(self, path: PropertyPath) -> PropertyPath:
        """Remove `Opaque` steps from inside any `*` or `+` of `path`, and return the result.

        An `Opaque` step stands for a rule that no path can express, and SPARQL cannot repeat it.
        Where possible, the repetition is written out in full. Otherwise the step is dropped, which
        may lose answers, or NotRewritable is raised if the rewriting must be exact.
        """
        path = unrolled(path, self._target)
        return self._without(path, repeated_steps(path))

    def _target(self, opaque: str) -> Term | None:
        (rule,) = self._rules[opaque, 2]
        return None if is_variable(end := rule.head[0].args[1]) else end

    def _without(self, path: PropertyPath, opaque: Iterable[str]) -> PropertyPath:
        """Return `path` with the routes that use any of the `opaque` steps removed.

        An opaque step is a placeholder for a rule that no property path can express. Removing it
        may lose answers, so its rule is recorded in `left_out`. If the rewriting must be exact,
        raise NotRewritable instead.
        """
        for name in (names := dict.fromkeys(opaque)):
            self._excuse(self._refusals[name], self._rules[name, 2])
        return (
            substitute(path, lambda e: alt() if e.predicate in names else Symbol(e))
            if names
            else path
        )

    def _regex(self, predicate: str) -> PropertyPath:
        if not is_helper(predicate):
            return step(predicate) if self._profile.has((predicate, 2)) else alt()
        if predicate not in self._regexes:
            if predicate in self.program.paths:
                path = self._with_opaque(self.program.paths[predicate])
            elif predicate in self.paths or isinstance(predicate, Opaque):
                path = self.paths.get(predicate, step(predicate))
            else:
                path = alt(*map(self._choice, self.rules((predicate, 2))))
            self._regexes[predicate] = self._watched(path)
        return self._regexes[predicate]

    def _choice(self, rule: Rule) -> PropertyPath:
        try:
            if not (steps := self.word(rule, rule.atoms, *rule.head[0].args)):
                raise NotRewritable(f"{_CONJUNCTION}:{blame([rule])}")
        except NotRewritable as refusal:
            name = Opaque(f"opaque{len(self._refusals)}")
            self._refusals[name] = refusal
            self._rules[name, 2] = [replace(rule, head=(Atom(name, rule.head[0].args),))]
            return step(name)
        return self._with_opaque(seq(*map(Symbol, steps)))

    def _excuse(self, refusal: NotRewritable, rules: Sequence[Rule]) -> None:
        """Record the rules as omitted. Raise `refusal` instead if the rewriting must be exact."""
        if self._depth is None:
            raise refusal from None
        self._budget.check()
        self.left_out.append(Obstacle(refusal, rules))

    def _watched(self, path: PropertyPath) -> PropertyPath:
        check_size([path], self._budget.check)
        return path

    def _solve(self, relation: Relation) -> None:
        """Take one step towards defining the recursive `relation` without recursion.

        The step either finds the definition, or simplifies the rules so that the caller can try
        again.
        """
        own = {name: self._rules[name] for name in self._cycle[relation]}
        loops = []
        for name, rules in own.items():
            exits = self._rules[_exit(generic(name)).relation] = []
            for rule in rules:
                if any(atom.relation in own for atom in rule.atoms):
                    loops.append(rule)
                else:
                    exits.append(replace(rule, head=(_exit(rule.head[0]),)))
        odd = [rule for rule in loops if not is_regular(rule, own)]
        if all(len(rule.atoms) == 1 for rule in loops):
            self._solved[relation] = self._unfolded(relation, loops, self._budget)
        elif odd and relation not in self._flat:
            self._flat.update(flat := without_detours(own, relation))
            self._redefine(own | flat)
        else:
            try:
                self._solved[relation] = self._as_path(relation, loops, odd)
            except NotRewritable as refusal:
                if not isinstance(refusal, TooLarge) and self._is_bounded(relation, loops):
                    return
                self._leave_out(relation, refusal, odd or _longest(loops))

    def _as_path(self, relation: Relation, loops: list[Rule], odd: list[Rule]) -> list[Rule]:
        if not self._use_paths:
            raise NotRewritable(self._unbounded(loops))
        if odd:
            raise NotRewritable(f"{_CONJUNCTION}:{blame(odd)}")
        return (self._by_automaton if relation[1] == 1 else self._by_grammar)(relation, loops)

    def _is_bounded(self, relation: Relation, loops: list[Rule]) -> bool:
        """Try to remove the recursion of `relation` by inlining its recursive rules, `loops`.

        This works if finitely many rounds of inlining cover all cases, and a small budget of size
        and time suffices. On success, store the resulting rules and return True.
        """
        size, seconds = (5000, 2.0) if self._depth is None or len(loops) < _SMALL else (100, 0.1)
        if relation in self._layers or (relation, *loops) in self._endless:
            return False
        try:
            budget = Budget(min(self._budget.size, size), seconds)
            self._solved[relation] = self._unfolded(relation, loops, budget)
        except TooLarge:
            self._endless.add((relation, *loops))
        return relation in self._solved

    def _leave_out(self, relation: Relation, refusal: NotRewritable, rules: list[Rule]) -> None:
        """Approximate a recursive `relation` by applying its `rules` at most `self._depth` times.

        This is the fallback for rules that no property path can express, and it may miss answers.
        Raise `refusal` instead if the rewriting must be exact.
        """
        self._excuse(refusal, rules)
        own, doubtful = {name: self._rules[name] for name in self._cycle[relation]}, set(rules)
        layer = self._layers.get(relation, 0)
        if layer < (self._depth or 0):
            both = layered(own, doubtful, f"below{len(self.left_out)}")
            self._layers |= dict.fromkeys(both.keys() - own.keys(), layer + 1)
            self._redefine(both)
        else:
            self._redefine({name: [r for r in own[name] if r not in doubtful] for name in own})

    def _redefine(self, rules: Mapping[Relation, list[Rule]]) -> None:
        self._rules |= rules
        for name in rules:
            self._cycle.pop(name, None)
        self._cycle |= {name: group for group in cycles_of(rules) for name in group}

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
        """Return nonrecursive rules that define a recursive class by property paths.

        For example, `A(x) :- p(x, y), A(y)` becomes "x is an A if `p*` leads from x to a known A".
        The paths are read off an automaton, whose states are the classes and whose transitions are
        the recursive rules `loops`. This is Dimartino's Definition 4.7, applied to Datalog rules.
        """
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
        return self._on_graph(rules)

    @cached_property
    def off_graph(self) -> bool:
        """Return whether an answer may contain a term that is absent from the queried triple store.

        That can happen if the query is federated, or if a rule introduces a new term. A triple
        store matches `?x p* ?x` only for its own terms, so such paths then need a separate
        length-zero case.
        """
        return self._profile.federated or any(map(invents_terms, self.program.rules))

    def _by_grammar(self, relation: Relation, loops: list[Rule]) -> list[Rule]:
        """Return a rule that defines a recursive property as one path, such as `p+`.

        Each recursive rule in `loops` is read as a production of a grammar. For example,
        `p(x, z) :- q(x, y), p(y, z)` is `p → q p`. The path matches what the grammar generates.
        """
        words: dict[str, list[list[Step]]] = {name: [] for name, _ in self._cycle[relation]}
        for rule in loops:
            words[rule.head[0].predicate].append(self.word(rule, rule.atoms, *rule.head[0].args))

        def base(name: str) -> PropertyPath:
            return self._regex(_exit(Atom(name, ())).predicate)

        path = language(relation[0], words, base, self._regex, self._budget.check)
        if path is None:
            raise NotRewritable(self._unbounded(loops))
        if is_nothing(path := self._usable(self._watched(path))):
            return []
        return [Rule((self._named(path),), (Atom(relation[0], ("?x", "?y")),))]

    def _defining(self, name: str, path: PropertyPath) -> list[Rule]:
        """Return rules that derive `name(x, y)` wherever `path` leads from x to y.

        This is the fallback for a path that SPARQL cannot express, because it has `Opaque` steps:
        placeholders that each stand for a rule. Every match of the path must have at least one
        step.
        """
        rules = list(as_rules(name, path, self._named))
        self._budget.check(len(self._solved) + len(rules))
        return self._on_graph(rules)

    def _on_graph(self, rules: list[Rule]) -> list[Rule]:
        """Split each rule that uses `p*` into a length-zero case and a `p+` case, if needed.

        It is needed if an answer may have a term that is not in the data, since a triple store
        would not match `p*` at length zero for such a term.
        """
        if self.off_graph:
            return [case for rule in rules for case in split_empty(rule, self.paths, self._budget)]
        return rules

    def _named(self, path: PropertyPath) -> Atom:
        """Return an atom `h(?x, ?y)`, where h is a new helper predicate defined as `path`."""
        name = Helper(f"regular{next(self._numbers)}")
        if opaque_steps(path):
            self._solved[name, 2] = self._defining(name, path)
        else:
            self.paths[name] = path
        return Atom(name, ("?x", "?y"))


def _longest(loops: list[Rule]) -> list[Rule]:
    """Choose which recursive rules in `loops` to cut short when no exact rewriting is found.

    Return the rules whose body is a join, except for transitivity rules. If every join is a
    transitivity rule, return those rules.
    """
    long = [rule for rule in loops if rule.atoms[1:]]
    return [rule for rule in long if not is_transitivity(rule)] or long


def _exit(atom: Atom) -> Atom:
    """Return `atom` with its recursive predicate replaced by a predicate for the base cases.

    The new predicate holds only the facts that the original's nonrecursive rules derive.
    """
    return Atom(Helper(f"exit {atom.predicate}"), atom.args)
