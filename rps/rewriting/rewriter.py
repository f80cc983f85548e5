"""Rewrites a query so that it finds, without a reasoner, the answers that rules imply.

If every Actor is a Person, a query for persons becomes a query for persons or actors. SPARQL output
is printed from `Rewriter.formulas`. For automata, rules and SQL, see `targets.py`.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TypeVar

from automata.regex import is_nothing
from rps.errors import NotRewritable, TooLarge
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.chains import is_walk, word_of
from rps.logic.goals import Goals
from rps.logic.guards import equated, identifies, on_stored_terms
from rps.logic.homomorphism import drop_subsumed
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, TRIPLE, Atom, Relation, Rule, blame, generic, triple_atom
from rps.logic.strata import Dependencies
from rps.logic.unique_names import linking
from rps.logic.views import views_in
from rps.logic.walks import is_transitivity
from rps.logic.xrewrite import xrewrite
from rps.rewriting.class_lists import lift_classes
from rps.rewriting.containment import drop_contained
from rps.rewriting.cycles import cycles_of
from rps.rewriting.derived_links import joining
from rps.rewriting.factoring import factor_unions
from rps.rewriting.links import Linker, link_path, unfollowed
from rps.rewriting.profile import Profile
from rps.rewriting.program import (
    Obstacle,
    Program,
    select_rules,
    separate_stored,
    to_datalog,
)
from rps.rewriting.recursion import Solver
from rps.rewriting.unfolding import Unfolder
from sparql.c2rpq import Formula
from sparql.terms import SAME_AS

FOR_THIS_DATA = "Exact for the peers' data as it is now; other data may need more of:"
_DEPTHS = (0, 1, 2)  # how often in a row to apply a rule with no path form; each is tried
_FEW_CHAINS, _SHORT = 12, 5  # a number of property chains, and seconds for a short try

T = TypeVar("T")


@dataclass
class Rewriter:
    """A rewriter of one query into a form that gives the same answers with no reasoner.

    `goals` is the query, and `profile` what is known of the data.
    Each method is exact or raises NotRewritable, unless `profile.partial` lets it leave axioms out
    with a warning.
    """

    goals: Goals
    rules: Sequence[Rule]
    profile: Profile
    budget: Budget
    top: bool = False
    notes: list[str] = field(default_factory=list)  # what the result assumes
    bases: set[str] = field(default_factory=set)  # the base IRIs that the result's views need
    warnings: list[str] = field(default_factory=list)  # what the result leaves out
    _lenient: Program | None = None
    _endless: set[Hashable] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.goals, self.rules = select_rules(self.goals, self.rules, self.profile, top=self.top)

    def formulas(self) -> list[Formula]:
        """Return each pattern of the query, rewritten as joins and unions over stored triples."""
        self._refuse_recursive_views()
        return self.solved(self._formulas, use_paths=True)

    def _formulas(self, solver: Solver) -> list[Formula]:
        """Expand the query's patterns to read only stored triples, simplify, and follow sameAs.

        sameAs comes last, since the other passes cannot simplify across the paths that it adds.
        """
        unfolder = Unfolder(solver, self.profile, self.budget)
        passes = [drop_contained, lift_classes]
        if not self.profile.federated:  # or a path might span two peers
            passes.append(factor_unions)
        goals = self.goals.heads
        formulas = [unfolder.unfold(goal) for goal in goals]
        if solver.program.has_links and not is_nothing(link := link_path(solver, self.profile)):
            passes.append(Linker(link, self.profile, on_graph=not solver.off_graph).follow)
            if not self.profile.sites:
                self.notes.append(
                    "Assumes that owl:sameAs links no literal, and no class or property named here."
                )
        for run in passes:
            formulas = [run(f, {*goal.args}) for f, goal in zip(formulas, goals, strict=True)]
        if solver.assumed_named:
            self.notes.append(
                "Assumes that no blank node lies on the paths that stand"
                f" for:{blame(solver.assumed_named)}"
            )
        return formulas

    def solved(self, write: Callable[[Solver], T], *, use_paths: bool) -> T:
        """Make the rules nonrecursive, and return the rewriting that `write` builds from them.

        The callback `write` is passed a `Solver`, which supplies the nonrecursive rules. With
        `use_paths`, a recursion may become a property path, as a transitive `p` becomes `p+`.

        Many property chains can make the rewriting too large. In that case, if a partial rewriting
        is allowed, try first with tighter limits on size and time. If that fails, warn and try
        again without the chains.
        """
        chains = [r for r in self.rules if r.body[1:] and word_of(r) and not is_transitivity(r)]
        chains = [
            r for r in chains if not (is_walk(r) or r.head[0].relation in self.goals.relations)
        ]
        if not self.profile.partial or len(chains) <= _FEW_CHAINS:
            return self._attempted(write, use_paths=use_paths)
        size, seconds = self.budget.size, self.budget.seconds
        try:
            self.budget = Budget(size // 4, min(seconds / 2, _SHORT))
            return self._attempted(write, use_paths=use_paths)
        except TooLarge:
            why = NotRewritable("the paths for these chains grow too large")
        self.warnings += warnings_for([Obstacle(why, chains)])
        self.rules = [rule for rule in self.rules if rule not in chains]
        self.budget, self._lenient = Budget(size, seconds), None
        return self._attempted(write, use_paths=use_paths)

    def _attempted(self, write: Callable[[Solver], T], *, use_paths: bool) -> T:
        """Build a rewriting with the callback `write`, retrying if it might miss answers.

        A recursive rule that no property path can express is expanded a fixed number of times, once
        more in each try. Prefer a rewriting that gives all answers on any data, and then one that
        does so on the peers' current data. Failing both, return an incomplete rewriting if
        `profile.partial` allows it, or else raise NotRewritable.
        """
        profile, missed = self.profile, self.unfollowed_links()
        is_checked = profile.suffices is not None and not views_in(self.rules)
        first: tuple[T, list[Obstacle]] | None = None
        for depth in _DEPTHS if is_checked and not missed else [0 if profile.partial else None]:
            solver = self._solver(use_paths=use_paths, depth=depth)
            try:
                result = write(solver)
            except TooLarge:
                if first is None:
                    raise
                break
            obstacles = [*missed, *solver.program.left_out, *solver.left_out]
            if not obstacles:
                return result
            if is_checked and not missed and self._suffices(solver):
                rules = (rule for obstacle in obstacles for rule in obstacle.rules)
                self.notes.append(f"{FOR_THIS_DATA}{blame(rules)}")
                return result
            first = first or (result, obstacles)
            if not solver.left_out:
                break
        assert first
        if is_checked and not missed and solver.program.left_out:
            with suppress(NotRewritable):  # a strict saturation merges every set of nulls
                return write(self._solver(use_paths=use_paths))
        if not profile.partial:
            raise first[1][0].refusal
        self.warnings += warnings_for(first[1])
        return first[0]

    def unfollowed_links(self) -> list[Obstacle]:
        """Check that the rewriting can follow every owl:sameAs link that the rules derive.

        If it can, return []. Add a note if that holds only for the peers' current data.

        If it cannot, raise NotRewritable. But if a partial rewriting is allowed and the links were
        checked against the data, return the rules at fault instead.
        """
        links = self.profile.links
        missed = links.missed if links else [rule for rule in self.link_rules if equated(rule)]
        if not missed:
            if links:
                self.notes.append(f"{FOR_THIS_DATA}{blame(joining(self.link_rules))}")
            return []
        if not (links and self.profile.partial):
            raise NotRewritable(unfollowed(missed))
        return [Obstacle(NotRewritable(unfollowed(missed)), missed)]

    def _suffices(self, solver: Solver) -> bool:
        """Return whether the rules from `solver` give every answer on the peers' current data.

        They might miss some, since `solver` expands certain recursive rules only to a fixed depth.
        """
        assert self.profile.suffices
        links, roots = self.profile.links, list(self.goals.relations)
        found = [Rule((), (Atom(SAME_AS, pair),)) for pair in links.pairs] if links else []
        if solver.program.has_links and not links:
            roots.append(solver.program.roots[-1])
            found.append(Rule((generic(roots[-1]),), (generic(LINK),)))
        return self.profile.suffices(self.goals, [*solver.solved(roots), *found])

    def with_derived_links(self) -> "Rewriter":
        """Return a copy of this rewriter that derives owl:sameAs links by rules, as Datalog can.

        The copy drops `profile.links`, the property path that otherwise stands in for those rules.
        It shares this rewriter's lists of notes and warnings.
        """
        other = copy(self)
        other.profile = replace(self.profile, links=None)
        return other

    def solve_recursions(self) -> None:
        """Raise NotRewritable if the query needs a recursion that no property path can express."""
        self._refuse_recursive_views()
        self.unfollowed_links()
        solver = self._solver(use_paths=True)
        for relation in dict.fromkeys(rule.head[0].relation for rule in solver.program.rules):
            solver.rules(relation)
        if solver.program.has_links:
            link_path(solver, self.profile)

    def _refuse_recursive_views(self) -> None:
        graph = Dependencies(self.rules) if views_in(self.rules) else None
        for view in filter(graph.is_cyclic, graph.views) if graph else ():
            raise NotRewritable(
                "a test or a negation inside a recursion has no path form; `rps query` answers"
                f" this query:\n  {view.definition.origin}"
            )

    def program(self, *, lenient: bool) -> Program:
        """Translate the query and its rules into Datalog (rules that invent no nodes).

        The answers stay the same. Try `to_datalog` first. If that could lose answers, try expanding
        the query into a union of joins. If neither works, raise NotRewritable or, with `lenient`,
        skip the rules at fault and list them in the result's `left_out`.
        """
        rules, profile, links = self.rules, self.profile, self.profile.links
        if links and links.missed and not profile.sites:  # warned of already, and costly
            kept = [rule for rule in rules if identifies(rule) or not equated(rule)]
            rules = relevant(kept, [*self.goals.relations, *self.goals.steps, LINK])
        try:
            program = to_datalog(self.goals, rules, profile, self.budget, lenient=lenient)
        except NotRewritable as refusal:
            if isinstance(refusal, TooLarge) or not (union := self._as_union()):
                raise
            return union
        is_large = any(isinstance(obstacle.refusal, TooLarge) for obstacle in program.left_out)
        return (program.left_out and not is_large and self._as_union()) or program

    def _as_union(self) -> Program | None:
        if self.has_paths or self.merging_rules or views_in(self.rules):
            return None
        with suppress(TooLarge):
            union = self.union(Budget(self.budget.size, min(self.budget.seconds / 3, 10)))
            has_links = self.profile.has_links
            return Program(union, self.goals.heads, {}, has_links, [LINK] * has_links)
        return None

    @property
    def link_rules(self) -> list[Rule]:
        """Return the rules that can derive an owl:sameAs link."""
        return linking(self.rules)

    @property
    def merging_rules(self) -> list[Rule]:
        """Return the rules that can cause two nodes to be merged, directly or through other rules.

        Nodes are merged by owl:sameAs, or when a node that a rule invented proves to equal another.
        """
        return relevant(self.rules, [LINK])

    def _solver(self, *, use_paths: bool, depth: int | None = None) -> Solver:
        if depth is None:
            program = self.program(lenient=False)
        else:
            program = self._lenient = self._lenient or self.program(lenient=True)
        program = separate_stored(program, self.profile)
        return Solver(
            program,
            self.profile,
            self.budget,
            use_paths=use_paths,
            depth=depth,
            endless=self._endless,
        )

    def union(self, budget: Budget | None = None) -> list[Rule]:
        """Rewrite the query as a union of joins over stored triples; return a rule for each join.

        The algorithm is XRewrite: it keeps replacing patterns by the bodies of rules that derive
        them.
        """
        rules = [rule for rule in self.rules if rule.head[0].relation not in self.goals.relations]
        rules += bridges(self.rules)
        result = []
        for goal in self.goals.relations:
            queries = xrewrite(
                [r for r in self.rules if r.head[0].relation == goal], rules, budget or self.budget
            )
            usable = [
                q
                for q in queries
                if all(not a.is_helper and self.profile.has(a.relation) for a in q.atoms)
            ]
            stored = [replace(q, body=tuple(map(_plain, q.body))) for q in on_stored_terms(usable)]
            result += stored if stored == usable else drop_subsumed(stored)
        return result

    @property
    def has_paths(self) -> bool:
        """Return whether the query itself has a property path with `*`, `+` or `?`."""
        moves: dict[Relation, list[Rule]] = {}
        for rule in filter(is_walk, self.goals.rules):
            moves.setdefault(rule.head[0].relation, []).append(rule)
        return bool(self.goals.paths or cycles_of(moves))


def warnings_for(obstacles: Sequence[Obstacle]) -> list[str]:
    """Return a warning for each reason to leave axioms out. Each axiom is named once."""
    named: dict[str, str] = {}
    for refusal, rules in obstacles:
        for origin in (origin for rule in rules for origin in rule.origins):
            named.setdefault(origin, re.split(r":?\n|; ", str(refusal))[0])
    return [
        f"--allow-partial: answers may be missing, because {why}:"
        + "".join(f"\n  {origin}" for origin, own in named.items() if own == why)
        for why in dict.fromkeys(named.values())
    ]


def _plain(atom: Atom) -> Atom:
    return triple_atom(*atom.args) if atom.predicate == TRIPLE else atom
