"""The solutions that unnamed elements add to a pattern."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from automata.graphs import components
from rps.errors import InputError
from rps.logic.goals import Goal
from sparql.algebra import BGP, Exists, Pattern, filtered, join, union
from sparql.scope import Demand
from sparql.terms import Term, Triple

MOST_OPEN = 8  # linked variables that may match unnamed elements, where duplicates matter


def with_unnamed(
    bgp: BGP,
    demand: Demand,
    may_be_unnamed: Callable[[Term], bool],
    named: Callable[[BGP], Pattern] = lambda bgp: bgp,
) -> Pattern:
    """Let the pattern's local variables match unnamed elements. `named` gives matches with none.

    Such a match is a solution that leaves those variables unbound. It counts once, and only if no
    other solution binds more and agrees with it: a minimal partial answer (Lutz and Przybyłko,
    2022). That does not depend on how many elements a chase would invent.
    """
    ends = {end for path in bgp.paths for end in (path.subject, path.object)}
    local = [name for name in bgp.variables if name not in demand.variables and name not in ends]
    open_variables = set(filter(may_be_unnamed, local))
    if not open_variables:
        return named(bgp)
    rest = replace(bgp, triples=tuple(t for t in bgp.triples if open_variables.isdisjoint(t)))
    rest = replace(rest, bounds=tuple(pair for pair in rest.bounds if pair[0] in rest.variables))
    parts = [named(rest)] if rest.triples or rest.paths else []
    for triples in _linked(bgp.triples, open_variables):
        own = [name for name in BGP(triples).variables if name in open_variables]
        parts.append(_counted(triples, own, named) if demand.duplicates else _goal(triples, own))
    return join(parts)


def _linked(triples: Sequence[Triple], through: set[Term]) -> Iterator[tuple[Triple, ...]]:
    edges: dict[Term, list[Term]] = {
        name: [] for triple in triples for name in triple if name in through
    }
    for triple in triples:
        for name in through.intersection(triple):
            edges[name] += through.intersection(triple)
    for names in components(edges):
        yield tuple(triple for triple in triples if not set(names).isdisjoint(triple))


def _goal(triples: tuple[Triple, ...], existential: Sequence[Term]) -> Goal:
    answers = (name for name in BGP(triples).variables if name not in existential)
    return Goal(triples, answers=tuple(answers))


def _counted(
    triples: tuple[Triple, ...], own: list[Term], named: Callable[[BGP], Pattern]
) -> Pattern:
    if len(own) > MOST_OPEN:
        raise InputError(
            f"more than {MOST_OPEN} linked variables of one pattern may match unnamed elements,"
            " which is too many ways to count; add DISTINCT, or select some of them"
        )

    def solutions(existential: Sequence[Term]) -> Pattern:
        return _goal(triples, existential) if existential else named(BGP(triples))

    cases = []
    for unnamed in (names for size in range(len(own) + 1) for names in combinations(own, size)):
        better = [solutions([other for other in unnamed if other != name]) for name in unnamed]
        cases.append(filtered(solutions(unnamed), [Exists(one, negated=True) for one in better]))
    return union(cases)
