"""The facts of views, and the facts of their leaves that each rests on."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain

from rps.base.log import Log
from rps.chase.model import Model
from rps.evaluation.display import Display
from rps.evaluation.results import Evaluation
from rps.integration.views import leaves_of
from rps.logic.goals import Goal
from rps.logic.rules import Atom
from rps.logic.views import View
from sparql.algebra import (
    Call,
    Distinct,
    Exists,
    Filter,
    Group,
    Minus,
    Pattern,
    Project,
    Query,
    Slice,
    conjuncts,
    filtered,
    modifiers,
)
from sparql.terms import Row, Term
from sparql.trees import operands

_MOST_TRIED = 50  # solutions of a view that are tried for one fact
_MOST_SHOWN = 10  # facts of a leaf under a subquery or an aggregate


def facts_of(model: Model, view: View) -> list[tuple[Term, ...]]:
    """In the spellings that the view itself gives."""
    rows = _rows(model, view, view.definition.pattern)
    return [tuple(filter(None, row)) for row in rows if all(row)]


def grounds(model: Model, fact: Atom) -> Iterator[list[Atom]]:
    """For each of some solutions that give the fact, the facts of the leaves that it matches."""
    view = fact.predicate
    assert isinstance(view, View)
    definition = view.definition
    where = modifiers(definition.pattern).rest
    fixed = _agreeing(where, dict(zip(definition.header, fact.args, strict=True)))
    for row in _rows(model, view, Slice(Project(fixed, where.variables), 0, _MOST_TRIED)):
        solution = {name: term for name, term in zip(where.variables, row, strict=True) if term}
        found = []
        for goal, is_inside in _matched(where, False):
            if is_inside or solution.keys() >= {*goal.answers}:
                own = Distinct(Project(_agreeing(goal, solution), goal.answers))
                rows = _rows(model, view, Slice(own, 0, _MOST_SHOWN))
                name = definition.leaves[goal].predicate
                found += [Atom(name, tuple(filter(None, each))) for each in rows]
        yield found


def _matched(node: Pattern, is_inside: bool) -> Iterator[tuple[Goal, bool]]:
    """The leaves that a solution matches, each with whether its variables may be out of scope."""
    if isinstance(node, Goal):
        yield node, is_inside
    for part in operands(node)[:1] if isinstance(node, Minus) else operands(node):
        yield from _matched(part, is_inside or isinstance(node, Project | Group))
    for test in conjuncts(node.condition) if isinstance(node, Filter) else ():
        if isinstance(test, Exists) and not test.negated:
            yield from _matched(test.pattern, True)


def _agreeing(pattern: Pattern, solution: dict[Term, Term]) -> Pattern:
    names = [name for name in pattern.variables if name in solution]
    return filtered(pattern, [Call("SAMETERM", (name, solution[name])) for name in names])


def _rows(model: Model, view: View, pattern: Pattern) -> Sequence[Row]:
    with leaves_of(model, [view]) as (graph, answers):
        query = Query("SELECT", pattern, base=view.definition.base)
        evaluation = Evaluation(graph, query, answers, Display(made_nodes=True), Log())
        with closing(evaluation.batches()) as batches:
            return list(chain.from_iterable(batches))
