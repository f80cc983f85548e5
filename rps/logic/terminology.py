"""Selects the rules that are needed to compute the subclass and subproperty hierarchies."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from automata.graphs import reachable
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import LINK, THING, TRIPLE, Atom, Relation, Rule, Theory
from rps.logic.views import View
from rps.logic.worlds import constants_of
from sparql.terms import OWL, RDF, RDFS, XSD, Term, is_iri, is_literal, is_variable

_BUILT_IN = RDF, RDFS, OWL, XSD


def terminology(theory: Theory) -> list[Rule]:
    """Return the rules and constraints from which subclasses and subproperties are computed.

    A mapping is included only if it just says "subclass of" or "subproperty of". Other mappings
    skip blank nodes, so they are not true of every individual. A rule is left out if its body has a
    variable class or property, or needs more than triple patterns, such as a negation (a `View`).
    """
    axioms = [r for r in (*theory.rules, *theory.constraints) if not r.mapping and _is_plain(r)]
    return [*axioms, *_correspondences(theory, axioms)]


def signature(theory: Theory, rules: Sequence[Rule]) -> set[Relation]:
    """Return the classes and properties that the ontologies declare or their axioms mention."""
    atoms = [atom for rule in (*rules, *theory.idle) for atom in (*rule.body, *rule.head)]
    atoms += (atom for gap in theory.gaps for atom in gap.body)
    mentioned = {atom.relation for atom in (*atoms, *_background(rules, theory))}
    return set(filter(_is_name, mentioned | theory.signature))


def module(
    rules: Sequence[Rule], theory: Theory, start: Collection[Relation], goals: Collection[Relation]
) -> tuple[list[Rule], list[Atom]]:
    """Return the rules that can help to derive facts about `goals` from facts about `start`.

    Both are collections of classes and properties. The second result has the ontologies' facts
    about the individuals that the rules name.
    """
    needed = relevant(rules, [*goals, LINK])
    facts = _background(needed, theory)
    present = {(THING, 1), *start, *(fact.relation for fact in facts)}
    return applicable(needed, present.__contains__), facts


def within_reach(
    rules: Sequence[Rule], theory: Theory, start: Collection[Relation]
) -> set[Relation]:
    """Return the relations that could possibly get facts, given facts of the relations `start`.

    This overestimates: for an axiom such as "every A is a B or a C", both B and C are included.
    """
    rules = [*rules, *theory.idle, *(Rule(gap.body, gap.options) for gap in theory.gaps)]
    present = {(THING, 1), *start, *(fact.relation for fact in _background(rules, theory))}
    live = applicable(rules, present.__contains__)
    return present | {atom.relation for rule in live for atom in rule.head}


def constants_in(rules: Sequence[Rule]) -> list[Term]:
    """Return the individuals that the rules name."""
    terms = {term for rule in rules for atom in (*rule.body, *rule.head) for term in atom.args}
    if all(map(is_variable, terms)):
        return []
    return sorted({term for rule in rules for term in constants_of(rule)})


def _background(rules: Sequence[Rule], theory: Theory) -> list[Atom]:
    """Return the ontologies' facts about the individuals that the rules name.

    Also include the facts about other individuals that a chain of facts connects to one of them.
    """
    if not (constants := constants_in(rules)):
        return []
    read = {LINK, *(atom.relation for rule in rules for atom in (*rule.atoms, *rule.head))}
    facts = [
        fact
        for fact in theory.assertions()
        if fact.relation in read or (len(fact.args) == 1 and _is_name(fact.relation))
    ]
    edges: dict[Term, list[Term]] = {}
    for fact in facts:
        nodes = [term for term in fact.args if not is_literal(term)]
        for term in nodes:
            edges.setdefault(term, []).extend(nodes)
    near = reachable(constants, edges)
    return [fact for fact in facts if fact.args[0] in near]


def _is_plain(rule: Rule) -> bool:
    return not any(a.predicate == TRIPLE or isinstance(a.predicate, View) for a in rule.body)


def _correspondences(theory: Theory, axioms: list[Rule]) -> list[Rule]:
    """Return the mappings that just say "subclass of" or "subproperty of", converted to axioms.

    An alignment file may map A to B without saying whether they are classes or properties, so it
    gives one rule for each case. The rule for classes is kept only if A is known to be a class, or
    these mappings connect it to a known class. The same goes for properties.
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
    """Return whether a rule just says that one class or property is included in another."""
    if len(rule.body) != 1 or len(rule.head) != 1 or rule.body[0].args != rule.head[0].args:
        return False
    is_general = len(rule.frontier) == len(rule.head[0].args)
    return is_general and _is_name(rule.body[0].relation) and _is_name(rule.head[0].relation)


def _is_name(relation: Relation) -> bool:
    """Return whether the relation is a class or a property, and not one of RDF's or OWL's own."""
    name, arity = relation
    return arity in (1, 2) and is_iri(name) and not name.startswith(_BUILT_IN, 1)
