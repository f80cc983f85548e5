"""Chooses the rules of a theory that say something about classes and properties as a whole."""

from collections.abc import Iterable
from dataclasses import replace

from automata.graphs import reachable
from rps.logic.rules import TRIPLE, Relation, Rule, Theory
from rps.logic.views import View
from sparql.terms import OWL, RDF, RDFS, XSD, is_iri

_BUILT_IN = RDF, RDFS, OWL, XSD


def terminology(theory: Theory) -> list[Rule]:
    """Return the rules and constraints that take part in classifying.

    Correspondences between two classes or two properties do. Other mappings do not, since they skip
    blank nodes, and nor do rules that negate or have a variable for a class or property.
    """
    axioms = [r for r in (*theory.rules, *theory.constraints) if not r.mapping and _is_plain(r)]
    return [*axioms, *_correspondences(theory, axioms)]


def signature(theory: Theory, rules: Iterable[Rule]) -> set[Relation]:
    """Return the classes and properties that the ontologies declare or the rules mention."""
    every = (*rules, *theory.idle)
    mentioned = {atom.relation for rule in every for atom in (*rule.body, *rule.head)}
    return set(filter(_is_name, mentioned | theory.signature))


def _is_plain(rule: Rule) -> bool:
    return not any(a.predicate == TRIPLE or isinstance(a.predicate, View) for a in rule.body)


def _correspondences(theory: Theory, axioms: list[Rule]) -> list[Rule]:
    """Return, as axioms, the mappings that put one class or property wholly within another.

    A correspondence that does not say what it relates has a rule for classes and a rule for
    properties. Each counts only if it is joined to a name that is known to be of that kind.
    """
    inclusions = [rule for rule in theory.rules if rule.mapping and _is_inclusion(rule)]
    if not inclusions:
        return []
    known = signature(theory, axioms)
    neighbours: dict[Relation, list[Relation]] = {}
    for rule in inclusions:
        below, above = rule.body[0].relation, rule.head[0].relation
        neighbours.setdefault(below, []).append(above)
        neighbours.setdefault(above, []).append(below)
        if (below[0], above[0]) not in theory.of_either_kind:
            known.add(below)
    joined = reachable(known, neighbours)
    return [replace(rule, mapping=False) for rule in inclusions if rule.body[0].relation in joined]


def _is_inclusion(rule: Rule) -> bool:
    """Return whether a rule is C(x) → D(x) or p(x, y) → q(x, y), with no other condition."""
    if len(rule.body) != 1 or len(rule.head) != 1 or rule.body[0].args != rule.head[0].args:
        return False
    is_general = len(rule.frontier) == len(rule.head[0].args)
    return is_general and _is_name(rule.body[0].relation) and _is_name(rule.head[0].relation)


def _is_name(relation: Relation) -> bool:
    """Return whether the relation is a class or a property, and not one of RDF's or OWL's own."""
    name, arity = relation
    return arity in (1, 2) and is_iri(name) and not name.startswith(_BUILT_IN, 1)
