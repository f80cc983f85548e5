"""Writes a rewritten query as nonrecursive Datalog rules.

An intermediate predicate is replaced by its definition wherever that makes the rules no longer.
"""

from collections import Counter
from dataclasses import replace

from rps.logic.budget import Budget
from rps.logic.guards import settled
from rps.logic.homomorphism import drop_subsumed, unify
from rps.logic.rules import Atom, Relation, Rule, numbered
from rps.rewriting.recursion import Solver


def to_ndl(solver: Solver, goal: Atom, budget: Budget) -> list[Rule]:
    """Return nonrecursive rules for the atom `goal`, with each predicate defined before its use."""
    order: list[Relation] = []
    uses: Counter[Relation] = Counter()
    stack = [(goal.relation, False)]
    entered = set()
    while stack:
        relation, done = stack.pop()
        if done:
            order.append(relation)
        elif relation not in entered:
            entered.add(relation)
            needed = [
                atom.relation
                for rule in solver.rules(relation)
                for atom in rule.atoms
                if atom.is_helper
            ]
            uses.update(needed)
            stack += [(relation, True), *((other, False) for other in needed)]
    defined: dict[Relation, list[Rule]] = {}
    for relation in order:
        rules = [new for rule in solver.rules(relation) for new in _inlined(rule, defined, uses)]
        defined[relation] = drop_subsumed(rules) if len(rules) < 500 else rules
        budget.check(len(rules))
    live = {goal.relation}
    for relation in reversed(order):
        if relation in live:
            live.update(atom.relation for rule in defined[relation] for atom in rule.atoms)
    return [rule for relation in order if relation in live for rule in defined[relation]]


def _inlined(
    rule: Rule, defined: dict[Relation, list[Rule]], uses: Counter[Relation]
) -> list[Rule]:
    """Replace atoms in the rule's body by their definitions, where that adds no length overall.

    `defined` has the rules that define each relation, and `uses` counts the uses of each. For
    example, a relation with one rule and one use is always replaced. The result is a list, since a
    relation with several defining rules gives a copy of `rule` for each.
    """
    for atom in rule.atoms:
        others = defined.get(atom.relation)
        if others is None:
            continue
        once = uses[atom.relation] == 1
        single = len(others) == 1 and (once or len(others[0].atoms) <= 1)
        if not others or single or (once and len(rule.atoms) == 1):
            cases = [case for other in others if (case := _resolved(rule, atom, other))]
            return [
                new
                for case in cases
                for new in (_inlined(case, defined, uses) if len(rule.atoms) > 1 else [case])
            ]
    return [rule]


def _resolved(rule: Rule, atom: Atom, definition: Rule) -> Rule | None:
    definition = numbered(definition, "?in")
    unifier = unify(zip(definition.head[0].args, atom.args, strict=True))
    if unifier is None:
        return None
    at = rule.body.index(atom)
    return settled(
        numbered(
            replace(rule, body=(*rule.body[:at], *definition.body, *rule.body[at + 1 :])).under(
                unifier
            )
        )
    )
