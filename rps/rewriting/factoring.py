"""Factors out what the branches of a union have in common."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

from automata.regex import alt, factors, is_unbounded, seq
from sparql.c2rpq import (
    Edge,
    Formula,
    Join,
    Subquery,
    Union,
    has_closure,
    join,
    needed_by,
    renamed,
    union,
    variables,
)
from sparql.terms import Term, hidden, is_variable


def factor_unions(formula: Formula, needed: set[Term]) -> Formula:
    """Shorten each union by merging branches that differ only in their first or last path.

    For example, `?x p ?a . ?a a C` and `?x q ?b . ?b a C` become `?x p|q ?a . ?a a C`. If several
    branches begin with the same `*` or `+` path, it is written once, before a union of what follows
    it. `needed` has the variables that are used outside `formula`.
    """
    if isinstance(formula, Join):
        pairs = zip(formula.parts, needed_by(formula, needed), strict=True)
        return join([factor_unions(*pair) for pair in pairs], formula.binds, formula.tests)
    if not isinstance(formula, Union):
        return formula
    branches = [factor_unions(part, needed) for part in formula.parts]
    for place in (0, -1):
        branches = _merged(branches, place, needed)
    return union(_with_shared_starts(branches, needed))


def _with_shared_starts(branches: list[Formula], needed: set[Term]) -> Iterator[Formula]:
    """Yield the branches of a union, merging those that begin with the same `*` or `+` path.

    For example, `?x p*/q ?y` and `?x p*/r ?y` become `?x p* ?m` joined with a union of `?m q ?y`
    and `?m r ?y`, so that `p*` is evaluated once. `needed` has the variables that are used outside
    the union.
    """
    groups: dict[Hashable, list[Formula]] = {}
    for number, branch in enumerate(branches):
        start = _start(branch, needed)
        key: Hashable = number
        if start and _stands_alone(_rest(branch, start), str(start.object)):
            key = start.subject, start.verb
        groups.setdefault(key, []).append(branch)
    for group in groups.values():
        if group[1:] and (start := _start(group[0], needed)):
            rests = union(_rest(branch, start) for branch in group)
            yield join([start, factor_unions(rests, {str(start.object)})])
        else:
            yield from group


def _start(branch: Formula, needed: set[Term]) -> Edge | None:
    """Return a prefix of a union branch's first path, which other branches may have in common.

    The prefix runs up to the last `*` or `+`: `?x p*/q ?y` gives `?x p* ?new`. Return None if there
    is no such prefix. Also return None unless the rest of the query depends on the branch only
    through ?x, at the start of that path. `needed` has the variables that are used outside the
    union.
    """
    edge = _open_edge(branch, 0)
    if not edge or isinstance(edge.verb, str) or edge.subject not in needed:
        return None
    if variables(_with_edge(branch, 0, replace(edge, subject=str(edge.object)))) & needed:
        return None
    parts = list(factors(edge.verb))
    while parts and not is_unbounded(parts[-1]):
        parts.pop()
    return Edge(edge.subject, seq(*parts), hidden(f"past{edge.object}")) if parts else None


def _rest(branch: Formula, start: Edge) -> Formula:
    """Return what is left of the union branch `branch` after its path prefix `start`."""
    assert isinstance(branch, Join)
    edge, stop = branch.parts[0], str(start.object)
    assert isinstance(edge, Edge) and not isinstance(edge.verb, str)
    assert not isinstance(start.verb, str)
    if further := factors(edge.verb)[len(factors(start.verb)) :]:
        return _with_edge(branch, 0, Edge(stop, seq(*further), edge.object))
    return renamed(join(branch.parts[1:], branch.binds, branch.tests), {str(edge.object): stop})


def _stands_alone(rest: Formula, stop: Term) -> bool:
    """Return whether a path prefix can be factored out of a union branch, leaving `rest`.

    The prefix ends at the variable `stop`. `rest` must bind `stop` itself, and not only test it.
    `rest` must also be free of `*` and `+`. Otherwise the prefix would look cheaper to a triple
    store, which would then compute it first, for every node.
    """
    parts = rest.parts if isinstance(rest, Join) else [rest]
    return any(stop in variables(part) for part in parts) and not has_closure(rest)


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
    """Return operand number `place` of the join `branch`, if it is a path between two variables.

    Return None if it is anything else, or if `branch` is not a join.
    """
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
    """Return a hashable key that is equal for patterns that differ only in local variable names.

    A variable is local if it is not in `needed`. In the key, local variables are numbered in order
    of appearance, and those numbers are recorded in `numbers`.
    """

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
