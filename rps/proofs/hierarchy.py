"""Proves the subclass and subproperty triples that `--classify` has found.

To prove that A is a subclass of B, the proof assumes a member of A, and derives that the member is
in B. For properties, it assumes a pair.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from rps.base.options import Options
from rps.engine.inputs import ONTOLOGIES
from rps.errors import TooLarge
from rps.formats.axioms import SAME_CLASS, SAME_PROPERTY, SUB_CLASS
from rps.formats.owl_syntax import Expression
from rps.integration.subclasses import defining
from rps.logic.budget import Budget
from rps.logic.completion.above import find_above
from rps.logic.predicates import Helper, answer
from rps.logic.rules import NOTHING, THING, Atom, Relation, Rule, Theory, as_triple
from rps.logic.terminology import module, terminology
from rps.logic.top import with_top
from rps.proofs.proof import ASSUMED, RULE, STORED, Step
from rps.proofs.search import prove
from sparql.terms import Term

_MEMBERS = "_:member", "_:value"
_GOAL = Atom(answer(), ())
_ALWAYS = "--classify: this holds under any axioms"
_REASONS = {  # by arity: 1 for a class, 2 for a property
    1: "--classify: this follows for any member of the class",
    2: "--classify: this follows for any pair that the property relates",
}


class HierarchyProver:
    """A prover for the subclass and subproperty triples that follow from the axioms.

    A proof may need a blank node for something that an axiom says must exist. `nulls` supplies
    fresh numbers for these nodes.
    """

    def __init__(self, theory: Theory, options: Options, nulls: Iterator[int]) -> None:
        self._theory, self._options, self._nulls = theory, options, nulls

    def of_triple(self, fact: Atom) -> Step:
        """Return the proof of a subclass, subproperty or equivalence that is entailed."""
        first, verb, second = as_triple(fact) or ("", "", "")
        arity = 1 if verb in (SUB_CLASS, SAME_CLASS) else 2
        pairs = [(first, second), *[(second, first)] * (verb in (SAME_CLASS, SAME_PROPERTY))]
        premises = [
            step
            for lower, upper in pairs
            if lower not in (upper, NOTHING) and upper != THING
            for step in self._below((lower, arity), (upper, arity), self._rules) or ()
        ]
        is_trivial = first in (second, NOTHING) or (verb, second) == (SUB_CLASS, THING)
        return Step(fact, RULE, _ALWAYS if is_trivial else _REASONS[arity], tuple(premises))

    def of_expression(self, name: Term, expression: Expression) -> Step | None:
        """Prove that the class `name` is a subclass of an OWL class expression, or return None."""
        fact, goal = Atom(SUB_CLASS, (name, f"[{expression}]")), Helper("asked")
        if name == NOTHING:
            return Step(fact, RULE, _ALWAYS)
        proof = self._below((name, 1), (goal, 1), [*self._rules, *defining({goal: expression})])
        return None if proof is None else Step(fact, RULE, _REASONS[1], tuple(proof))

    @cached_property
    def _rules(self) -> list[Rule]:
        """Return the axioms about classes and properties, as rules.

        A constraint such as "nothing is both A and B" becomes the rule "what is both is an
        owl:Nothing".
        """
        return [
            rule if rule.head else replace(rule, head=(Atom(NOTHING, _first_term(rule)),))
            for rule in terminology(self._theory)
        ]

    def _below(self, lower: Relation, upper: Relation, rules: list[Rule]) -> list[Step] | None:
        """Prove that `lower` is a subclass or subproperty of `upper`; return None if it is not.

        The proof assumes a member of `lower`, and derives with `rules` that the member is in
        `upper`. Raises TooLarge if the search passes a limit.
        """
        budget = Budget(self._options.max_size, self._options.max_time)

        def entails(some: Sequence[Rule]) -> bool:
            budget.check()
            found = find_above(some, Theory(), [lower], [upper], budget)
            if not found.is_finished:
                raise TooLarge("classifying passed a limit")
            return upper[0] in found.found[lower]

        rules, background = module(rules, self._theory, [lower], [upper])
        if entails(rules):
            rules, background = _fewest(rules, [], entails), []
        elif not find_above(rules, Theory(), [lower], [], budget).undecided:
            return None
        members = _MEMBERS[: lower[1]]
        given = [Step(Atom(lower[0], members), ASSUMED)]
        given += [Step(fact, STORED, ONTOLOGIES) for fact in background]
        conclusion = Atom(upper[0], ("?anything",) if upper[0] == NOTHING else members)
        rules = with_top([*rules, Rule((conclusion,), (_GOAL,))])
        return prove(_GOAL, given, rules, budget, self._nulls)


def _first_term(rule: Rule) -> tuple[Term]:
    """Return a one-item tuple with the first term in the conditions of `rule`.

    For the constraint "no ?x is both A and B" that is ?x, which can then be declared an
    owl:Nothing. If the conditions have no term, return a placeholder blank node.
    """
    return (next((term for atom in rule.atoms for term in atom.args), _MEMBERS[0]),)


def _fewest(
    rules: list[Rule], kept: list[Rule], entails: Callable[[Sequence[Rule]], bool]
) -> list[Rule]:
    """Return a minimal subset of `rules` that, together with `kept`, passes the test `entails`.

    `rules + kept` must pass the test. This is QuickXplain (Junker, 2004).
    """
    if entails(kept):
        return []
    if len(rules) == 1:
        return rules
    first, second = rules[: len(rules) // 2], rules[len(rules) // 2 :]
    of_second = _fewest(second, kept + first, entails)
    return _fewest(first, kept + of_second, entails) + of_second
