"""Finds what is behind a result row: the patterns that matched, and their variables' values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain, count, islice
from typing import NamedTuple, TypeAlias

from rps.base.blank_labels import has_random_label, has_stable_label
from rps.engine.ids import is_made_label
from rps.pipeline.planning import Batches
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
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
    filtered,
    join,
    modifiers,
)
from sparql.datatypes import is_typed, value_of
from sparql.passes.rename_apart import renamed
from sparql.terms import Term, Triple, hidden, is_blank
from sparql.trees import (
    expressions,
    is_new_each_time,
    mentioned,
    operands,
    read_by,
    tested_patterns,
    walk,
    with_operands,
)

MOST_MEMBERS = 10  # a proof covers at most this many members of a GROUP BY group

Cells: TypeAlias = Mapping[Term, Term | None]  # None for a variable that must be unbound
Solution: TypeAlias = dict[Term, Term]

_SUBQUERIES = (Project, Distinct, Reduced, Slice, OrderBy, Group)
_TRUE = '"yes"'


class Match(NamedTuple):
    """One solution of a query, with the triple patterns and SERVICE clauses that it matched."""

    patterns: tuple[BGP | Service, ...]
    solution: Solution


@dataclass
class Grounds:
    """The pattern matches that together give one row of a result."""

    matches: list[Match] = field(default_factory=list)
    is_ambiguous: bool = False  # several rows fit, as when a value changes from run to run
    has_others: bool = False  # another solution gives the same values from other triples
    is_cut: bool = False  # a group has more than MOST_MEMBERS members, and the rest are left out


class _Fit(IntEnum):
    """How closely a solution's value matches a value in the result row that is being proved."""

    NONE = 0
    LIKE = 1  # equal but for a value that changes between runs, or a literal's lexical form
    EXACT = 2


def grounds_of(
    pattern: Pattern, cells: Cells, solve: Callable[[Pattern], Batches]
) -> Grounds | None:
    """Find the row with the values in `cells`, and return which triple patterns matched to give it.

    If several rows of `pattern` have those values, take the first; if none has, return None.
    `solve` evaluates a pattern that has a projection at its top.
    """
    search, top = _Search(solve), modifiers(pattern)
    if top.slice and not cells.keys() >= set(pattern.variables):
        # The search ignores OFFSET and LIMIT, so first choose a row that they leave in.
        with closing(solve(pattern)) as batches:
            cells = first_row(batches, pattern.variables, cells) or cells
    return search.grounds if search.add(pattern, cells) else None


def first_row(batches: Batches, header: Sequence[Term], cells: Cells) -> Cells | None:
    """Return the first row that has the values in `cells`, as {variable: value}, or None."""
    for row in chain.from_iterable(batches):
        found = dict(zip(header, row, strict=True))
        if all(_fit(cells[name], found[name], False) for name in header if name in cells):
            return {**found, **cells}
    return None


def filled(pattern: Triple, solution: Solution) -> Triple:
    """Return a triple pattern with the solution's values in place of the variables it binds."""
    s, p, o = (solution.get(term, term) for term in pattern)
    return s, p, o


class _Search:
    """A search for the triple patterns and variable values that gave one row of a query's result.

    It also looks inside subqueries, GROUP BY and EXISTS.
    """

    def __init__(self, solve: Callable[[Pattern], Batches]) -> None:
        self.grounds = Grounds()
        self._solve = solve
        self._marks = (hidden(f"matched{number}") for number in count())

    def add(self, query: Pattern, cells: Cells, most: int = 1) -> bool:
        """Find up to `most` rows of `query` that have the values in `cells`; return whether any do.

        For each row, record in `self.grounds` which patterns matched, and with which variable
        values.
        """
        top = modifiers(query)
        parts: list[tuple[Pattern, Term | None]] = []
        where = self._marked(top.rest, None, parts)
        ordered = OrderBy(where, top.order.conditions) if top.order else where
        # A selected variable cannot match a thing that an axiom implies but does not name. So if
        # selecting all variables finds no row, select only the variables that are needed.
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
        """Rewrite a pattern so that each solution shows which UNION and OPTIONAL branches matched.

        Each such branch gets a marker variable, which is bound only if the branch matches. `mark`
        is the marker of the branch that `node` is in, or None. Each basic graph pattern, SERVICE,
        subquery and operator with an expression is appended to `parts`, with its marker. The right
        side of a MINUS is skipped.
        """
        if isinstance(node, (BGP, Service, Filter, Extend, *_SUBQUERIES)):
            parts.append((node, mark))
        if isinstance(node, _SUBQUERIES):
            return node
        new = []
        for place, operand in enumerate(operands(node)):
            if isinstance(node, Union) or (isinstance(node, LeftJoin) and place):
                own = next(self._marks)
                parts += [(node, own)] * isinstance(node, LeftJoin)  # for its condition
                new.append(join([self._marked(operand, own, parts), Values((own,), ((_TRUE,),))]))
            elif isinstance(node, Minus) and place:
                new.append(operand)
            else:
                new.append(self._marked(operand, mark, parts))
        return with_operands(node, new)

    def _add_parts(self, parts: Sequence[Pattern], solution: Solution) -> None:
        """Record which triple patterns and SERVICE clauses `solution` matched, in `self.grounds`.

        `parts` are the pieces of the query that contributed to the solution. If one is a subquery,
        a GROUP BY or an EXISTS test, the matches inside it are found and recorded too.
        """
        patterns = tuple(part for part in parts if isinstance(part, BGP | Service))
        self.grounds.matches.append(Match(patterns, solution))
        for part in parts:
            cells = {name: solution.get(name) for name in part.variables}
            if isinstance(part, Group):
                self.add(part.pattern, _of_members(part, solution), MOST_MEMBERS)
            elif isinstance(part, Filter | Extend | LeftJoin):
                in_scope = {name: term for name, term in cells.items() if term}
                for tested in tested_patterns(part):
                    self._add_tested(tested, in_scope)
            elif isinstance(part, _SUBQUERIES) and not self.add(part, cells):
                # Another pattern has bound a variable that the subquery leaves unbound.
                self.add(part, {name: term for name, term in cells.items() if name in part.certain})

    def _add_tested(self, pattern: Pattern, outer: Solution) -> None:
        """Record the triples that satisfy `EXISTS { pattern }`, if any do.

        `outer` is the solution that the EXISTS was tested on. One match is enough.
        """
        only_read = mentioned(pattern) - set(pattern.variables)
        constants = {name: outer[name] for name in only_read if not is_blank(outer.get(name, "_"))}
        cells = {name: outer[name] for name in pattern.certain if name in outer}
        agreeing = [
            Call(
                "||", (Call("!", (Call("BOUND", (name,)),)), Call("SAMETERM", (name, outer[name])))
            )
            for name in pattern.variables
            if name not in cells and not is_blank(outer.get(name, "_"))
        ]
        self.add(filtered(renamed(pattern, constants), agreeing), cells)

    def _agreeing(
        self, pattern: Pattern, header: tuple[Term, ...], cells: Cells, most: int
    ) -> list[Solution]:
        """Evaluate `pattern`, and return up to `most` solutions that have the values in `cells`.

        `header` lists the variables to select. A near match, such as 1.0 for 1.00, is returned only
        if there is no exact match. If several solutions fit, or more than `most`, that is noted in
        `self.grounds`.
        """
        cells = {name: term for name, term in cells.items() if name in header}
        changing = unrepeatable(pattern)
        fixed = [
            Call("SAMETERM", (name, term))
            for name, term in cells.items()
            if term and not (is_blank(term) or is_typed(term) or name in changing)
        ]
        if isinstance(pattern, OrderBy):
            pattern = OrderBy(filtered(pattern.pattern, fixed), pattern.conditions)
        else:
            pattern = filtered(pattern, fixed)
        exact, like = list[Solution](), list[Solution]()
        with closing(self._solve(Distinct(Project(pattern, header)))) as batches:
            for row in chain.from_iterable(batches):
                solution = {name: term for name, term in zip(header, row, strict=True) if term}
                fits = (_fit(t, solution.get(n), n in changing) for n, t in cells.items())
                if (fit := min(fits, default=_Fit.EXACT)) is _Fit.EXACT:
                    exact.append(solution)
                elif fit is _Fit.LIKE and len(like) <= MOST_MEMBERS:
                    like.append(solution)
                if len(exact) > most:
                    break
        found = exact or like
        if not self.grounds.matches:  # this is the row itself, and not a subquery or a test in it
            self.grounds.has_others = len(found) > 1
        self.grounds.is_cut |= 1 < most < len(found)
        self.grounds.is_ambiguous |= len({tuple(map(one.get, cells)) for one in found}) > 1
        return list(islice(found, most))


def _fit(wanted: Term | None, found: Term | None, is_unrepeatable: bool) -> _Fit:
    """Compare a solution's value, `found`, with the value `wanted`: an exact, near or no match.

    None means unbound. `is_unrepeatable` says that the value may differ from run to run, as with
    RAND(), so that another value is still a near match.
    """
    if not (wanted and found):
        # A result shows an empty cell where an OPTIONAL matched a blank node that a mapping made.
        is_hidden = bool(found) and is_made_label(found or "")
        return _Fit.EXACT if wanted == found else _Fit.LIKE if is_hidden else _Fit.NONE
    if is_unrepeatable:
        return _Fit.LIKE if is_blank(wanted) == is_blank(found) else _Fit.NONE
    if is_blank(wanted) and not has_stable_label(wanted):
        if wanted == found and has_random_label(found):
            return _Fit.EXACT
        return _Fit.LIKE if is_blank(found) else _Fit.NONE
    if wanted == found:
        return _Fit.EXACT
    has_same_value = is_typed(wanted) and is_typed(found) and value_of(wanted) == value_of(found)
    return _Fit.LIKE if has_same_value else _Fit.NONE


def unrepeatable(pattern: Pattern) -> set[Term]:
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
    """Yield the variables that can be added to the SELECT list without losing a solution.

    A selected variable cannot match a nameless thing, such as the parent in "every person has a
    parent". The variables that an expression, VALUES, SERVICE, subquery, GROUP BY or MINUS uses
    have that restriction already, so these are yielded.
    """
    for node in walk(pattern, stop=_SUBQUERIES[:1]):
        yield from (name for one in expressions(node) for name in read_by(one))
        if isinstance(node, Values | Service | Project | Group):
            yield from node.variables
        if isinstance(node, Minus):
            yield from node.right.variables


def _of_members(group: Group, solution: Solution) -> dict[Term, Term | None]:
    """Return the variable values that identify the rows behind `solution`, a GROUP BY result.

    For `GROUP BY ?city`, that is the solution's value of ?city. If the only aggregate is like
    `MIN(?age)`, then ?age is also fixed, to that minimum. The same goes for MAX and SAMPLE.
    """
    cells = {key: solution.get(key) for key in group.keys}
    for one in group.aggregations if len(group.aggregations) == 1 else ():
        if one.function in ("MIN", "MAX", "SAMPLE") and one.operands[0] in group.pattern.variables:
            cells[str(one.operands[0])] = solution.get(one.variable)
    return cells
