"""Evaluates a view, and finds the triples behind each of its rows, for use in a proof.

A view is a part of a mapping's WHERE that is more than a join, such as one with FILTER or OPTIONAL.
Rules read its rows like the facts of a predicate. Its *leaves* are its basic graph patterns.
"""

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
_MOST_SHOWN = 10  # matches that are shown for a leaf inside a subquery or an aggregate


def facts_of(model: Model, view: View) -> list[tuple[Term, ...]]:
    """Evaluate the SPARQL pattern `view` on the facts in `model`, and return its solutions.

    Solutions with an unbound column are left out. A solution is not repeated for the other IRIs
    (owl:sameAs aliases) of its values.
    """
    rows = _rows(model, view, view.definition.pattern)
    return [tuple(filter(None, row)) for row in rows if all(row)]


def grounds(model: Model, fact: Atom) -> Iterator[list[Atom]]:
    """Yield the possible explanations of `fact`, which is a solution of a SPARQL pattern (`View`).

    An explanation lists the matches of basic graph patterns that lead to the solution. Each match
    is an atom whose arguments are the values of the variables. At most `_MOST_TRIED` explanations
    are yielded.
    """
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
    """Yield (pattern, is nested) for each basic graph pattern in `node` that a proof may cite.

    A pattern is nested if it is in a subquery, a grouping or an EXISTS, where its variables may be
    missing from the solution. `is_inside` says whether `node` itself is nested. Patterns under NOT
    EXISTS or on the right of a MINUS are skipped.
    """
    if isinstance(node, Goal):
        yield node, is_inside
    for part in operands(node)[:1] if isinstance(node, Minus) else operands(node):
        yield from _matched(part, is_inside or isinstance(node, Project | Group))
    for test in conjuncts(node.condition) if isinstance(node, Filter) else ():
        if isinstance(test, Exists) and not test.negated:
            yield from _matched(test.pattern, True)


def _agreeing(pattern: Pattern, solution: dict[Term, Term]) -> Pattern:
    """Return the pattern with a filter that fixes its variables to the solution's values."""
    names = [name for name in pattern.variables if name in solution]
    return filtered(pattern, [Call("SAMETERM", (name, solution[name])) for name in names])


def _rows(model: Model, view: View, pattern: Pattern) -> Sequence[Row]:
    """Evaluate `pattern` on the facts in `model`, and return all its solutions.

    `pattern` may use only the basic graph patterns that occur in `view`.
    """
    with leaves_of(model, [view]) as (graph, answers):
        query = Query("SELECT", pattern, base=view.definition.base)
        evaluation = Evaluation(graph, query, answers, Display(made_nodes=True), Log())
        with closing(evaluation.batches()) as batches:
            return list(chain.from_iterable(batches))
