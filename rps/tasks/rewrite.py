"""Rewrites one query for one system."""

from dataclasses import dataclass

from rps.errors import NotRewritable
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.rules import LINK, Rule, blame
from rps.rewriting.profile import Profile
from rps.rewriting.targets import Rewriter
from rps.tasks.data import Data
from rps.tasks.question import Question
from rps.tasks.reasoning import start, unused_warning
from rps.tasks.surveying import survey
from sparql import c2rpq
from sparql.compiler import compile_query
from sparql.service import holders, place
from sparql.terms import STANDARD_PREFIXES


@dataclass(frozen=True)
class Rewriting:
    """`str()` gives the text. It is exact for the axioms that are used; `warnings` names those that are not."""

    text: str
    target: str
    warnings: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        return self.text


def rewriter(data: Data, goals: Goals, profile: Profile, facts: list[Rule]) -> Rewriter:
    budget = Budget(data.options.max_size, data.options.max_time)
    return Rewriter(goals, [*data.theory.rules, *facts], profile, budget, data.theory.has_top)


def rewrite(data: Data, question: Question, target: str, *, prune: bool) -> Rewriting:
    query, goals = question.query, question.goals(use_values=False)
    warnings, profile = _profile(data, goals, prune)
    prefixes = data.theory.prefixes | query.prefixes
    if target not in ("sparql", "c2rpq", "nfa") and not query.bare:
        raise NotRewritable(
            f"--to {target} holds one basic graph pattern, and this query has operators; use --to sparql"
        )
    if target == "sparql":
        text = _sparql(data, question, goals, profile)
    elif target == "c2rpq":
        formulas = rewriter(data, goals, profile, []).formulas()
        text = "".join(c2rpq.show_query(goal.args, f, prefixes) for goal, f in zip(goals.heads, formulas, strict=True))
    elif target == "nfa":
        text = rewriter(data, goals, profile, []).nfa(prefixes)
    else:
        goals = goals.projected(query.projection) if question.rules is None and query.form == "SELECT" else goals
        text = rewriter(data, goals, profile, []).text(target, prefixes)
    return Rewriting(text, target, tuple(warnings))


def _profile(data: Data, goals: Goals, prune: bool) -> tuple[list[str], Profile]:
    if not data.peers and not data.theory.states_links and not any(fact.relation == LINK for _, fact in data.facts):
        return unused_warning(data.theory), Profile(prune=False)
    run = start(data)
    profile = survey(run, goals, prune=prune and bool(data.peers), endpoints=True)
    if not data.peers:
        profile.sites, profile.linked = {}, None
    if run.peers and run.peers.failures:
        raise NotRewritable(run.peers.failures[0])
    return run.warnings, profile


def _sparql(data: Data, question: Question, goals: Goals, profile: Profile) -> str:
    query = question.query
    if any(peer.skolemize for peer in data.peers):
        names = ", ".join(peer.name for peer in data.peers if peer.skolemize)
        raise NotRewritable(
            f"a store that holds the files of {names} has blank nodes where `skolemize` gives IRIs; use `rps query`"
        )
    if unreadable := [
        Rule((), (), (origin,))
        for origin, fact in data.facts
        if fact.relation == LINK or any(t[0] == "_" for t in fact.args)
    ]:
        raise NotRewritable(
            f"no store holds these sameAs links or blank nodes; put them in a peer's RDF:{blame(unreadable)}"
        )
    own = rewriter(data, goals, profile, [Rule((), (fact,), (origin,)) for origin, fact in data.facts])
    trivial = question.rules is None and own.rules == goals.rules and not profile.has_links
    if (query.uses_graph or query.form == "DESCRIBE") and (profile.federated or not trivial):
        raise NotRewritable(
            f"{'GRAPH' if query.uses_graph else 'DESCRIBE'} sees no entailed triple in a store; use `rps query`"
        )
    formulas, prefixes = own.formulas(), STANDARD_PREFIXES | data.theory.prefixes
    edges = [node for formula in formulas for node in c2rpq.walk(formula) if isinstance(node, c2rpq.Edge)]
    local = any(None in holders(edge, profile) for edge in edges) if profile.federated else False
    if not profile.federated or (len(data.peers) == 1 and not local):
        return compile_query(query, formulas, prefixes, own.notes, data.peers[0].graphs if profile.federated else ())
    placed = place([(f, goal.args) for f, goal in zip(formulas, goals.heads, strict=True)], profile, own.budget.check)
    note = "Patterns outside SERVICE read the files and ontologies of the system."
    return compile_query(query, placed, prefixes, own.notes + [note] * local)
