"""Finds rules that may invent nodes without end, because each new node triggers the rule again.

Rules without such a cycle are *weakly acyclic*: applying them always ends (Fagin et al., 2005).
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from automata.graphs import components
from rps.logic.bridges import bridges
from rps.logic.guards import Sort, stopping
from rps.logic.rules import Atom, Relation, Rule
from sparql.terms import Term

Position: TypeAlias = tuple[Relation, int]  # a relation, and the index of one of its arguments


def positions(variable: Term, atoms: Sequence[Atom]) -> Iterator[Position]:
    """Return each (relation, argument index) at which the variable occurs in the atoms."""
    return (
        (atom.relation, i) for atom in atoms for i, term in enumerate(atom.args) if term == variable
    )


def null_cycle(rules: Sequence[Rule]) -> tuple[Rule, Position] | None:
    """Find a rule that may invent nodes forever, because its own new nodes can trigger it again.

    An example is "every Person has a parent who is a Person". Return the rule and the argument
    position in its body that the new nodes can reach, or None. Nodes that mappings make are
    ignored. See Dimartino, Definitions 2.1 and 2.2.
    """
    return next(null_cycles(rules, Sort.UNNAMED), None)


def null_cycles(rules: Sequence[Rule], sort: Sort) -> Iterator[tuple[Rule, Position]]:
    """Yield each rule that may invent nodes forever, because its new nodes can trigger it again.

    Each rule comes with an argument position in its body that the new nodes can reach, and may be
    yielded more than once. With `Sort.MADE`, look at the nodes that mappings invent. With
    `Sort.UNNAMED`, look at the nodes that other rules invent.
    """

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
