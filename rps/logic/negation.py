"""Translates `not` in a rule's body into a SPARQL pattern (`View`) with FILTER NOT EXISTS."""

from collections.abc import Sequence
from dataclasses import replace

from rps.logic.bodies import leaf_rule
from rps.logic.goals import Goal
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, as_triple, variables
from rps.logic.views import Definition, View, digest
from sparql.algebra import BGP, UNIT, Distinct, Exists, Pattern, Project, Query, filtered
from sparql.terms import BASE


def with_negation(rule: Rule, negated: Sequence[Atom]) -> list[Rule]:
    """Add the conditions `not atom` to `rule`, one for each atom in `negated`.

    Return the new rule, followed by auxiliary rules. Each condition becomes a FILTER NOT EXISTS
    pattern (`View`) in the new rule's body, and the auxiliary rules derive the facts that it reads.

    A variable that occurs only in a negated atom means "any term": `not p(?x, ?y)` holds if ?x has
    no value of p at all.
    """
    tests, helpers = [], list[Rule]()
    for atom in negated:
        header = tuple(name for name in variables([atom]) if name in variables(rule.atoms))
        written = {head.relation for head in rule.head}
        covering = (a for a in rule.atoms if {*header} <= {*a.args} and a.relation not in written)
        domain = [next(covering, None)] if header else []
        sides = [a for a in domain if a] if all(domain) else rule.atoms, [atom]
        goals = [Goal(_as_triples(side), answers=header) for side in sides]
        leaves: dict[BGP, Atom] = {
            goal: Atom(Helper(f"leaf_{digest(goal)}"), header) for goal in goals if goal.triples
        }
        for side, goal in zip(sides, goals, strict=True):
            if side:
                helpers.append(replace(leaf_rule(side, leaves[goal]), origins=rule.origins))
        query = None
        if all(as_triple(a) for side in sides for a in side):
            query = Query("SELECT", _without(BGP(goals[0].triples), BGP(goals[1].triples), header))
        pattern = _without(goals[0] if sides[0] else UNIT, goals[1], header)
        tests.append(View(Definition(header, pattern, leaves, BASE, rule.origins[0], query)).atom)
    return [replace(rule, body=(*rule.body, *tests)), *helpers]


def _without(domain: Pattern, negated: Pattern, header: tuple[str, ...]) -> Pattern:
    """Return `SELECT DISTINCT header { domain FILTER NOT EXISTS { negated } }`."""
    return Distinct(Project(filtered(domain, [Exists(negated, negated=True)]), header))


def _as_triples(atoms: Sequence[Atom]) -> tuple[tuple[str, str, str], ...]:
    """Encode the atoms as triple patterns, so that they can be hashed to a unique name.

    An atom with no RDF form, such as `r(a, b, c)`, becomes one artificial triple for each argument.
    """
    triples = []
    for atom in atoms:
        spelled = [(atom.predicate, f"<{BASE}{i}>", term) for i, term in enumerate(atom.args)]
        triple = as_triple(atom)
        triples += [triple] if triple else spelled or [(atom.predicate,) * 3]
    return tuple(triples)
