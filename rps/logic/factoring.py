"""Takes the FILTERs and BINDs out of a wide pattern, so that no view is as wide as the pattern."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from automata.graphs import components
from sparql.algebra import BGP, UNIT, Extend, Filter, Join, Pattern, Project, conjuncts
from sparql.terms import Term, Triple
from sparql.trees import has_exists, read_by


class Factors(NamedTuple):
    """Patterns whose join has the solutions of the pattern that they were taken from."""

    triples: BGP
    computations: list[Project]


@dataclass(frozen=True)
class _Step:
    """A BIND, or one condition of a FILTER."""

    operator: Extend | Filter  # over no pattern
    names: frozenset[Term]  # the variables that it reads or binds


def factors_of(pattern: Pattern, header: Sequence[Term]) -> Factors | None:
    """Split a pattern into its triples and a small pattern for each independent computation.

    Return None unless the pattern consists of triples, FILTERs and BINDs whose order is of no
    consequence. Only the computed variables that are in `header` are passed on.
    """
    parts = list(_flattened(pattern))
    steps = [part for part in parts if isinstance(part, _Step)]
    whole = BGP(tuple(t for part in parts if isinstance(part, BGP) for t in part.triples))
    computed = [step.operator.variable for step in steps if isinstance(step.operator, Extend)]
    every = [*whole.variables, *computed]
    if None in parts or len({*every}) < len(every) or not {*header} <= {*every}:
        return None
    computations = []
    for places in _linked([step.names for step in steps]):
        names = {name for i in places for name in steps[i].names}
        inputs = [name for name in whole.variables if name in names]
        inner: Pattern = _binding(inputs, whole)
        for i in places:
            inner = replace(steps[i].operator, pattern=inner)
        outputs = [name for name in computed if name in names and name in header]
        computations.append(Project(inner, (*inputs, *outputs)))
    return Factors(whole, computations)


def _flattened(node: Pattern) -> Iterator[BGP | _Step | None]:
    """Yield the triple patterns and the steps in their order, and None for anything else."""
    if isinstance(node, Join):
        for part in node.parts:
            yield from _flattened(part)
    elif isinstance(node, Extend):
        yield from _flattened(node.pattern)
        names = frozenset({node.variable, *read_by(node.expression)})
        is_movable = names <= {*node.variables} and not has_exists(node.expression)
        yield _Step(replace(node, pattern=UNIT), names) if is_movable else None
    elif isinstance(node, Filter):
        yield from _flattened(node.pattern)
        for test in conjuncts(node.condition):
            names = frozenset(read_by(test))
            is_movable = names <= {*node.variables} and not has_exists(test)
            yield _Step(Filter(UNIT, test), names) if is_movable else None
    else:
        yield node if isinstance(node, BGP) and not node.paths else None


def _binding(names: Sequence[Term], whole: BGP) -> BGP:
    """Return a few triples that bind the variables, if they have one subject, and else all.

    Without the other triples, a join of several subjects could be far larger than the whole.
    """
    few: list[Triple] = []
    for name in names:
        if not any(name in triple for triple in few):
            few.append(next(triple for triple in whole.triples if name in triple))
    return BGP(tuple(few)) if len({subject for subject, _, _ in few}) <= 1 else whole


def _linked(sets: Sequence[frozenset[Term]]) -> list[list[int]]:
    """Return the places of the sets, in groups that share no variable with one another."""
    edges: dict[int | Term, list[int | Term]] = {i: sorted(own) for i, own in enumerate(sets)}
    for place, own in enumerate(sets):
        for name in own:
            edges.setdefault(name, []).append(place)
    return [sorted(i for i in members if isinstance(i, int)) for members in components(edges)]
