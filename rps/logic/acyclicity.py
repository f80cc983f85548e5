"""Weak acyclicity (Fagin et al., 2005): a sufficient condition for the chase to end."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from automata.graphs import components
from rps.logic.guards import binds_names_only
from rps.logic.rules import Atom, Relation, Rule
from rps.logic.saturation import bridges
from sparql.terms import Term

Position: TypeAlias = tuple[Relation, int]


def positions(variable: Term, atoms: Sequence[Atom]) -> Iterator[Position]:
    return (
        (atom.relation, i) for atom in atoms for i, term in enumerate(atom.args) if term == variable
    )


def null_cycle(rules: Sequence[Rule]) -> tuple[Rule, Position] | None:
    """A rule whose null can come back to its own frontier, and where; None if none can.

    A variable under the frontier guard carries no null, so mappings are on no such cycle.
    """
    if not any(rule.implies_unnamed for rule in rules):
        return None
    edges: dict[Position, list[Position]] = {}
    special = []
    for rule in (*rules, *bridges(rules)):
        fresh = [
            position
            for variable in rule.existentials
            for position in positions(variable, rule.head)
        ]
        for variable in rule.frontier:
            if not binds_names_only(rule, variable):
                for source in positions(variable, rule.atoms):
                    edges.setdefault(source, []).extend([*positions(variable, rule.head), *fresh])
                    special += [(rule, source, target) for target in fresh]
    component = {position: i for i, members in enumerate(components(edges)) for position in members}
    return next(
        (
            (rule, source)
            for rule, source, target in special
            if component[source] == component[target]
        ),
        None,
    )
