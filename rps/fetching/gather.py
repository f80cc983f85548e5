"""Fetches from the live sources every triple that an answer to the query may rest on.

The answers themselves are then computed from those triples as from any file.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from rps.errors import TooLarge
from rps.fetching.fetcher import Fetcher
from rps.fetching.reconciling import reconcile
from rps.fetching.session import TriplePattern
from rps.fetching.tabling import Call, Tabling
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.relaxing import WILDCARDS, Mint, relaxed
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, TRIPLE, Rule, as_triple, generic, vocabulary
from rps.logic.saturation import saturate
from rps.logic.walks import walk_transitive
from sparql.datatypes import is_typed
from sparql.terms import TYPE, is_iri, is_variable

T = TypeVar("T")

_FIRST_LOOK = 2_000  # steps of the tabling


class _Broad(Exception):
    """Raised when the query touches so much that fetching whole predicates is cheaper."""


def gather(
    rules: Sequence[Rule], goals: Goals, fetcher: Fetcher, budget: Budget, *, selective: bool
) -> list[Rule] | None:
    """Download from the endpoints and databases the triples needed to answer the query `goals`.

    `rules` are the rules that the query depends on, with property paths written as rules. There are
    two methods:

    - By default, download all triples of each class and property that the rules read. Return None.
    - With `selective`, start from the query's constants, and look up only the triples that they
      lead to. Return the rules that guided these lookups.

    If the selective method needs more steps than the default would download triples, it is
    abandoned for the default. So the cost stays near that of the cheaper method.
    """
    rules = fed_rules(rules, goals, fetcher)
    whole, written = _whole_predicates(rules), sorted(filter(is_typed, vocabulary(rules)))
    for session in fetcher.sessions:
        session.respellings.written.update(written)
    next_look = _FIRST_LOOK

    def watch(steps: int) -> None:
        nonlocal next_look
        if steps >= next_look:
            next_look = 2 * steps
            if fetcher.lacks_at_most(whole, steps):
                raise _Broad

    if selective and (program := steering(rules, goals, budget)) is not None:
        solve = partial(Tabling.solve, calls=calls_for(goals), watch=watch)
        with suppress(_Broad):
            steer(program, fetcher, solve, lenient=True)
            while reconcile(rules, (), fetcher):
                steer(program, fetcher, solve, lenient=True)
            return program
    steer(
        [],
        fetcher,
        lambda tabling: fetcher.fetch_remote(_under_all_aliases(whole, tabling, fetcher)),
    )
    fetcher.fetch_remote([(None, p, term) for _, p, o in whole if not o for term in written])
    while reconcile(rules, () if selective else goals.rules, fetcher):
        pass
    return None


def gather_all(fetcher: Fetcher) -> None:
    """Fetch every triple of the live sources."""
    fetcher.fetch_remote([(None, None, None)])
    fetcher.must_restart()  # which fetches the triples with blank nodes


def calls_for(goals: Goals) -> list[Call]:
    """Return one `Call` per query pattern in `goals`, asking the evaluator for all its answers.

    Each call carries the pattern's filters.
    """
    calls = []
    for name, args in goals.heads:
        tests = tuple((i, test) for i, own in goals.filters.get(name, {}).items() for test in own)
        calls.append(Call(name, (None,) * len(args), tests))
    return calls


def saturated_program(rules: Sequence[Rule], goals: Goals, budget: Budget) -> list[Rule] | None:
    """Return rules that give the same answers to the query `goals` without creating new nodes.

    For example, "a person has some parent" and "whoever has a parent is a child" give "a person is
    a child". Return None if the new rules would be too large, or might change the answers.
    """
    try:
        saturated = saturate(rules, goals.relations, budget, keep_mappings=False)
    except TooLarge:
        return None
    if saturated.inexact:
        return None
    return walk_transitive(
        [*saturated.rules, *bridges([*rules, Rule((generic(LINK),), ())])], goals.relations
    )


def steer(
    program: Sequence[Rule], fetcher: Fetcher, ask: Callable[[Tabling], T], lenient: bool = False
) -> T:
    """Call `ask` with an evaluator of the rules `program`, and return its result.

    The evaluator fetches triples from the live sources on demand. `ask` is called again, with a new
    evaluator, whenever the fetcher needs a restart, as when refetched blank nodes have new labels.
    Replies are cached between tries. With `lenient`, mappings also copy blank nodes, which they
    normally skip.
    """
    links = bool(fetcher.size(LINK)) or any(rule.head[0].relation == LINK for rule in program)
    written = {term for rule in program for term in rule.head[0].args}
    mints = [a.predicate for rule in program for a in rule.body if isinstance(a.predicate, Mint)]
    written.update(name for mint in mints if mint.origins for name in mint.origins.predicates)
    constants = sorted(filter(is_iri, written - {*WILDCARDS})) if links else []
    while True:
        tabling = Tabling(program, fetcher, links=links, lenient=lenient)
        tabling.known_aliases = tabling.aliases_of(constants)
        result = ask(tabling)
        if not fetcher.must_restart():
            return result


def steering(rules: Sequence[Rule], goals: Goals, budget: Budget) -> list[Rule] | None:
    """Return a version of `rules` that serves to find out which triples a query needs.

    When the result is evaluated top-down from the query patterns `goals`, it requests every fact
    that their answers depend on. Return None if no such version can be built.
    """
    if (stand_ins := relaxed(rules)) is None:
        return None
    program = saturated_program([*rules, *stand_ins[0]], goals, budget)
    return None if program is None else [*program, *stand_ins[1]]


def fed_rules(rules: Sequence[Rule], goals: Goals, fetcher: Fetcher) -> list[Rule]:
    """Return the rules that may fire on the sources' data and affect the queries `goals`.

    The sources are asked which classes and properties they have.
    """
    fetcher.probe([LINK, *(atom.relation for rule in rules for atom in rule.atoms)])
    live = applicable(rules, lambda relation: fetcher.size(relation) > 0)
    # With a link, any predicate may be stored under an alias.
    if fetcher.size(LINK) or relevant(live, [LINK]):
        return list(rules)
    return relevant(live, goals.relations)


def _whole_predicates(rules: Sequence[Rule]) -> list[TriplePattern]:
    """Return a pattern for sameAs, then one for each class and property in the rules' bodies."""
    patterns: dict[TriplePattern, None] = {}
    for atom in (generic(LINK), *(atom for rule in rules for atom in rule.atoms)):
        if triple := as_triple(atom):
            is_class = triple[1] == TYPE and atom.predicate != TRIPLE and len(atom.args) == 1
            predicate = None if is_variable(triple[1]) else triple[1]
            patterns[None, predicate, triple[2] if is_class else None] = None
    return list(patterns)


def _under_all_aliases(
    patterns: list[TriplePattern], tabling: Tabling, fetcher: Fetcher
) -> list[TriplePattern]:
    """Return a copy of each pattern for every owl:sameAs alias of its class or property.

    The first pattern must be the one for sameAs, whose triples are fetched to find the aliases.
    """
    fetcher.fetch_remote(patterns[:1])  # the links, which the tabling then finds at hand
    terms = sorted({term for pattern in patterns for term in pattern if term})
    stored = tabling.aliases_of(terms) if fetcher.size(LINK) else {}
    aliases: dict[str, list[str | None]] = {
        t: [*stored.get(t, [t]), *fetcher.aliases.get(t, ())] for t in terms
    }
    return [
        (None, predicate, object)
        for _, p, o in patterns
        for predicate in aliases.get(p or "", [None])
        for object in aliases.get(o or "", [None])
    ]
