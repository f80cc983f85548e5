"""Brings from the endpoints every stored triple that a proof of an answer could use.

The answers themselves are then computed from those triples as from any file.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from rps.errors import TooLarge
from rps.federation.supply import Peers
from rps.federation.tabling import Call, Tabling
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, TRIPLE, Atom, Rule, generic, is_rdf
from rps.logic.saturation import bridges, saturate
from rps.logic.walks import walk_transitive
from sparql.terms import Term, is_variable

T = TypeVar("T")


def gather(rules: Sequence[Rule], goals: Goals, peers: Peers, budget: Budget, *, selective: bool) -> list[Rule] | None:
    """Fill `peers`. Returns the program that steered it, or None if whole predicates were fetched.

    `rules` are those that the goals depend on, with paths written as rules.
    """
    rules = live_rules(rules, goals, peers)
    program = demand_program(rules, goals, budget) if selective else None
    if program is None:
        atoms = dict.fromkeys(_widened(atom) for rule in rules for atom in rule.atoms if is_rdf(atom.relation))
        wanted = [Rule((atom,), (Atom("#wanted", ()),)) for atom in (*atoms, generic(LINK))]
        steer(wanted, peers, lambda tabling: tabling.solve([Call("#wanted", ())]))
        return None
    calls = []
    for head in goals.heads:
        tests = tuple((i, test) for i, own in goals.filters.get(head.predicate, {}).items() for test in own)
        calls.append(Call(head.predicate, (None,) * len(head.args), tests))
    steer(program, peers, lambda tabling: tabling.solve(calls))
    return program


def live_rules(rules: Sequence[Rule], goals: Goals, peers: Peers) -> list[Rule]:
    """Probe the peers for what the rules read, and drop the rules that no peer can feed."""
    peers.probe([LINK, *(atom.relation for rule in rules for atom in rule.atoms)])
    if peers.size(LINK) or relevant(rules, [LINK]):  # any predicate may then be stored under another spelling
        return list(rules)
    return relevant(applicable(rules, lambda relation: peers.size(relation) > 0), goals.relations)


def demand_program(rules: Sequence[Rule], goals: Goals, budget: Budget) -> list[Rule] | None:
    """Datalog with the same answers over the stored facts, if there is any."""
    try:
        saturated = saturate(rules, goals.relations, budget, keep_mappings=False)
    except TooLarge:
        return None
    if saturated.inexact:
        return None
    return walk_transitive([*saturated.rules, *bridges([*rules, Rule((generic(LINK),), ())])], goals.relations)


def steer(program: Sequence[Rule], peers: Peers, ask: Callable[[Tabling], T]) -> T:
    """Evaluate top-down, again and again while blank nodes turn up. What was fetched is not fetched twice."""
    links = bool(peers.size(LINK)) or any(rule.head[0].relation == LINK for rule in program)
    constants = sorted({term for rule in program for term in rule.head[0].args if term[0] == "<"}) if links else []
    while True:
        tabling = Tabling(program, peers, links=links)
        tabling.spellings(constants)
        result = ask(tabling)
        if not peers.must_restart():
            return result


def _widened(atom: Atom) -> Atom:
    def free(i: int, term: Term) -> Term:
        return f"?{i}" if is_variable(term) or (atom.predicate == TRIPLE and i != 1) else term

    return Atom(atom.predicate, tuple(free(i, term) for i, term in enumerate(atom.args)))
