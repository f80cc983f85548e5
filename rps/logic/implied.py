"""Shortens Datalog rules by what the rules with one body atom imply."""

from collections.abc import Sequence

from rps.logic.homomorphism import match
from rps.logic.rules import Atom, Relation, Rule, generic, variables


def drop_implied(rules: Sequence[Rule]) -> list[Rule]:
    """Remove each body atom that another implies, and each longer rule that one atom settles.

    Only rules with one body atom count as evidence. They all stay, so the program's consequences
    are the same.
    """
    linear: dict[Relation, list[Rule]] = {}
    for rule in rules:
        if len(rule.body) == 1:
            linear.setdefault(rule.body[0].relation, []).append(rule)
    closures: dict[Relation, dict[Relation, list[Atom]]] = {}

    def implies(premise: Atom, conclusion: Atom) -> bool:
        if premise.relation not in linear or not {*variables([conclusion])} <= {*premise.args}:
            return False
        start = generic(premise.relation)
        if premise.relation not in closures:
            closures[premise.relation] = _consequences(start, linear)
        binding = dict(zip(start.args, premise.args, strict=True))
        return any(
            atom.under(binding) == conclusion
            for atom in closures[premise.relation].get(conclusion.relation, ())
        )

    result = []
    for rule in rules:
        body = list(rule.body)
        is_settled = len(body) > 1 and any(implies(atom, rule.head[0]) for atom in body)
        if is_settled or rule.head[0] in body:
            continue
        for atom in rule.atoms if len(body) > 1 else ():
            if any(other != atom and implies(other, atom) for other in body):
                body.remove(atom)
        result.append(
            rule if len(body) == len(rule.body) else Rule(tuple(body), rule.head, rule.origins)
        )
    return list(dict.fromkeys(result))


def _consequences(start: Atom, linear: dict[Relation, list[Rule]]) -> dict[Relation, list[Atom]]:
    found, seen = [start], {start}
    by_relation: dict[Relation, list[Atom]] = {}
    for atom in found:
        for rule in linear.get(atom.relation, ()):
            binding = match(rule.body[0].args, atom.args, {})
            if binding is not None and (new := rule.head[0].under(binding)) not in seen:
                seen.add(new)
                found.append(new)
                by_relation.setdefault(new.relation, []).append(new)
    return by_relation
