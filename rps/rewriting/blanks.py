"""Finds where derived facts can have a blank node, given where the peers' data has blank nodes."""

from collections.abc import Callable, Sequence

from rps.logic.acyclicity import Position, positions
from rps.logic.guards import binds_names_only
from rps.logic.predicates import is_helper
from rps.logic.rules import Rule
from rps.rewriting.profile import Profile
from sparql.terms import Term, is_variable


def blank_test(rules: Sequence[Rule], profile: Profile) -> Callable[[Rule, Term], bool]:
    """Return a function `(rule, variable)` that says whether the variable could match a blank node.

    `profile` says where the data has blank nodes. The function ignores any test in the rule that
    rejects blank nodes for this variable. So if it returns False, that test is redundant.
    """
    derived: set[Position] = set()
    heads = {rule.head[0].relation for rule in rules}

    def at(position: Position) -> bool:
        relation, i = position
        if not is_helper(relation[0]):
            return profile.blank_at(relation, i)
        return position in derived or relation not in heads

    def may_be_blank(rule: Rule, variable: Term) -> bool:
        return all(map(at, positions(variable, rule.atoms)))

    readers: dict[object, list[Rule]] = {}
    for rule in rules:
        for atom in rule.atoms:
            readers.setdefault(atom.relation, []).append(rule)
    queue = list(rules)
    for rule in queue:
        head = rule.head[0]
        for i, term in enumerate(head.args):
            free = is_variable(term) and not binds_names_only(rule, term)
            if free and (head.relation, i) not in derived and may_be_blank(rule, term):
                derived.add((head.relation, i))
                queue += readers.get(head.relation, ())
    return may_be_blank
