"""Finds what follows from single facts about a term, by the rules that have one body atom."""

from collections.abc import Iterable, Sequence

from rps.logic.rules import TRIPLE, Atom, Relation, Rule, variables
from sparql.terms import Term

SELF, OTHER = "?self", "?other"  # stand for the term in question, and for any term at all


def is_linear(rule: Rule) -> bool:
    """Return whether the rule's body is one atom that matches every fact of its relation.

    A rule with a built-in test (`Guard`), or with a variable predicate or class, does not count.
    """
    if (
        len(rule.body) != 1
        or rule.guards
        or any(a.predicate == TRIPLE for a in (*rule.body, *rule.head))
    ):
        return False
    return len(variables(rule.body)) == len(rule.body[0].args)


class Consequences:
    """An index of the rules with one body atom (`is_linear`), to find what follows from a fact."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._readers: dict[Relation, list[Rule]] = {}
        for rule in filter(is_linear, rules):
            self._readers.setdefault(rule.body[0].relation, []).append(rule)

    def of(self, atoms: Iterable[Atom], term: Term, known: Iterable[str] = ()) -> list[Atom]:
        """Return `atoms`, plus all that follows from them by the rules with one body atom.

        The result describes `term` alone: it is written as `SELF`, and any other argument as
        `OTHER`. So `knows(a, b)` for the term a becomes `knows(SELF, OTHER)`. `known` lists classes
        that the term is already known to have. They are left out, and so is what follows only from
        them.
        """
        seen = {Atom(name, (SELF,)) for name in known}
        found = [a for a in dict.fromkeys(_about(atom, term) for atom in atoms) if a not in seen]
        seen.update(found)
        for fact in found:
            for rule in self._readers.get(fact.relation, ()):
                binding = dict(zip(rule.body[0].args, fact.args, strict=True))
                new = dict.fromkeys(_about(atom.under(binding), SELF) for atom in rule.head)
                found += [atom for atom in new if atom not in seen]
                seen.update(new)
        return found

    def classes(self, atoms: Iterable[Atom], term: Term) -> set[str]:
        """Return the classes of `term` that `atoms` state, or imply by rules with one body atom."""
        return {atom.predicate for atom in self.of(atoms, term) if atom.args == (SELF,)}


def _about(atom: Atom, term: Term) -> Atom:
    return Atom(atom.predicate, tuple(SELF if arg == term else OTHER for arg in atom.args))
