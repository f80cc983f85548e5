"""Tests whether an ontology is in *harmless linear ELHI*, a fragment of OWL.

"Linear" forbids intersections on the left of a subclass axiom. "Harmless" restricts the use of
inverse properties (Dimartino, Definitions 4.4 to 4.6). A *role* is a property or its inverse.

The result is only reported. No reasoning relies on it, because a harmless ontology can still entail
an axiom with an intersection on the left.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import TypeAlias

from automata.graphs import reachable
from rps.logic.rules import Atom, Rule, variables
from rps.logic.walks import is_copy
from sparql.terms import Term

Role: TypeAlias = tuple[str, bool]  # a property, and whether it is read backward


def beyond_linear(axioms: Sequence[Rule]) -> list[Rule]:
    """Return the axioms that are outside linear ELHI, a fragment of OWL.

    In that fragment, the left side of an axiom is one class, one property, or `p some Class`.
    Inverse properties are allowed.
    """

    def linear(rule: Rule) -> bool:
        shape = sorted(len(atom.args) for atom in rule.atoms)
        if len(shape) < 2:
            return not rule.guards
        one_class = next(atom for atom in rule.atoms if len(atom.args) == shape[0])
        return (
            shape == [1, 2]
            and len(variables(rule.atoms)) == 2
            and one_class.args[0] not in rule.frontier
        )

    return [rule for rule in axioms if not linear(rule)]


def harmful_pairs(axioms: Sequence[Rule]) -> Iterator[tuple[Rule, Rule]]:
    """Yield each pair of axioms where one follows a property and the other follows it back.

    An example is `(hasChild some A) SubClassOf B` with `(hasParent some C) SubClassOf A`, where
    `hasParent` is the inverse of `hasChild`. The class A must be the same in both. It is enough
    that one property is a subproperty of the other's inverse. Such a pair keeps an ontology from
    being "harmless" (Dimartino, Definitions 4.4 to 4.6).
    """
    wider: dict[Role, list[Role]] = {}
    for rule in axioms:
        if is_copy(rule) and len(rule.head[0].args) == 2:
            for end in rule.head[0].args:
                wider.setdefault(_role(rule.body[0], end), []).append(_role(rule.head[0], end))

    @cache
    def closure(role: Role) -> frozenset[Role]:
        return frozenset(reachable([role], wider))

    restrictions = []
    concluding: dict[str, list[tuple[Role, Rule]]] = {}
    for rule in axioms:
        edges = [atom for atom in rule.atoms if len(atom.args) == 2]
        if len(edges) == 1 and len(rule.frontier) == 1:
            role = _role(edges[0], subject := rule.frontier[0])
            restrictions += [
                (role, a.predicate, rule)
                for a in rule.atoms
                if len(a.args) == 1 and a.args[0] != subject
            ]
            for atom in rule.head:
                if atom.args == (subject,):
                    concluding.setdefault(atom.predicate, []).append((role, rule))
    for role, filler, rule in restrictions:
        for other, earlier in concluding.get(filler, ()):
            pairs = (role, other), (other, role)
            if any((name, not inverse) in closure(above) for (name, inverse), above in pairs):
                yield rule, earlier


def _role(edge: Atom, start: Term) -> Role:
    """Return the property of `edge`, and True if it is read backward when starting at `start`."""
    return edge.predicate, edge.args[0] != start
