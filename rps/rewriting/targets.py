"""The passes that lead to each target language."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

from automata.regex import is_nothing
from rps.errors import NotRewritable, TooLarge
from rps.formats.printing import to_dlgp
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.equality import forward_rules
from rps.logic.goals import Goals
from rps.logic.guards import on_stored_terms
from rps.logic.homomorphism import drop_subsumed
from rps.logic.predicates import Answer, Helper
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, TRIPLE, Atom, Rule, blame, generic, triple_atom
from rps.logic.strata import Dependencies
from rps.logic.views import views_in
from rps.logic.walks import walk_paths
from rps.logic.xrewrite import xrewrite
from rps.rewriting.links import Linker, link_path
from rps.rewriting.ndl import to_ndl
from rps.rewriting.nfa import to_nfa
from rps.rewriting.profile import Profile
from rps.rewriting.program import Derived, Program, select_rules, separate_stored, to_datalog
from rps.rewriting.recursion import Solver
from rps.rewriting.sql import table_name, to_sql
from rps.rewriting.unfolding import Unfolder
from sparql.c2rpq import Formula
from sparql.terms import SAME_AS, is_iri, local_name

TARGETS = ("sparql", "c2rpq", "nfa", "ucq", "ndl", "datalog", "sql")


@dataclass
class Rewriter:
    """Rewrites the goals of one query. Each method is exact or raises NotRewritable."""

    goals: Goals
    rules: Sequence[Rule]
    profile: Profile
    budget: Budget
    top: bool = False
    notes: list[str] = field(default_factory=list)  # what the result assumes
    bases: set[str] = field(default_factory=set)  # that its views resolve relative IRIs against

    def __post_init__(self) -> None:
        self.goals, self.rules = select_rules(self.goals, self.rules, self.profile, top=self.top)

    def formulas(self) -> list[Formula]:
        """One formula over stored triples for each goal."""
        self._refuse_recursive_views()
        solver = self._solver(use_paths=True)
        unfolder = Unfolder(solver, self.profile, self.budget)
        formulas = [unfolder.unfold(goal) for goal in self.goals.heads]
        if solver.program.has_links and not is_nothing(link := link_path(solver, self.profile)):
            linker = Linker(link, self.profile)
            formulas = [
                linker.follow(f, set(goal.args))
                for f, goal in zip(formulas, self.goals.heads, strict=True)
            ]
            if not self.profile.sites:
                self.notes.append(
                    "Assumes that owl:sameAs links no literal, and no class or property named here."
                )
        if solver.assumed_named:
            self.notes.append(
                "Assumes that no blank node lies on the paths that stand"
                f" for:{blame(solver.assumed_named)}"
            )
        return formulas

    def solve_recursions(self) -> None:
        """Refuse if the goals reach a recursion with no path form."""
        self._refuse_recursive_views()
        solver = self._solver(use_paths=True)
        for relation in dict.fromkeys(rule.head[0].relation for rule in solver.program.rules):
            solver.rules(relation)
        if solver.program.has_links:
            link_path(solver, self.profile)

    def nfa(self, prefixes: dict[str, str]) -> str:
        self.refuse_views("an automaton")
        self._refuse_links("an automaton")
        return to_nfa(self._solver(use_paths=True), prefixes)

    def ucq(self) -> list[Rule]:
        self.refuse_views("a union of conjunctive queries")
        self._refuse_links("a union of conjunctive queries")
        self._refuse_paths()
        return self._union()

    def ndl(self) -> list[Rule]:
        self.refuse_views("nonrecursive Datalog")
        self._refuse_links("nonrecursive Datalog")
        self._refuse_paths()
        solver = self._solver(use_paths=False)
        return [rule for goal in self.goals.heads for rule in to_ndl(solver, goal, self.budget)]

    def datalog(self) -> list[Rule]:
        self.refuse_views("Datalog")
        program = self._program
        rules = on_stored_terms(walk_paths(program.rules, program.paths))
        if program.has_links:
            return [*rules, *forward_rules(rules, self.profile.spellings)]
        return rules

    def text(self, target: str, prefixes: dict[str, str]) -> str:
        """The targets that are Datalog or SQL, for one goal."""
        rules = _with_short_names(
            self.ucq() if target == "ucq" else self.datalog() if target == "datalog" else self.ndl()
        )
        (goal,) = self.goals.heads
        if target == "sql":
            return to_sql(rules, goal)
        queries = [rule for rule in rules if rule.head[0].predicate == goal.predicate]
        others = [rule for rule in rules if rule.head[0].predicate != goal.predicate]
        # DLGP's `?` is no predicate
        if any(atom.predicate == goal.predicate for rule in rules for atom in rule.body):
            whole = generic(goal.relation)
            queries, others = [Rule((whole,), (whole,))], [*queries, *others]
        return (
            to_dlgp(others, queries, prefixes) if queries else "% No peer can match this query.\n"
        )

    def refuse_views(self, target: str) -> None:
        if readers := [rule for rule in self.rules if views_in([rule])]:
            raise NotRewritable(
                f"{target} holds no test, computed term or negation; use --to sparql for:"
                + blame(readers)
            )

    def _refuse_recursive_views(self) -> None:
        graph = Dependencies(self.rules) if views_in(self.rules) else None
        for view in filter(graph.is_cyclic, graph.views) if graph else ():
            raise NotRewritable(
                "a test or a negation inside a recursion has no path form; `rps query` answers"
                f" this query:\n  {view.definition.origin}"
            )

    @cached_property
    def _program(self) -> Program:
        """By saturation where the rules allow it; else by XRewrite, which ends on sticky ones."""
        try:
            return to_datalog(self.goals, self.rules, self.profile, self.budget)
        except NotRewritable as refusal:
            beyond_unions = self.goals.paths or self._link_rules or views_in(self.rules)
            if beyond_unions or isinstance(refusal, TooLarge):
                raise
            try:
                union = self._union(Budget(self.budget.size, min(self.budget.seconds, 10)))
            except TooLarge:
                raise refusal from None
            return Program(
                union, self.goals.heads, {}, self.profile.has_links, [LINK] * self.profile.has_links
            )

    @property
    def _link_rules(self) -> list[Rule]:
        return relevant(self.rules, [LINK])

    def _solver(self, *, use_paths: bool) -> Solver:
        return Solver(
            separate_stored(self._program, self.profile),
            self.profile,
            self.budget,
            use_paths=use_paths,
        )

    def _union(self, budget: Budget | None = None) -> list[Rule]:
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

    def _refuse_links(self, target: str) -> None:
        if self.profile.has_links or self._link_rules:
            rules = blame(
                rule for rule in self._link_rules if rule.head[0].predicate in (SAME_AS, TRIPLE)
            )
            raise NotRewritable(
                f"{target} cannot follow chains of sameAs links; use --to sparql or datalog{rules}"
            )

    def _refuse_paths(self) -> None:
        if self.goals.paths:
            raise NotRewritable(
                "the query's own property path is recursive or optional; use --to sparql or datalog"
            )


def _plain(atom: Atom) -> Atom:
    return triple_atom(*atom.args) if atom.predicate == TRIPLE else atom


def _with_short_names(rules: list[Rule]) -> list[Rule]:
    """No helper is named like a stored relation, whose table it would hide in SQL."""
    names: dict[str, str] = {}
    taken = {table_name(a).lower() for rule in rules for a in rule.atoms if not a.is_helper}

    def new_name(helper: str) -> Helper:
        stored, hint = Derived.original(helper), "p"
        if is_iri(stored) and stored.isascii():
            hint = "".join(filter(str.isalnum, local_name(stored)))
        numbered = (f"{hint}_{number}" for number in count(len(names) + 1))
        name = next(name for name in numbered if name.lower() not in taken)
        taken.add(name.lower())
        return Helper(name)

    def short(atom: Atom) -> Atom:
        if not atom.is_helper or isinstance(atom.predicate, Answer):
            return atom
        if atom.predicate not in names:
            names[atom.predicate] = new_name(atom.predicate)
        return Atom(names[atom.predicate], atom.args)

    return [Rule(tuple(map(short, rule.body)), tuple(map(short, rule.head))) for rule in rules]
