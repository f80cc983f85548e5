"""Finds *tree witnesses*: the parts of a query that can match nodes that rules invent.

Suppose that every Parent has some child. Then `?x :child ?y` matches each Parent ?x, with an
invented node (a *null*) for ?y. That pattern is a tree witness (Kikot et al., 2012), with the
*interior* ?y and the *root* ?x. Each witness gets a new predicate that holds for its roots, here
for each Parent. The query can then match that predicate, and no node need be invented.

The search looks at the nodes that one rule invents (a `Context`) at a time. Those nodes can lead to
deeper ones, as when the child has a child. The part of the query that matches the deeper nodes is a
witness too, and its predicate is derived like any other. So no special case is needed for a witness
that has no roots, or that needs several facts about its roots.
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
    """A part of a query that can match nodes that rules invent, with a substitute for that part.

    If every Parent has some child, `?x :child ?y` matches each Parent ?x with an invented ?y. Then
    `covered` has that pattern, and `interior` has ?y. The substitute `atom` is over the remaining
    variables (the *roots*): it holds for each such ?x, and needs no invented node.
    """

    interior: frozenset[Term]  # the variables that match nulls
    covered: frozenset[Atom]  # the atoms that have an interior variable
    atom: Atom  # a helper over the roots, which can replace the covered atoms


def tree_witnesses(
    rule: Rule, answers: set[Term], name: str, saturation: Saturation, budget: Budget
) -> list[Witness]:
    """Return the parts of the rule's body that can match nodes that other rules invent.

    For example, if every Parent has some child, `?x :child ?y` can match with an invented ?y. The
    variables in `answers` must not match such nodes. Each part gets a new predicate, named after
    `name`, that stands in for the part on the stored data. The rules that derive these predicates
    are added to `saturation`. See Dimartino, Definitions 5.2 and 5.5 to 5.7.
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
    """A search for the parts of the body of `rule` that can match nodes invented by another rule.

    For example, "every Parent has some child" invents a child. `context` has the facts about the
    nodes that this one rule invents.
    """

    rule: Rule
    answers: set[Term]
    context: Context
    deeper: list[Witness]  # the witnesses found so far, whose helpers may hold in the context
    budget: Budget

    def run(self) -> Iterator[tuple[frozenset[Term], Match]]:
        """Yield each match of a part of the rule's body on the invented nodes in `context`.

        Invented nodes are those that a rule says must exist, such as every Parent's child. Each
        result is a pair: the variables that match invented nodes, and the match itself.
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
        """Extend the partial match `so_far` in every possible way, and yield the results.

        Once a variable matches a node that a rule invents, every atom with that variable must be
        matched too. `rest` has the atoms that are still unmatched. Each result is a pair: the
        variables that match invented nodes, and the match itself.

        The variables in `barred` must not match an invented node of `context`. Those in `below`
        already match deeper invented nodes, such as the child of an invented child.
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
