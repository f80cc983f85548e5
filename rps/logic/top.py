"""Adds the rules that make everything an owl:Thing."""

from collections.abc import Sequence
from dataclasses import replace

from rps.logic.predicates import Guard
from rps.logic.rules import THING, TRIPLE, Atom, Rule
from sparql.terms import TYPE, Term


def with_top(rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules, extended to derive owl:Thing if some rule's body reads that class.

    Every subject and every node that a rule invents becomes an owl:Thing. So does every object,
    unless it is a literal or the object of rdf:type.
    """
    if not any(atom.relation == (THING, 1) for rule in rules for atom in rule.body):
        return list(rules)
    triple, origin = Atom(TRIPLE, ("?s", "?p", "?o")), ("everything is an owl:Thing",)
    is_thing = Atom(Guard.NODE, ("?o",)), Atom(Guard.DIFFERENT, ("?p", TYPE))
    return [
        *(replace(rule, head=(*rule.head, *_things(*rule.existentials))) for rule in rules),
        Rule((triple,), _things("?s"), origin),
        Rule((triple, *is_thing), _things("?o"), origin),
    ]


def _things(*names: Term) -> tuple[Atom, ...]:
    return tuple(Atom(THING, (name,)) for name in names)
