"""Finds *tree witnesses*: the parts of a query that can match nodes that rules invent (*nulls*).

If every Parent has some child, then `child(?x, ?y)` matches for each Parent `?x`, with a null for
`?y`. That atom is a witness (Kikot et al., 2012). Its *interior* is `?y`, and its other variable,
`?x`, is a *root*.

Each witness gets a helper predicate over its roots. The helper's rules come from matching the query
against the facts about the nulls of one rule head (a `Context`). Nulls can lead to deeper nulls, as
when the child has a child. The part of the query that matches the deeper nulls is itself a witness,
and its helper is derived like any other predicate. So the search handles one level at a time. It
needs no special case for a witness that has no roots, or that needs several facts about its roots.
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
    """A part of a query that can match invented nodes, and an atom to match in the data instead.

    If every Parent has some child, each Parent ?x matches `child(?x, ?y)`. Here ?y is in
    `interior`. The other variables, like ?x, are the *roots*.
    """

    interior: frozenset[Term]  # the variables that match nulls
    covered: frozenset[Atom]  # the atoms that have an interior variable
    atom: Atom  # a helper over the roots, which can replace the covered atoms


def tree_witnesses(
    rule: Rule, answers: set[Term], name: str, saturation: Saturation, budget: Budget
) -> list[Witness]:
    """Return the parts of the rule's body that can match nulls (nodes that rules invent).

    No variable in `answers` may match a null. Each part gets a helper predicate, which replaces the
    part when the body is matched on the stored data. The helpers are named after `name`, and their
    rules are added to `saturation`. See Dimartino, Definitions 5.2 and 5.5 to 5.7.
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
    """A search for the parts of a rule's body that match the nodes that one head invents.

    `context` has the facts about those nodes.
    """

    rule: Rule
    answers: set[Term]
    context: Context
    deeper: list[Witness]  # the witnesses found so far, whose helpers may hold in the context
    budget: Budget

    def run(self) -> Iterator[tuple[frozenset[Term], Match]]:
        """Yield each way in which part of the rule's body can match the invented nodes.

        Each result is (the variables that match invented nodes, the match).
        """
        facts = chain(*self.context.facts.values())
        nulls = {term for fact in facts for term in fact.args if is_null(term)}
        # To avoid repeats, a match is grown only from its first variable that matches a null.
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
        """Extend the match `so_far` until no atom left in `rest` uses an invented node.

        Yield each result as (the variables that match invented nodes, the match). `below` has the
        variables already matched to nodes that other rule heads invent. No variable of `barred` may
        match a node that this search's head invents.
        """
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
