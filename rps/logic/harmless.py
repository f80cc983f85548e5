"""Tests whether an ontology is *harmless* linear ELHI (Dimartino, Definitions 4.4 to 4.6).

Linear ELHI is a fragment of OWL without intersections on the left of a subclass axiom. A *role* is
a property or its inverse. The result is only reported, and no reasoning relies on it: a harmless
ontology can still entail an axiom with such an intersection.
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
    """Return the axioms whose condition is more than a class, a property, or `p some Class`.

    Such axioms are outside linear ELHI, a fragment of OWL. A property may be inverse.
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
    """Yield each pair of axioms that breaks Dimartino's "harmless" condition on inverses.

    The first axiom has the form `(R some A) SubClassOf ...`. The second has the form
    `(S some ...) SubClassOf A`, with the same class A. R is a subproperty of the inverse of S, or
    S of the inverse of R. See Dimartino, Definitions 4.4 to 4.6.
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
    """Return the edge's property, and whether following it from `start` goes backward."""
    return edge.predicate, edge.args[0] != start
