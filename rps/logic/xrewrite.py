"""Rewrites a query into a union of conjunctive queries that needs no rules to be answered.

A conjunctive query is a SELECT DISTINCT over triple patterns. Each step replaces some atoms of a
query by the body of a rule whose head matches them. If a variable matches a *null*, a value that
the rule invents, then all the atoms with that variable must be replaced together. Such a set of
atoms is a *piece*.

The algorithm is XRewrite (Gottlob, Orsi and Pieris, 2014), with piece unifiers (König et al.,
2015).
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from rps.errors import TooLarge
from rps.logic.budget import Budget
from rps.logic.guards import settled
from rps.logic.homomorphism import MinimalUnion, minimise, unify
from rps.logic.predicates import Guard
from rps.logic.rules import Atom, Relation, Rule, blame, merged_origins, numbered, variables
from sparql.terms import Term, is_variable

# Atoms of the query, each with the head atom that it unifies with.
Piece: TypeAlias = frozenset[tuple[Atom, Atom]]

MAX_GROWTH = 30  # how many more atoms a rewritten query may have than the longest original


def xrewrite(
    queries: Iterable[Rule], rules: Sequence[Rule], budget: Budget, growth: int = MAX_GROWTH
) -> list[Rule]:
    """Rewrite `queries` into a minimal union of queries that gives their answers without `rules`.

    Raise TooLarge if the budget runs out, or if a query grows by more than `growth` atoms.

    A query is dropped if another query always gives all its answers, so the search ends whenever a
    finite rewriting exists. Dropping is safe because one step can replace several groups of atoms
    at once. Tests such as "?x is an IRI or a literal" are kept in the queries, and stop ?x from
    matching a node that a rule invents and that would fail the test.

    See Leandrou, Algorithm 1 with Definitions 1, 2 and 6; Dimartino's Algorithm 2 is the case of
    linear ELHI.
    """
    writers: dict[Relation, list[Rule]] = {}
    for rule in rules:
        apart = numbered(rule, "?r")
        for relation in dict.fromkeys(atom.relation for atom in rule.head):
            writers.setdefault(relation, []).append(apart)
    found = MinimalUnion()
    queue = [
        query for query in (numbered(minimise(query)) for query in queries) if found.add(query)
    ]
    longest = growth + max((len(query.body) for query in queue), default=0)
    size = 0
    for query in queue:
        candidates = (rule for atom in query.atoms for rule in writers.get(atom.relation, ()))
        for rule in dict.fromkeys(candidates):
            for rewritten in _rewritings(query, rule) if query in found.members else ():
                budget.check(size)
                if len(rewritten.body) > longest:
                    raise TooLarge(
                        f"the queries of the union grow past {longest} atoms,"
                        f" through:{blame([rewritten])}"
                    )
                if found.add(rewritten):
                    queue.append(rewritten)
                    size += len(rewritten.body)
    return list(found.members)


def _rewritings(query: Rule, rule: Rule) -> Iterator[Rule]:
    """Yield each query that results from replacing a match of the rule's head by the rule's body.

    With the rule `Actor(?y) → Person(?y)`, a query for `Person(?x)` gives a query for `Actor(?x)`.
    """
    seeds = [
        frozenset([(atom, head)])
        for atom in query.atoms
        for head in rule.head
        if head.relation == atom.relation
    ]
    pieces = list(dict.fromkeys(piece for seed in seeds for piece in _pieces(seed, query, rule)))

    def combine(chosen: Piece, rest: Sequence[Piece]) -> Iterator[Rule]:
        for i, piece in enumerate(rest):
            overlap = {atom for atom, _ in piece} & {atom for atom, _ in chosen}
            if not overlap and (unifier := _unifier(chosen | piece, rule)) is not None:
                nulls = {unifier.get(name, name) for name in rule.existentials}
                covered = {atom for atom, _ in chosen | piece}
                body = [
                    a
                    for a in query.body
                    if a not in covered and nulls.isdisjoint(a.under(unifier).args)
                ]
                origins = merged_origins(rule.origins, query.origins)
                if result := settled(Rule((*body, *rule.body), query.head, origins).under(unifier)):
                    yield numbered(minimise(result))
                yield from combine(chosen | piece, rest[i + 1 :])

    return combine(frozenset(), pieces)


def _pieces(piece: Piece, query: Rule, rule: Rule) -> Iterator[Piece]:
    """Yield each way to grow `piece` into a group of query atoms that the rule can replace at once.

    `piece` pairs atoms of the query with atoms of the rule's conclusion. Suppose that the query is
    `?x :mother ?m . ?m a :Woman`, and that ?m matches a node which the rule invents. Then both
    atoms must be in the group, since only this rule's conclusion says anything about that node.
    """
    unifier = _unifier(piece, rule)
    if unifier is None:
        return
    nulls = {unifier.get(name, name) for name in rule.existentials}
    sticky = {name for name in variables(query.body) if unifier.get(name, name) in nulls}
    passes = (Guard.NODE, Guard.VISIBLE) if rule.mapping else (Guard.NODE,)
    stops = (atom for atom in (*query.head, *query.guards) if atom.predicate not in passes)
    if any(sticky.intersection(atom.args) for atom in stops):
        return
    covered = {atom for atom, _ in piece}
    atom = next(
        (atom for atom in query.atoms if atom not in covered and sticky.intersection(atom.args)),
        None,
    )
    if atom is None:
        yield piece
        return
    for head in rule.head:
        if head.relation == atom.relation:
            yield from _pieces(piece | {(atom, head)}, query, rule)


def _unifier(piece: Piece, rule: Rule) -> dict[Term, Term] | None:
    """Return the substitution that makes some atoms of a query match the rule's conclusion.

    `piece` pairs each of these atoms with an atom of the conclusion. Return None if they cannot
    match. A node that the rule invents is new, so it cannot equal a constant, another invented
    node, or a variable of the rule's body.
    """
    unifier = unify(
        pair for atom, head in sorted(piece) for pair in zip(head.args, atom.args, strict=True)
    )
    if unifier is None:
        return None
    nulls = [unifier.get(name, name) for name in rule.existentials]
    others = {unifier.get(name, name) for name in rule.frontier}
    valid = len(set(nulls)) == len(nulls) and all(
        is_variable(null) and null not in others for null in nulls
    )
    return unifier if valid else None
