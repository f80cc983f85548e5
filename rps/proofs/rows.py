"""Finds what one row of a query's result rests on: the patterns it matches, with their values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain, count, islice
from typing import NamedTuple, TypeAlias

from rps.engine.ids import is_made_label
from rps.pipeline.planning import Batches
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Exists,
    Extend,
    Filter,
    Group,
    LeftJoin,
    Minus,
    OrderBy,
    Pattern,
    Project,
    Reduced,
    Service,
    Slice,
    Union,
    Values,
    conjuncts,
    filtered,
    join,
    modifiers,
)
from sparql.datatypes import is_typed, value_of
from sparql.passes.rename_apart import renamed
from sparql.terms import Term, hidden, is_blank
from sparql.trees import (
    expressions,
    is_new_each_time,
    mentioned,
    operands,
    read_by,
    walk,
    with_operands,
)

MOST_MEMBERS = 10  # of a group, for which a proof is given

Cells: TypeAlias = Mapping[Term, Term | None]  # None for a variable that must be unbound
Solution: TypeAlias = dict[Term, Term]

_SUBQUERIES = (Project, Distinct, Reduced, Slice, OrderBy, Group)
_TRUE = '"yes"'


class Match(NamedTuple):
    """Patterns that match together, with the values of some of their variables."""

    patterns: tuple[BGP | Service, ...]
    solution: Solution


@dataclass
class Grounds:
    """What a row rests on."""

    matches: list[Match] = field(default_factory=list)
    is_ambiguous: bool = False  # the row has a value that tells it from others only in one run
    is_cut: bool = False  # a group has more members than are given


class _Fit(IntEnum):
    """How well a solution agrees with some cells."""

    NONE = 0
    LIKE = 1  # it may be the same row in another run, or with a literal in another lexical form
    EXACT = 2


def grounds_of(
    pattern: Pattern, cells: Cells, solve: Callable[[Pattern], Batches]
) -> Grounds | None:
    """Return what the first row with these cells rests on, or None if the pattern has no such row.

    `solve` evaluates a pattern with a projection at its top.
    """
    search = _Search(solve)
    return search.grounds if search.add(pattern, cells) else None


class _Search:
    """Goes down from a row of a query to the rows of its subqueries and groups."""

    def __init__(self, solve: Callable[[Pattern], Batches]) -> None:
        self.grounds = Grounds()
        self._solve = solve
        self._marks = (hidden(f"matched{number}") for number in count())

    def add(self, query: Pattern, cells: Cells, most: int = 1) -> bool:
        """Add the grounds of up to `most` rows of a query, and return whether it has any."""
        top = modifiers(query)
        parts: list[tuple[Pattern, Term | None]] = []
        where = self._marked(top.rest, None, parts)
        ordered = OrderBy(where, top.order.conditions) if top.order else where
        # To select a variable keeps it from matching an unnamed element, so the second try has few.
        needed = {*cells, *_named(ordered), *(mark for _, mark in parts)}
        for header in (where.variables, [name for name in where.variables if name in needed]):
            if solutions := self._agreeing(ordered, tuple(header), cells, most):
                for solution in solutions:
                    own = [part for part, mark in parts if mark is None or mark in solution]
                    self._add_parts(own, solution)
                return True
        return False

    def _marked(
        self, node: Pattern, mark: Term | None, parts: list[tuple[Pattern, Term | None]]
    ) -> Pattern:
        """Return the pattern with a variable in each branch of a UNION or OPTIONAL that marks it.

        The parts that may match are added to `parts`, each with the mark of its branch.
        """
        if isinstance(node, (BGP, Service, Filter, *_SUBQUERIES)):
            parts.append((node, mark))
        if isinstance(node, _SUBQUERIES):
            return node
        new = []
        for place, operand in enumerate(operands(node)):
            if isinstance(node, Union) or (isinstance(node, LeftJoin) and place):
                own = next(self._marks)
                new.append(join([self._marked(operand, own, parts), Values((own,), ((_TRUE,),))]))
            elif isinstance(node, Minus) and place:
                new.append(operand)
            else:
                new.append(self._marked(operand, mark, parts))
        return with_operands(node, new)

    def _add_parts(self, parts: Sequence[Pattern], solution: Solution) -> None:
        patterns = tuple(part for part in parts if isinstance(part, BGP | Service))
        self.grounds.matches.append(Match(patterns, solution))
        for part in parts:
            cells = {name: solution.get(name) for name in part.variables}
            if isinstance(part, Group):
                self.add(part.pattern, _of_members(part, solution), MOST_MEMBERS)
            elif isinstance(part, Filter):
                for test in conjuncts(part.condition):
                    if isinstance(test, Exists) and not test.negated:
                        self._add_tested(test.pattern, solution)
            elif isinstance(part, _SUBQUERIES) and not self.add(part, cells):
                # Another pattern has bound a variable that the subquery leaves unbound.
                self.add(part, {name: term for name, term in cells.items() if name in part.certain})

    def _add_tested(self, pattern: Pattern, outer: Solution) -> None:
        """Add the grounds of a match of an EXISTS, for a solution."""
        only_read = mentioned(pattern) - set(pattern.variables)
        constants = {name: outer[name] for name in only_read if not is_blank(outer.get(name, "_"))}
        cells = {name: outer[name] for name in pattern.certain if name in outer}
        self.add(renamed(pattern, constants), cells)

    def _agreeing(
        self, pattern: Pattern, header: tuple[Term, ...], cells: Cells, most: int
    ) -> list[Solution]:
        """Return up to `most` solutions that agree with the cells: exactly, if any does."""
        cells = {name: term for name, term in cells.items() if name in header}
        fleeting = _fleeting(pattern)
        fixed = [
            Call("SAMETERM", (name, term))
            for name, term in cells.items()
            if term and not (is_blank(term) or is_typed(term) or name in fleeting)
        ]
        if isinstance(pattern, OrderBy):
            pattern = OrderBy(filtered(pattern.pattern, fixed), pattern.conditions)
        else:
            pattern = filtered(pattern, fixed)
        exact, like = list[Solution](), list[Solution]()
        with closing(self._solve(Distinct(Project(pattern, header)))) as batches:
            for row in chain.from_iterable(batches):
                solution = {name: term for name, term in zip(header, row, strict=True) if term}
                fits = (_fit(t, solution.get(n), n in fleeting) for n, t in cells.items())
                if (fit := min(fits, default=_Fit.EXACT)) is _Fit.EXACT:
                    exact.append(solution)
                elif fit is _Fit.LIKE and len(like) <= MOST_MEMBERS:
                    like.append(solution)
                if len(exact) > most:
                    break
        found = exact or like
        self.grounds.is_cut |= 1 < most < len(found)
        self.grounds.is_ambiguous |= len({tuple(map(one.get, cells)) for one in found}) > 1
        return list(islice(found, most))


def _fit(wanted: Term | None, found: Term | None, is_fleeting: bool) -> _Fit:
    """Return how well a value that was found agrees with the value of a cell."""
    if not (wanted and found):
        # A cell is left empty where an OPTIONAL has bound it to a made node.
        is_hidden = bool(found) and is_made_label(found or "")
        return _Fit.EXACT if wanted == found else _Fit.LIKE if is_hidden else _Fit.NONE
    if is_fleeting or (is_blank(wanted) and not _is_of_a_file(wanted)):
        return _Fit.LIKE if is_blank(wanted) == is_blank(found) else _Fit.NONE
    if wanted == found:
        return _Fit.EXACT
    has_same_value = is_typed(wanted) and is_typed(found) and value_of(wanted) == value_of(found)
    return _Fit.LIKE if has_same_value else _Fit.NONE


def _is_of_a_file(blank: Term) -> bool:
    """Return whether a blank node is a file's, and so has the same label in each run."""
    return blank.startswith("_:f")


def _fleeting(pattern: Pattern) -> set[Term]:
    """Return the variables that may get another value in each run, as from RAND or SAMPLE."""
    names: set[Term] = set()
    for node in reversed(list(walk(pattern))):
        if isinstance(node, Extend) and (
            is_new_each_time(node.expression) or names & read_by(node.expression)
        ):
            names.add(node.variable)
        for one in node.aggregations if isinstance(node, Group) else ():
            reads = {name for operand in one.operands for name in read_by(operand)}
            if one.function in ("SAMPLE", "GROUP_CONCAT") or names & reads:
                names.add(one.variable)
    return names


def _named(pattern: Pattern) -> Iterator[Term]:
    """Yield the variables that match no unnamed element anyway."""
    for node in walk(pattern, stop=_SUBQUERIES[:1]):
        yield from (name for one in expressions(node) for name in read_by(one))
        if isinstance(node, Values | Service | Project | Group):
            yield from node.variables
        if isinstance(node, Minus):
            yield from node.right.variables


def _of_members(group: Group, solution: Solution) -> dict[Term, Term | None]:
    """Return the cells of the members that a group's row rests on.

    Those are all its members, or the one that a lone MIN, MAX or SAMPLE has picked.
    """
    cells = {key: solution.get(key) for key in group.keys}
    for one in group.aggregations if len(group.aggregations) == 1 else ():
        if one.function in ("MIN", "MAX", "SAMPLE") and one.operands[0] in group.pattern.variables:
            cells[str(one.operands[0])] = solution.get(one.variable)
    return cells
