"""Turns nonrecursive rules into one query of joins and unions over stored triples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from automata.regex import alt, is_empty_word, is_nothing, nullable
from rps.errors import NotRewritable
from rps.logic.budget import Budget
from rps.logic.guards import is_frontier_guard, settled
from rps.logic.homomorphism import unify
from rps.logic.predicates import Guard
from rps.logic.rules import TRIPLE, Atom, Rule, variables
from rps.logic.views import View
from rps.logic.walks import split_empty
from rps.rewriting.profile import Profile
from rps.rewriting.recursion import Solver
from sparql.c2rpq import Edge, Formula, Subquery, Test, join, union
from sparql.paths import PropertyPath, inverse, step
from sparql.terms import TYPE, Term, is_literal, is_variable

_TESTS: dict[str, str] = {
    Guard.NAMED: "named",
    Guard.NODE: "node",
    Guard.DIFFERENT: "different",
    Guard.OUTSIDE: "different",
    Guard.IN_RANGE: "in_range",
    Guard.TYPED: "literal",
    Guard.LITERAL: "literal",
    Guard.TWINS: "equal",
}
_PRIVATE = "?~"  # begins the name of a variable that stands in one atom only

Guards = frozenset[Atom]


class Unfolder:
    """An expander of derived atoms into their rules' bodies, until only stored atoms are left."""

    def __init__(self, solver: Solver, profile: Profile, budget: Budget) -> None:
        self._solver = solver
        self._profile = profile
        self._budget = budget
        self._names = count()
        self._size = 0

    def unfold(self, start: Atom) -> Formula:
        """Expand the atom `start` by its rules, into joins and unions of patterns over stored data.

        If every Actor is a Person, `Person(?x)` becomes "?x has the type Person or Actor". Rules
        with a single body atom, like this one, are followed first and their results merged. So a
        class hierarchy becomes one list of classes, and a property hierarchy one path such as
        `p|q`.
        """
        queue: list[tuple[Atom, Guards]] = [(start, frozenset())]
        seen: dict[Atom, list[Guards]] = {}
        leaves: dict[Guards, list[Atom]] = {}
        branches = []
        for atom, guards in queue:
            if any(earlier <= guards for earlier in seen.get(atom, ())):
                continue
            seen.setdefault(atom, []).append(guards)
            self._size += 1
            self._budget.check(self._size)
            is_given = not atom.is_helper or isinstance(atom.predicate, View)
            if is_given or self._solver.path(atom.predicate) is not None:
                leaves.setdefault(guards, []).append(atom)
                continue
            for rule, binds in self._instances(atom, guards):
                if len(rule.atoms) == 1 and not binds:
                    queue.append(_with_private_names(rule, set(start.args)))
                else:
                    rule, binds = self._apart(rule, binds)
                    branches.append(join(map(self.unfold, rule.atoms), binds, _tests(rule.guards)))
        merged = [self._merged(atoms, guards) for guards, atoms in leaves.items()]
        return union([*merged, *branches])

    def _instances(
        self, atom: Atom, guards: Guards
    ) -> Iterator[tuple[Rule, list[tuple[Term, Term]]]]:
        """Yield (rule, equalities) for each rule that can derive `atom`, adapted to its arguments.

        The equalities are the (variable, term) pairs that must be equal for the rule to apply. For
        example, a rule that concludes `p(?z, ?z)` derives `p(?x, ?y)` only if ?x equals ?y.
        `guards` are conditions, such as "?x is not a blank node", to add to each rule's body.
        """
        for written in self._solver.rules(atom.relation):
            for rule in self._without_stranded_paths(self._without_idle_guards(written), atom):
                number = next(self._names)
                rule = rule.under(
                    {name: f"?.{number}.{i}" for i, name in enumerate(variables(rule.body))}
                )
                pairs = zip(rule.head[0].args, atom.args, strict=True)
                unifier = unify(sorted(pairs, key=lambda pair: not pair[1].startswith(_PRIVATE)))
                if unifier is None:
                    continue
                own = [name for name in variables([atom]) if not name.startswith(_PRIVATE)]
                guarded = replace(rule, body=(*rule.body, *sorted(guards)))
                if kept := settled(guarded.under(unifier)):
                    yield kept, [(name, unifier[name]) for name in own if name in unifier]

    def _without_idle_guards(self, rule: Rule) -> Rule:
        if not (self._profile.sites and self._profile.prune and rule.guards):
            return rule
        guards = filter(is_frontier_guard, rule.guards)
        idle = [guard for guard in guards if not self._solver.may_be_blank(rule, guard.args[0])]
        return replace(rule, body=tuple(atom for atom in rule.body if atom not in idle))

    def _without_stranded_paths(self, rule: Rule, call: Atom) -> list[Rule]:
        """Split a rule with a path like `p*` into a zero-length case and a `p+` case, if needed.

        A triple store may fail to match `:a p* ?x` with ?x = :a if its data never mentions `:a`.
        This risk arises when the rule's body has only paths, and a constant occurs in the body or
        in `call`, the atom that the rule is to derive.

        A rule is also split if one of its paths matches only at length zero. Any other rule is
        returned as `[rule]`.
        """
        paths = [
            path for atom in rule.atoms if (path := self._solver.path(atom.predicate)) is not None
        ]
        constant = any(not is_variable(term) for atom in (call, *rule.atoms) for term in atom.args)
        may_stay = constant and len(paths) == len(rule.atoms) and any(map(nullable, paths))
        if may_stay or any(map(is_empty_word, paths)):
            return split_empty(rule, self._solver.paths, self._budget)
        return [rule]

    def _apart(
        self, rule: Rule, binds: list[tuple[Term, Term]]
    ) -> tuple[Rule, list[tuple[Term, Term]]]:
        names = {name: self._fresh() for name in variables(rule.body) if name.startswith(_PRIVATE)}
        return rule.under(names), [(name, names.get(value, value)) for name, value in binds]

    def _fresh(self) -> Term:
        return f"?.{next(self._names)}"

    def _merged(self, atoms: list[Atom], guards: Guards) -> Formula:
        """Return the union of `atoms`, filtered by the conditions `guards`.

        To keep it short, classes are combined into one list, and properties into a path like `p|q`.
        """
        classes: dict[Term, list[Term]] = {}
        paths: dict[tuple[Term, Term], list[PropertyPath]] = {}
        edges: list[Formula] = []
        names = {name: self._fresh() for name in variables(atoms) if name.startswith(_PRIVATE)}
        for atom in atoms:
            args = atom.under(names).args
            path = self._solver.path(atom.predicate)
            if isinstance(atom.predicate, View):
                edges.append(Subquery(atom.predicate, args))
            elif atom.predicate == TRIPLE:
                if not is_literal(args[1]):
                    edges.append(
                        Edge(args[0], args[1] if is_variable(args[1]) else step(args[1]), args[2])
                    )
            elif len(args) == 1:
                classes.setdefault(args[0], []).append(atom.predicate)
            elif len(args) != 2:
                raise NotRewritable(
                    f"{atom.predicate} has {len(args)} arguments, which RDF cannot hold; use --to"
                    " ndl or sql"
                )
            elif path is None or not is_nothing(path):
                path = step(atom.predicate) if path is None else path
                turn = (args[1], args[0]) in paths or (
                    atom.args[0].startswith(_PRIVATE) and args[0] != args[1]
                )
                paths.setdefault((args[1], args[0]) if turn else (args[0], args[1]), []).append(
                    inverse(path) if turn else path
                )
        ends = {(subject, step(TYPE)): found for subject, found in classes.items()}
        for (subject, end), choices in paths.items():
            if is_variable(end):
                edges.append(Edge(subject, alt(*choices), end))
            else:
                ends.setdefault((subject, alt(*choices)), []).append(end)
        verbs: dict[tuple[Term, frozenset[Term], object], list[PropertyPath]] = {}
        for (
            subject,
            verb,
        ), found in ends.items():  # classes are placed, and given their aliases, apart
            is_apart = self._profile.sites or self._solver.program.has_links
            verbs.setdefault((subject, frozenset(found), is_apart and verb), []).append(verb)
        members = [
            Edge(subject, alt(*own), tuple(found) if found[1:] else found[0])
            for (subject, _, _), own in verbs.items()
            for found in [ends[subject, own[0]]]
        ]
        return join(
            [union([*members, *edges])],
            (),
            _tests([guard.under(names) for guard in sorted(guards)]),
        )


def _with_private_names(rule: Rule, shared: set[Term]) -> tuple[Atom, Guards]:
    own = [name for name in variables(rule.atoms) if name not in shared]
    rule = rule.under({name: f"{_PRIVATE}{i}" for i, name in enumerate(own)})
    return rule.atoms[0], frozenset(rule.guards)


def _tests(guards: list[Atom]) -> list[Test]:
    return [Test(_TESTS[guard.predicate], guard.args) for guard in guards]
