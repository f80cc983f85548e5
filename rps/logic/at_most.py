"""Recognises rules which say that a term has at most one value, as for a functional property."""

from rps.logic.guards import equated, is_equating
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, variables
from sparql.terms import is_variable


class Only(Helper):
    """A generated predicate that allows at most one y for each x, as in "y is the mother of x"."""


def at_most_one(rule: Rule, name: Only) -> tuple[Rule, Rule] | None:
    """Split an "at most one" rule into a rule that defines predicate `name`, and one that uses it.

    Return None for any other rule. For example, `p(x, y), C(y), p(x, z), C(z) → y = z` becomes
    `p(x, y), C(y) → name(x, y)` and `name(x, y), name(x, z) → y = z`.
    """
    pair = equated(rule)
    centre = [term for term in variables(rule.body) if term not in pair]
    if not pair or len(centre) != 1 or not all(map(is_variable, pair)):
        return None
    (x,), (y, z) = centre, pair
    equal = next(filter(is_equating, rule.guards))
    body = [atom for atom in rule.body if atom != equal]
    half = [atom for atom in body if z not in atom.args]
    is_mirrored = {*half, *(atom.under({y: z}) for atom in half)} == set(body)
    if not is_mirrored or not any({x, y} <= {*a.args} and not a.is_guard for a in half):
        return None
    one, other = Atom(name, (x, y)), Atom(name, (x, z))
    short = Rule((one, other, equal), rule.head, rule.origins)
    return Rule(tuple(half), (one,), rule.origins), short
