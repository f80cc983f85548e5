"""Tree witnesses: the parts of a conjunctive query that can match among nulls (Kikot et al., 2012).

Each witness gets a predicate over its roots. Its definition is found in the contexts, one level of
nulls at a time: what lies deeper is itself a witness, whose predicate saturation derives like any
other. So detached witnesses, and those that need several facts at their roots, are no special
cases.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from rps.logic.budget import Budget
from rps.logic.contexts import Context, Match, Saturation, is_null, touches_null
from rps.logic.predicates import part_of
from rps.logic.rules import Atom, Rule, variables
from sparql.terms import Term


@dataclass(frozen=True)
class Witness:
    """A part of a query that can match among the nulls below the terms that match its roots."""

    interior: frozenset[Term]  # the variables that match nulls
    covered: frozenset[Atom]  # the atoms that hold one of them
    atom: Atom  # stands for them, over the roots


def tree_witnesses(
    rule: Rule, answers: set[Term], name: str, saturation: Saturation, budget: Budget
) -> list[Witness]:
    """Return the witnesses of the rule's body in which no variable of `answers` is a null.

    The rules that define their predicates are added to the saturation.

    See Dimartino, Definitions 5.2 and 5.5 to 5.7.
    """
    found: dict[frozenset[Term], Witness] = {}
    while True:
        before = len(saturation.derived)
        atoms = [*rule.atoms, *(witness.atom for witness in found.values())]
        holders = (saturation.holders.get(atom.relation, ()) for atom in atoms)
        for context in dict.fromkeys(chain(*holders)):
            search = _Search(rule, answers, context, list(found.values()), budget)
            for interior, match in list(search.run()):
                if interior not in found:
                    covered = [atom for atom in rule.body if interior.intersection(atom.args)]
                    roots = [
                        v
                        for v in variables(a for a in covered if not a.is_guard)
                        if v not in interior
                    ]
                    found[interior] = Witness(
                        interior, frozenset(covered), Atom(part_of(name, len(found)), tuple(roots))
                    )
                    budget.check(len(found) * 100)
                saturation.conclude(context, found[interior].atom.under(match.binding), *match[1:])
        saturation.run()
        if len(saturation.derived) == before:
            return list(found.values())


@dataclass
class _Search:
    """A search for the parts of a rule's body that match in one context."""

    rule: Rule
    answers: set[Term]
    context: Context
    deeper: list[Witness]
    budget: Budget

    def run(self) -> Iterator[tuple[frozenset[Term], Match]]:
        """Yield each match, with the variables that it maps to nulls."""
        facts = chain(*self.context.facts.values())
        nulls = {term for fact in facts for term in fact.args if is_null(term)}
        # Each match is found from the first of its variables that is one of these nulls.
        earlier = set(self.answers)
        for variable in variables(self.rule.atoms):
            if variable not in earlier:
                for null in sorted(nulls):
                    start = Match({variable: null}, frozenset(), ())
                    yield from self._grow(list(self.rule.body), start, frozenset(), earlier)
                earlier.add(variable)

    def _grow(
        self, rest: list[Atom], so_far: Match, below: frozenset[Term], barred: set[Term]
    ) -> Iterator[tuple[frozenset[Term], Match]]:
        self.budget.check()
        here = {variable for variable, term in so_far.binding.items() if is_null(term)}
        if here & barred:
            return
        atom = next((atom for atom in rest if touches_null(atom, so_far.binding)), None)
        if atom is None:
            yield below | here, so_far
            return
        for match in self.context.matches(atom, so_far):
            yield from self._grow([other for other in rest if other != atom], match, below, barred)
        for witness in self.deeper:
            fits = atom in witness.covered and witness.covered.issubset(rest)
            if fits and witness.interior.isdisjoint(so_far.binding):
                others = [other for other in rest if other not in witness.covered]
                for match in self.context.matches(witness.atom, so_far):
                    yield from self._grow(others, match, below | witness.interior, barred)
