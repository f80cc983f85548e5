"""Writes once what the branches of a union have in common."""

from collections.abc import Hashable
from dataclasses import replace

from automata.regex import alt
from sparql.c2rpq import Edge, Formula, Join, Subquery, Union, join, needed_by, union
from sparql.terms import Term, is_variable


def factor_unions(formula: Formula, needed: set[Term]) -> Formula:
    """Merge the branches that differ only in the path of their first or last edge.

    So `?x p ?a . ?a a C` and `?x q ?b . ?b a C` become `?x p|q ?a . ?a a C`.
    """
    if isinstance(formula, Join):
        pairs = zip(formula.parts, needed_by(formula, needed), strict=True)
        return join([factor_unions(*pair) for pair in pairs], formula.binds, formula.tests)
    if not isinstance(formula, Union):
        return formula
    branches = [factor_unions(part, needed) for part in formula.parts]
    for place in (0, -1):
        branches = _merged(branches, place, needed)
    return union(branches)


def _merged(branches: list[Formula], place: int, needed: set[Term]) -> list[Formula]:
    kept: dict[Hashable, Formula] = {}
    for number, branch in enumerate(branches):
        edge = _open_edge(branch, place)
        key = (
            _outline(_with_edge(branch, place, replace(edge, verb=alt())), needed, {})
            if edge
            else number
        )
        other = _open_edge(kept[key], place) if key in kept else None
        if edge and other and not isinstance(edge.verb, str) and not isinstance(other.verb, str):
            branch = _with_edge(kept[key], place, replace(other, verb=alt(other.verb, edge.verb)))
        kept[key] = branch
    return list(kept.values())


def _open_edge(branch: Formula, place: int) -> Edge | None:
    """Return the part of a join at that place, if it is a path between two variables."""
    part = branch.parts[place] if isinstance(branch, Join) and branch.parts else None
    if not isinstance(part, Edge) or isinstance(part.verb, str):
        return None
    ends = part.subject, part.object
    return part if all(isinstance(end, str) and is_variable(end) for end in ends) else None


def _with_edge(branch: Formula, place: int, edge: Edge) -> Formula:
    assert isinstance(branch, Join)
    parts = list(branch.parts)
    parts[place] = edge
    return replace(branch, parts=tuple(parts))


def _outline(formula: Formula, needed: set[Term], numbers: dict[Term, int]) -> Hashable:
    """Return a value that two formulas share if they differ only in their local variables."""

    def term(part: Hashable) -> Hashable:
        is_local = isinstance(part, str) and is_variable(part) and part not in needed
        return numbers.setdefault(str(part), len(numbers)) if is_local else part

    if isinstance(formula, Edge):
        return term(formula.subject), term(formula.verb), term(formula.object)
    if isinstance(formula, Subquery):
        return formula.name, tuple(map(term, formula.terms))
    assert isinstance(formula, Join | Union)
    parts = tuple(_outline(part, needed, numbers) for part in formula.parts)
    if isinstance(formula, Union):
        return "union", parts
    binds = tuple(tuple(map(term, pair)) for pair in formula.binds)
    return parts, binds, tuple((t.kind, t.via, *map(term, t.terms)) for t in formula.tests)
