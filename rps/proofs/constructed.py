"""Finds the solution from which a CONSTRUCT template has made a triple."""

from collections.abc import Callable, Set
from contextlib import closing
from itertools import chain, islice

from rps.pipeline.planning import Batches
from rps.proofs.rows import Cells, Grounds, grounds_of, unrepeatable
from sparql.algebra import BGP, LeftJoin, Pattern, Project, Query, Values
from sparql.terms import Term, Triple, hidden, is_blank, is_variable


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
            is_open = not set(query.pattern.variables) <= cells.keys()
            found.is_ambiguous |= is_open and any(map(is_blank, pattern))
            return found
    return None


def cells_around(
    query: Query, triple: Triple, solve_on_output: Callable[[Pattern], Batches]
) -> Cells | None:
    """Return the variable bindings from which a CONSTRUCT made the new node in `triple`, or None.

    For the template `?p :address [ :city ?c ]`, the triple `_:x :city "Oslo"` gives only ?c. The
    node's other triples in the query's output, which `solve_on_output` reads, give ?p as well.
    Return None unless there is exactly one way to fit the template to those triples.
    """
    names = {term: hidden(term) for one in query.template for term in one if is_blank(term)}
    template = [(names.get(s, s), p, names.get(o, o)) for s, p, o in query.template]
    changing = {*names.values(), *unrepeatable(query.pattern)}
    new_nodes = {*names.values()} | {subject for subject, _, _ in template if subject in changing}
    fits: list[Cells] = []
    for pattern in template:
        if new_nodes.isdisjoint(pattern) or not (cells := _cells(pattern, triple)):
            continue
        around: Pattern = Values(tuple(cells), (tuple(cells.values()),))
        for other in _connected(pattern, template, new_nodes):
            around = LeftJoin(around, BGP((other,)))
        with closing(solve_on_output(Project(around, around.variables))) as batches:
            rows = islice(chain.from_iterable(batches), 2)
            fits += (dict(zip(around.variables, row, strict=True)) for row in rows)
    if len(fits) != 1:
        return None
    return {name: term for name, term in fits[0].items() if name not in changing}


def _connected(start: Triple, template: list[Triple], nodes: Set[Term]) -> list[Triple]:
    """Return the template's other triples that `nodes` connect to `start`, nearest first."""
    found = [start]
    for reached in found:  # the list grows meanwhile
        shared = nodes & set(reached)
        found += [one for one in template if one not in found and not shared.isdisjoint(one)]
    return found[1:]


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
