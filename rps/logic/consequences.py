"""Finds what follows from single facts about a term, by the rules that have one body atom."""

from collections.abc import Iterable, Sequence

from rps.logic.rules import TRIPLE, Atom, Relation, Rule, variables
from sparql.terms import Term

SELF, OTHER = "?self", "?other"  # stand for the term in question, and for any term at all


def is_linear(rule: Rule) -> bool:
    """Return whether the rule's body is a single atom whose arguments are distinct variables.

    `?x :p ?y` qualifies, but `?x :p ?x` and `?x :p :a` do not. Return False if the rule has a
    built-in test, or a variable as a predicate or class.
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
        """Return what `atoms` say about `term`, and what follows by rules with one body atom.

        In the result, `term` is written `SELF` and every other argument `OTHER`. For example,
        `knows(a, b)` gives `knows(SELF, OTHER)` if `term` is a.

        `known` lists classes of `term` to leave out of the result. No rules are applied to them.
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
        """Return the classes that `term` belongs to, given the facts `atoms`.

        This includes classes inferred by rules with a single condition, such as subclass and domain
        axioms.
        """
        return {atom.predicate for atom in self.of(atoms, term) if atom.args == (SELF,)}


def _about(atom: Atom, term: Term) -> Atom:
    return Atom(atom.predicate, tuple(SELF if arg == term else OTHER for arg in atom.args))
