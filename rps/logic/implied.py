"""Removes redundant atoms and rules from a set of rules that invent no nodes (Datalog)."""

from collections.abc import Sequence
from functools import cache

from rps.logic.homomorphism import match
from rps.logic.rules import Atom, Relation, Rule, generic, variables

_DEPTH = 3  # how many levels of helper definitions are searched for implied atoms


def drop_implied(rules: Sequence[Rule]) -> list[Rule]:
    """Return rules that derive the same facts, with redundant rules and body atoms removed.

    Say one rule makes every Actor a Person. Then the body `Actor(?x), Person(?x)` shrinks to
    `Actor(?x)`, and the rule "an Actor who sings is a Person" is dropped. So is any rule whose head
    is in its own body. Apart from that, rules with one body atom always stay, since they justify
    the other removals.
    """
    implications, result = _Implications(rules), []
    for rule in rules:
        body, head = list(rule.body), rule.head[0]
        if head in body or (body[1:] and any(implications.holds(atom, head) for atom in body)):
            continue
        for atom in rule.atoms if body[1:] else ():
            if any(other != atom and implications.holds(other, atom) for other in body):
                body.remove(atom)
        is_same = len(body) == len(rule.body)
        result.append(rule if is_same else Rule(tuple(body), rule.head, rule.origins))
    return list(dict.fromkeys(result))


class _Implications:
    """An index of which atoms imply which others, as `Actor(?x)` may imply `Person(?x)`.

    Implications come from two places. In a rule with one body atom, that atom implies the head. And
    an intermediate predicate (`Helper`) implies whatever all its rules require, since its facts can
    come only from those rules.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._readers: dict[Relation, list[Rule]] = {}
        self._definitions: dict[Relation, list[Rule]] = {}
        for rule in rules:
            if len(rule.body) == 1:
                self._readers.setdefault(rule.body[0].relation, []).append(rule)
            if rule.head[0].is_helper:
                self._definitions.setdefault(rule.head[0].relation, []).append(rule)
        self._of_relation, self._required = cache(self._implied), cache(self._requirements)

    def holds(self, premise: Atom, conclusion: Atom) -> bool:
        """Return whether the conclusion is true wherever the premise is."""
        if not {*variables([conclusion])} <= {*premise.args}:
            return False
        binding = dict(zip(generic(premise.relation).args, premise.args, strict=True))
        candidates = self._of_relation(premise.relation).get(conclusion.relation, ())
        return any(atom.under(binding) == conclusion for atom in candidates)

    def _implied(self, relation: Relation) -> dict[Relation, list[Atom]]:
        """Return the atoms that `relation(?0, ?1, ...)` implies, grouped by their relation."""
        by_relation: dict[Relation, list[Atom]] = {}
        for atom in self._closure([generic(relation)], _DEPTH):
            by_relation.setdefault(atom.relation, []).append(atom)
        return by_relation

    def _requirements(self, helper: Relation, depth: int) -> list[Atom]:
        """Return the atoms that must hold of `helper`'s arguments, whichever rule derived it.

        `helper` is an intermediate relation with no stored facts. Its rules may read other helpers,
        whose definitions are followed `depth` levels deep.
        """
        shared: list[Atom] | None = None
        for rule in self._definitions.get(helper, ()):
            names = dict(zip(rule.head[0].args, generic(helper).args, strict=True))
            implied = self._closure(rule.atoms, depth)
            own = [atom.under(names) for atom in implied if {*atom.args} <= names.keys()]
            shared = own if shared is None else list(filter(set(own).__contains__, shared))
            if not shared:
                break
        return shared or []

    def _closure(self, atoms: Sequence[Atom], depth: int) -> list[Atom]:
        """Return `atoms` and every atom that must hold wherever they do.

        Definitions of intermediate predicates (`Helper`) are followed `depth` levels deep.
        """
        found = list(atoms)
        for atom in atoms if depth else ():
            binding = dict(zip(generic(atom.relation).args, atom.args, strict=True))
            found += [own.under(binding) for own in self._required(atom.relation, depth - 1)]
        found, seen = list(dict.fromkeys(found)), set(found)
        for atom in found:
            for rule in self._readers.get(atom.relation, ()):
                matched = match(rule.body[0].args, atom.args, {})
                if matched is not None and (new := rule.head[0].under(matched)) not in seen:
                    seen.add(new)
                    found.append(new)
        return found
