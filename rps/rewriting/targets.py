"""Outputs a rewritten query, which needs no reasoner, as an automaton, as rules or as SQL.

Each function raises NotRewritable if its output language cannot express the query.
"""

from itertools import count

from rps.errors import NotRewritable
from rps.formats.printing import to_dlgp
from rps.logic.equality import forward_rules
from rps.logic.guards import on_stored_terms
from rps.logic.predicates import Answer, Helper
from rps.logic.rules import TRIPLE, Atom, Rule, blame, generic
from rps.logic.views import views_in
from rps.logic.walks import walk_paths
from rps.rewriting.ndl import to_ndl
from rps.rewriting.nfa import to_nfa
from rps.rewriting.program import Derived
from rps.rewriting.recursion import Solver
from rps.rewriting.rewriter import Rewriter, warnings_for
from rps.rewriting.sql import table_name, to_sql
from sparql.terms import SAME_AS, is_iri, local_name

TARGETS = ("sparql", "c2rpq", "nfa", "ucq", "ndl", "datalog", "sql")


def as_nfa(rewriter: Rewriter, prefixes: dict[str, str]) -> tuple[str, str]:
    """Return the rewritten query as drawings of finite automata over properties, as (DOT, SVG)."""
    refuse_views(rewriter, "an automaton")
    _refuse_links(rewriter, "an automaton")
    return rewriter.solved(lambda solver: to_nfa(solver, prefixes), use_paths=True)


def as_ucq(rewriter: Rewriter) -> list[Rule]:
    """Return the rewriting as a union of conjunctive queries (plain joins), one rule each."""
    refuse_views(rewriter, "a union of conjunctive queries")
    _refuse_links(rewriter, "a union of conjunctive queries")
    _refuse_paths(rewriter)
    if rewriter.merging_rules and any(rule.existentials for rule in rewriter.rules):
        raise NotRewritable(
            f"a union merges no nulls; use --to ndl for:{blame(rewriter.merging_rules)}"
        )
    rewriter.warnings += warnings_for(rewriter.unfollowed_links())
    return rewriter.union()


def as_ndl(rewriter: Rewriter) -> list[Rule]:
    """Return the rewriting as nonrecursive Datalog."""
    refuse_views(rewriter, "nonrecursive Datalog")
    _refuse_links(rewriter, "nonrecursive Datalog")
    _refuse_paths(rewriter)

    def write(solver: Solver) -> list[Rule]:
        goals = rewriter.goals.heads
        return [rule for goal in goals for rule in to_ndl(solver, goal, rewriter.budget)]

    return rewriter.solved(write, use_paths=False)


def as_datalog(rewriter: Rewriter) -> list[Rule]:
    """Return the rewriting as Datalog, which may be recursive."""
    refuse_views(rewriter, "Datalog")
    program = rewriter.with_derived_links().program(lenient=False)
    rules = on_stored_terms(walk_paths(program.rules, program.paths))
    if program.has_links:
        return [*rules, *forward_rules(rules, rewriter.profile.alias_groups)]
    return rules


def as_text(rewriter: Rewriter, target: str, prefixes: dict[str, str]) -> str:
    """Return the rewritten query as text. `target` is "ucq", "ndl", "datalog" or "sql"."""
    write = {"ucq": as_ucq, "ndl": as_ndl, "datalog": as_datalog, "sql": as_ndl}[target]
    rules = _with_short_names(write(rewriter))
    (goal,) = rewriter.goals.heads
    if target == "sql":
        return to_sql(rules, goal)
    queries = [rule for rule in rules if rule.head[0].predicate == goal.predicate]
    others = [rule for rule in rules if rule.head[0].predicate != goal.predicate]
    # DLGP's `?` is no predicate
    if any(atom.predicate == goal.predicate for rule in rules for atom in rule.body):
        whole = generic(goal.relation)
        queries, others = [Rule((whole,), (whole,))], [*queries, *others]
    return to_dlgp(others, queries, prefixes) if queries else "% No peer can match this query.\n"


def refuse_views(rewriter: Rewriter, target: str) -> None:
    """Raise NotRewritable if a mapping that the query needs has a FILTER, BIND or the like.

    `target` is the name of the output language, for the error message.
    """
    if readers := [rule for rule in rewriter.rules if views_in([rule])]:
        raise NotRewritable(
            f"{target} holds no test, computed term or negation; use --to sparql for:"
            + blame(readers)
        )


def _refuse_links(rewriter: Rewriter, target: str) -> None:
    if rewriter.profile.follows_links(rewriter.rules):
        rules = blame(
            rule for rule in rewriter.link_rules if rule.head[0].predicate in (SAME_AS, TRIPLE)
        )
        raise NotRewritable(
            f"{target} cannot follow chains of sameAs links; use --to sparql or datalog{rules}"
        )


def _refuse_paths(rewriter: Rewriter) -> None:
    if rewriter.has_paths:
        raise NotRewritable(
            "the query's own property path is recursive or optional; use --to sparql or datalog"
        )


def _with_short_names(rules: list[Rule]) -> list[Rule]:
    """Give the derived predicates short names that do not shadow a stored table's name in SQL."""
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
