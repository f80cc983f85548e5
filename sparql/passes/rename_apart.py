"""Renames the local variables of subqueries, so that a name means one variable in a query."""

from collections import Counter
from dataclasses import replace
from itertools import count

from sparql.algebra import Pattern, Project, Service
from sparql.terms import Term, hidden, is_hidden, is_variable
from sparql.trees import bottom_up, map_children, map_own_terms, own_terms, walk


def rename_apart(pattern: Pattern) -> Pattern:
    """Give a fresh name to each variable local to a subquery whose name is also used outside it.

    A variable is local if the subquery does not SELECT it.
    """
    if sum(isinstance(node, Project) for node in walk(pattern)) < 2:
        return pattern
    numbers, everywhere = count(), _uses(pattern)

    def visit(node: Pattern) -> Pattern:
        if isinstance(node, Project):
            inside = _uses(node)
            local = [name for name in inside if name not in node.header and not is_hidden(name)]
            taken = [name for name in local if inside[name] < everywhere[name]]
            node = renamed(node, {name: hidden(f"own{next(numbers)}") for name in taken})
        return map_children(node, visit)

    return visit(pattern)


def _uses(pattern: Pattern) -> Counter[Term]:
    return Counter(term for node in walk(pattern) for term in own_terms(node) if is_variable(term))


def renamed(pattern: Pattern, names: dict[Term, Term]) -> Pattern:
    """Return the pattern with the variables renamed everywhere, under SERVICE too."""

    def rename(node: Pattern) -> Pattern:
        if isinstance(node, Service):
            endpoint = names.get(node.endpoint, node.endpoint)
            return replace(node, endpoint=endpoint, body=renamed(node.body, names))
        return map_own_terms(node, lambda term: names.get(term, term))

    return bottom_up(pattern, rename) if names else pattern
