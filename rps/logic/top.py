"""owl:Thing."""

from collections.abc import Sequence

from rps.logic.rules import DIFFERENT, NODE, THING, TRIPLE, Atom, Rule
from sparql.terms import TYPE


def with_top(rules: Sequence[Rule]) -> list[Rule]:
    """If a rule reads owl:Thing, make it hold of all nulls, subjects, and objects but literals and classes."""
    if not any(atom.relation == (THING, 1) for rule in rules for atom in rule.body):
        return list(rules)
    triple, origin = Atom(TRIPLE, ("?s", "?p", "?o")), ("everything is an owl:Thing",)
    return [
        *(Rule(r.body, (*r.head, *(Atom(THING, (v,)) for v in r.existentials)), r.origins, r.mapping) for r in rules),
        Rule((triple,), (Atom(THING, ("?s",)),), origin),
        Rule((triple, Atom(NODE, ("?o",)), Atom(DIFFERENT, ("?p", TYPE))), (Atom(THING, ("?o",)),), origin),
    ]
