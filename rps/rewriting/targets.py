"""The passes that lead to each target language."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

from automata.regex import is_nothing
from rps.errors import NotRewritable, TooLarge
from rps.formats.printing import to_dlgp
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.homomorphism import drop_subsumed
from rps.logic.relevance import relevant
from rps.logic.rules import (
    LINK,
    NODE,
    TRIPLE,
    VISIBLE,
    Atom,
    Rule,
    as_triple,
    blame,
    generic,
    triple_atom,
)
from rps.logic.saturation import bridges
from rps.logic.walks import walk_paths
from rps.logic.xrewrite import xrewrite
from rps.rewriting.links import Linker, link_path
from rps.rewriting.ndl import to_ndl
from rps.rewriting.nfa import to_nfa
from rps.rewriting.profile import Profile
from rps.rewriting.program import Program, select_rules, separate_stored, stored_name, to_datalog
from rps.rewriting.recursion import Solver
from rps.rewriting.sql import table_name, to_sql
from rps.rewriting.unfolding import Unfolder
from sparql.c2rpq import Formula
from sparql.terms import SAME_AS, TYPE, local_name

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

    def __post_init__(self) -> None:
        self.goals, self.rules = select_rules(self.goals, self.rules, self.profile, top=self.top)

    def formulas(self) -> list[Formula]:
        """One formula over stored triples for each goal."""
        solver = self._solver(use_paths=True)
        unfolder = Unfolder(solver, self.profile, self.budget)
        formulas = [unfolder.unfold(goal) for goal in self.goals.heads]
        if solver.program.has_links and not is_nothing(link := link_path(solver, self.profile)):
            linker = Linker(link, self.profile)
            formulas = [linker.follow(f, set(goal.args)) for f, goal in zip(formulas, self.goals.heads, strict=True)]
            if not self.profile.sites:
                self.notes.append("Assumes that owl:sameAs links no literal, and no class or property named here.")
        if solver.assumed_named:
            self.notes.append(
                f"Assumes that no blank node lies on the paths that stand for:{blame(solver.assumed_named)}"
            )
        return formulas

    def solve_recursions(self) -> None:
        """Refuse if the goals reach a recursion with no path form."""
        solver = self._solver(use_paths=True)
        for relation in dict.fromkeys(rule.head[0].relation for rule in solver.program.rules):
            solver.rules(relation)
        if solver.program.has_links:
            link_path(solver, self.profile)

    def nfa(self, prefixes: dict[str, str]) -> str:
        self._refuse_links("an automaton")
        return to_nfa(self._solver(use_paths=True), prefixes)

    def ucq(self) -> list[Rule]:
        self._refuse_links("a union of conjunctive queries")
        self._refuse_paths()
        return self._union()

    def ndl(self) -> list[Rule]:
        self._refuse_links("nonrecursive Datalog")
        self._refuse_paths()
        solver = self._solver(use_paths=False)
        return [rule for goal in self.goals.heads for rule in to_ndl(solver, goal, self.budget)]

    def datalog(self) -> list[Rule]:
        program = self._program
        rules = walk_paths(program.rules, program.paths)
        rules = [replace(rule, body=tuple(a for a in rule.body if a.predicate != VISIBLE)) for rule in rules]
        return [*rules, *(_equality(rules, self.profile) if program.has_links else ())]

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
        if any(atom.predicate == goal.predicate for rule in rules for atom in rule.body):  # DLGP's `?` is no predicate
            answer = generic(goal.relation)
            queries, others = [Rule((answer,), (answer,))], [*queries, *others]
        return to_dlgp(others, queries, prefixes) if queries else "% No peer can match this query.\n"

    @cached_property
    def _program(self) -> Program:
        """By saturation where the rules allow it; else by XRewrite, which ends on sticky rules among others."""
        try:
            return to_datalog(self.goals, self.rules, self.profile, self.budget)
        except NotRewritable as refusal:
            if self.goals.paths or self._link_rules or isinstance(refusal, TooLarge):
                raise
            try:
                union = self._union(Budget(self.budget.size, min(self.budget.seconds, 10)))
            except TooLarge:
                raise refusal from None
            return Program(union, self.goals.heads, {}, self.profile.has_links, [LINK] * self.profile.has_links)

    @property
    def _link_rules(self) -> list[Rule]:
        return relevant(self.rules, [LINK])

    def _solver(self, *, use_paths: bool) -> Solver:
        return Solver(separate_stored(self._program, self.profile), self.profile, self.budget, use_paths=use_paths)

    def _union(self, budget: Budget | None = None) -> list[Rule]:
        rules = [rule for rule in self.rules if rule.head[0].relation not in self.goals.relations]
        rules += bridges(self.rules)
        result = []
        for goal in self.goals.relations:
            queries = xrewrite([r for r in self.rules if r.head[0].relation == goal], rules, budget or self.budget)
            usable = [q for q in queries if all(not a.is_helper and self.profile.has(a.relation) for a in q.atoms)]
            stored = [replace(q, body=tuple(_plain(a) for a in q.body if a.predicate != VISIBLE)) for q in usable]
            result += stored if stored == usable else drop_subsumed(stored)
        return result

    def _refuse_links(self, target: str) -> None:
        if self.profile.has_links or self._link_rules:
            rules = blame(rule for rule in self._link_rules if rule.head[0].predicate in (SAME_AS, TRIPLE))
            raise NotRewritable(f"{target} cannot follow chains of sameAs links; use --to sparql or datalog{rules}")

    def _refuse_paths(self) -> None:
        if self.goals.paths:
            raise NotRewritable("the query's own property path is recursive or optional; use --to sparql or datalog")


def _plain(atom: Atom) -> Atom:
    return triple_atom(*atom.args) if atom.predicate == TRIPLE else atom


def _equality(rules: list[Rule], profile: Profile) -> Iterator[Rule]:
    """sameAs as ordinary rules, for an engine that does not know it."""
    same, link = Atom("#same", ("?x", "?y")), Atom(SAME_AS, ("?x", "?y"))
    nodes = Atom(NODE, ("?x",)), Atom(NODE, ("?y",))
    yield Rule((link, *nodes), (same,))
    yield Rule((same,), (Atom("#same", ("?y", "?x")),))
    for relation in dict.fromkeys(
        [LINK, ("#same", 2), *(a.relation for rule in rules for a in (*rule.head, *rule.atoms))]
    ):
        atom = generic(relation)
        for name in atom.args:
            yield Rule((atom, Atom("#same", (name, "?y"))), (atom.under({name: "?y"}),))
        if (triple := as_triple(atom)) and relation[0] != TRIPLE:
            verbs = profile.spellings.get(triple[1], [triple[1]])
            objects = profile.spellings.get(triple[2], [triple[2]]) if triple[1] == TYPE else [triple[2]]
            others = [triple_atom(triple[0], verb, object) for verb in verbs for object in objects if verb[0] == "<"]
            yield from (Rule((other,), (atom,)) for other in others if other != atom)


def _with_short_names(rules: list[Rule]) -> list[Rule]:
    """No helper is named like a stored relation, whose table it would hide in SQL."""
    names: dict[str, str] = {}
    taken = {table_name(a).lower() for rule in rules for a in rule.atoms if not a.is_helper}

    def short(atom: Atom) -> Atom:
        if atom.is_helper and not atom.predicate.startswith("#goal") and atom.predicate not in names:
            stored = stored_name(atom.predicate)
            hint = "".join(filter(str.isalnum, local_name(stored))) if stored[0] == "<" and stored.isascii() else "p"
            free = (name for n in count(len(names) + 1) if (name := f"{hint}_{n}").lower() not in taken)
            names[atom.predicate] = "#" + (name := next(free))
            taken.add(name.lower())
        return Atom(names.get(atom.predicate, atom.predicate), atom.args)

    return [Rule(tuple(map(short, rule.body)), tuple(map(short, rule.head))) for rule in rules]
