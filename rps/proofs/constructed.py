"""Finds the solution from which a CONSTRUCT template has made a triple."""

from collections.abc import Callable

from rps.pipeline.planning import Batches
from rps.proofs.rows import Grounds, grounds_of
from sparql.algebra import Pattern, Query
from sparql.terms import Term, Triple, is_blank, is_variable


def grounds_of_triple(
    query: Query, triple: Triple, solve: Callable[[Pattern], Batches]
) -> Grounds | None:
    """Return the pattern matches from which a CONSTRUCT query makes the triple.

    Return None if the query does not make the triple. `solve` evaluates a pattern.
    """
    for pattern in query.template:
        cells = _cells(pattern, triple)
        if cells is not None and (found := grounds_of(query.pattern, cells, solve)):
            # A template's blank node gets a new label in each run, so it identifies no solution.
            found.is_ambiguous |= found.has_others and any(map(is_blank, pattern))
            return found
    return None


def can_give(query: Query, triple: Triple) -> bool:
    """Return whether the CONSTRUCT template of `query` could give the triple, for any solution."""
    return any(_cells(pattern, triple) is not None for pattern in query.template)


def _cells(pattern: Triple, triple: Triple) -> dict[Term, Term] | None:
    """Return the variable bindings that turn a template's pattern into the triple, or None.

    A blank node in the template fits any blank node.
    """
    cells: dict[Term, Term] = {}
    for term, value in zip(pattern, triple, strict=True):
        if is_variable(term):
            fits = cells.setdefault(term, value) == value
        else:
            fits = is_blank(value) if is_blank(term) else term == value
        if not fits:
            return None
    return cells
