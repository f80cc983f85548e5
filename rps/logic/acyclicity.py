"""Weak acyclicity (Fagin et al., 2005): a sufficient condition for the chase to end."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from automata.graphs import components
from rps.logic.bridges import bridges
from rps.logic.guards import Sort, stopping
from rps.logic.rules import Atom, Relation, Rule
from sparql.terms import Term

Position: TypeAlias = tuple[Relation, int]


def positions(variable: Term, atoms: Sequence[Atom]) -> Iterator[Position]:
    return (
        (atom.relation, i) for atom in atoms for i, term in enumerate(atom.args) if term == variable
    )


def null_cycle(rules: Sequence[Rule]) -> tuple[Rule, Position] | None:
    """A rule whose unnamed element can come back to its own frontier, and where.

    See Dimartino, Definitions 2.1 and 2.2.
    """
    return next(null_cycles(rules, Sort.UNNAMED), None)


def null_cycles(rules: Sequence[Rule], sort: Sort) -> Iterator[tuple[Rule, Position]]:
    """The same for each such rule, and for made nodes or for unnamed elements."""

    def invented(rule: Rule) -> list[Term]:
        return rule.existentials if rule.mapping == (sort is Sort.MADE) else []

    if not any(map(invented, rules)):
        return
    edges: dict[Position, list[Position]] = {}
    special, stops = [], stopping(sort)
    for rule in (*rules, *bridges(rules)):
        fresh = [position for name in invented(rule) for position in positions(name, rule.head)]
        stopped = {guard.args[0] for guard in rule.guards if guard.predicate in stops}
        for variable in (name for name in rule.frontier if name not in stopped):
            for source in positions(variable, rule.atoms):
                edges.setdefault(source, []).extend([*positions(variable, rule.head), *fresh])
                special += [(rule, source, target) for target in fresh]
    component = {position: i for i, members in enumerate(components(edges)) for position in members}
    for rule, source, target in special:
        if component[source] == component[target]:
            yield rule, source
