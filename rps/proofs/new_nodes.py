"""Finds the variable values from which a CONSTRUCT query made a new node, such as a blank node.

A new node gets another label in each run, so running the query again cannot identify it. But its
triples can. For the template `?p :address [ :city ?c ]`, the triple `_:x :city "Oslo"` gives ?c,
and the output's other triple about `_:x` gives ?p.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, TypeAlias

from rps.logic.homomorphism import match
from rps.proofs.rows import Cells, Solution, filled, unrepeatable
from sparql.algebra import Group, Query
from sparql.terms import Term, Triple, hidden, is_blank, is_variable
from sparql.trees import walk

# Returns the output's triples that have a pattern's constants.
Find: TypeAlias = Callable[[Triple], Sequence[Triple]]

_MOST_FITS = 1000  # a template with n triples of one predicate fits in n ** n ways


class Fit(NamedTuple):
    """Variable values with which a CONSTRUCT template may have made a new node and its triples."""

    size: int  # the number of those triples that the template accounts for
    cells: Cells  # the values that the query's variables must then have had


def fits_of(query: Query, triple: Triple, find: Find) -> Iterator[Fit]:
    """Yield the variable values with which the CONSTRUCT `query` may have made `triple`.

    Only template triples with a new node, such as a blank node, are tried. The values are read from
    `triple` and from the output's other triples about that node. `find` returns the triples of the
    query's output that match a pattern.
    """
    names = {term: hidden(term) for one in query.template for term in one if is_blank(term)}
    template = [filled(one, names) for one in query.template]
    nodes = {names.get(term, term) for term in _new_nodes(query)}
    changing = nodes | _changing(query)
    for start in template:
        if nodes.isdisjoint(start) or (values := match(start, triple, {})) is None:
            continue
        connected = _connected(start, template, nodes)
        variables = {term for one in connected for term in one if is_variable(term)} - changing
        for solution in islice(_extensions(values, connected[1:], nodes, find), _MOST_FITS):
            # A template's triple is made whenever the query's variables in it are all bound.
            made = {filled(one, solution) for one in connected}
            due = [one for one in made if (variables - solution.keys()).isdisjoint(one)]
            if all(not any(map(is_variable, one)) and find(one) for one in due):
                yield Fit(len(due), {name: solution.get(name) for name in variables})


def without_new_nodes(query: Query) -> Query:
    """Return the query with only those triples of its template that have no new node."""
    nodes = _new_nodes(query)
    return replace(query, template=tuple(filter(nodes.isdisjoint, query.template)))


def _new_nodes(query: Query) -> set[Term]:
    """Return the terms of a CONSTRUCT template that stand for a new node in each run.

    These are its blank nodes, and the subject variables that are bound by BNODE(), UUID() or the
    like.
    """
    blanks = {term for triple in query.template for term in triple if is_blank(term)}
    return blanks | ({subject for subject, _, _ in query.template} & _changing(query))


def _changing(query: Query) -> set[Term]:
    """Return the variables that get a new value in each run, as from BNODE(), UUID() or NOW().

    For a query with GROUP BY, return the empty set. There the result of SAMPLE may also vary
    between runs, but it is an existing value and must not count as new.
    """
    is_grouped = any(isinstance(node, Group) for node in walk(query.pattern))
    return set() if is_grouped else unrepeatable(query.pattern)


def _connected(start: Triple, template: Sequence[Triple], nodes: Set[Term]) -> list[Triple]:
    """Return `start` and the `template` triples that are linked to it by shared `nodes`.

    Two triples are linked if both mention one of `nodes`. Links are followed for any number of
    steps, and the triples nearest to `start` come first.
    """
    found = [start]
    for reached in found:  # the list grows meanwhile
        shared = nodes & set(reached)
        found += [one for one in template if one not in found and not shared.isdisjoint(one)]
    return found


def _extensions(
    solution: Solution, patterns: Sequence[Triple], nodes: Set[Term], find: Find
) -> Iterator[Solution]:
    """Yield each way to extend `solution` by matching `patterns` in turn, each as an OPTIONAL.

    `find` returns the triples that match a pattern. `nodes` are the variables for the nodes that a
    CONSTRUCT makes. A pattern is skipped unless it has one of these variables, already bound.
    """
    if not patterns:
        yield solution
        return
    first = patterns[0]
    found = find(filled(first, solution)) if nodes & set(first) & solution.keys() else ()
    extended = [own for triple in found if (own := match(first, triple, solution))]
    for own in extended or [solution]:
        yield from _extensions(own, patterns[1:], nodes, find)
