"""Finds the solution from which a CONSTRUCT template has made a triple."""

from collections.abc import Callable

from rps.pipeline.planning import Batches
from rps.proofs.rows import Grounds, grounds_of
from sparql.algebra import Pattern, Query
from sparql.terms import Term, Triple, is_blank, is_variable


def grounds_of_triple(
    query: Query, triple: Triple, solve: Callable[[Pattern], Batches]
) -> Grounds | None:
    """Return what a triple of the query's result rests on; None if the query does not give it."""
    for pattern in query.template:
        cells = _cells(pattern, triple)
        if cells is not None and (found := grounds_of(query.pattern, cells, solve)):
            # A blank node of the template is new in each run, so it cannot tell solutions apart.
            is_open = not set(query.pattern.variables) <= cells.keys()
            found.is_ambiguous |= is_open and any(map(is_blank, pattern))
            return found
    return None


def can_give(query: Query, triple: Triple) -> bool:
    """Return whether the query's template has a triple of this form."""
    return any(_cells(pattern, triple) is not None for pattern in query.template)


def _cells(pattern: Triple, triple: Triple) -> dict[Term, Term] | None:
    """Return the values that make a triple of the template the given one, or None if none do."""
    cells: dict[Term, Term] = {}
    for term, value in zip(pattern, triple, strict=True):
        if is_variable(term):
            fits = cells.setdefault(term, value) == value
        else:
            fits = is_blank(value) if is_blank(term) else term == value
        if not fits:
            return None
    return cells
