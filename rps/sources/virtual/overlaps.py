"""Finds which generated SQL SELECTs may return the same solution, and so need DISTINCT.

To decide that, it works out which of the RDF terms that they build may be equal.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import TypeVar

from automata.graphs import components
from rps.sources.virtual.branches import Branch, is_bound
from rps.sources.virtual.sql import FALSE, TRUE
from rps.sources.virtual.terms import SqlTerm, same_term, start_of
from sparql.terms import Term

T = TypeVar("T")

_MOST_PAIRED = 40  # a larger group is not split further by comparing all its pairs


def overlapping(branches: Sequence[Branch]) -> list[list[Branch]]:
    """Group the SELECTs `branches` so that no solution can come from two different groups."""
    groups = [list(branches)]
    for name in branches[0].bindings if branches[1:] else ():
        groups = [part for group in groups for part in _by_variable(group, name)]
    return [part for group in groups for part in _in_pairs(group, _may_share)]


def overlapping_terms(terms: Iterable[SqlTerm]) -> list[list[SqlTerm]]:
    """Group the terms so that terms of different groups can never be the same."""
    groups = _by_start(list(dict.fromkeys(terms)), start_of)
    return [part for group in groups for part in _in_pairs(group, _may_be_same)]


def _by_variable(branches: list[Branch], name: Term) -> list[list[Branch]]:
    if len(branches) < 2 or not all(branch.certain(name) for branch in branches):
        return [branches]
    return _by_start(branches, lambda branch: start_of(branch.bindings[name][0].term))


def _by_start(items: list[T], start: Callable[[T], str]) -> list[list[T]]:
    """Group the items, putting two together if the `start` of one is a prefix of the other's."""
    groups: dict[str, list[T]] = {}
    shortest = None
    for own, item in sorted(((start(item), item) for item in items), key=lambda pair: pair[0]):
        if shortest is None or not own.startswith(shortest):
            shortest = own
        groups.setdefault(shortest, []).append(item)
    return list(groups.values())


def _in_pairs(items: list[T], may_meet: Callable[[T, T], bool]) -> list[list[T]]:
    """Group the items, putting `a` and `b` in the same group if `may_meet(a, b)` is true.

    Every pair must be tested. So with more than `_MOST_PAIRED` items, return them as one group.
    """
    if not 1 < len(items) <= _MOST_PAIRED:
        return [items] if items else []
    neighbours: dict[int, list[int]] = {i: [] for i in range(len(items))}
    for i, j in combinations(neighbours, 2):
        if may_meet(items[i], items[j]):
            neighbours[i].append(j)
            neighbours[j].append(i)
    return [[items[i] for i in sorted(group)] for group in components(neighbours)]


def _may_be_same(one: SqlTerm, other: SqlTerm) -> bool:
    return same_term(one, other) != FALSE


def _may_share(one: Branch, other: Branch) -> bool:
    for name in {*one.bindings, *other.bindings}:
        own, others = one.bindings.get(name, ()), other.bindings.get(name, ())
        may_lack = all(is_bound(cases) != TRUE for cases in (own, others))
        if not (may_lack or any(_may_be_same(a.term, b.term) for a in own for b in others)):
            return False
    return True
