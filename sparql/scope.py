"""Which variables of a pattern the rest of its query can see."""

from __future__ import annotations

from dataclasses import dataclass, field

from sparql.syntax import Pattern
from sparql.terms import Term


@dataclass(eq=False)
class Select:
    """A query or subquery."""

    parent: Select | None
    projected: list[Term] = field(default_factory=list)
    star: bool = False
    distinct: bool = False
    counts: bool = False  # it has an aggregate that sees duplicates


@dataclass(frozen=True)
class Place:
    select: Select
    branches: tuple[tuple[int, int], ...] = ()  # the branch taken in each UNION around it
    hidden: bool = False  # under EXISTS or MINUS, which bind nothing
    in_exists: bool = False
    in_graph: bool = False


Uses = dict[Term, list[tuple[Place, Pattern | None]]]


def kept_variables(pattern: Pattern, place: Place, uses: Uses) -> tuple[Term, ...]:
    """The variables used outside the pattern, or all of them under `*` and under an aggregate that counts.

    A name in another branch of a UNION, or behind a subquery's projection, is another variable.
    """
    if not place.hidden and (place.select.star or _counted(place.select)):
        return pattern.variables
    return tuple(
        variable
        for variable in pattern.variables
        if any(user is not pattern and _meet(variable, place, other) for other, user in uses[variable])
    )


def _counted(select: Select) -> bool:
    return select.counts or (not select.distinct and select.parent is not None and _counted(select.parent))


def _meet(variable: Term, one: Place, other: Place) -> bool:
    taken = dict(one.branches)
    if any(taken.get(union, branch) != branch for union, branch in other.branches):
        return False
    return _owner(variable, one.select) is _owner(variable, other.select)


def _owner(variable: Term, select: Select) -> Select:
    while select.parent is not None and (select.star or variable in select.projected):
        select = select.parent
    return select
