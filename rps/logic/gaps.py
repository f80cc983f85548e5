"""Which of the axioms that are not Horn could give a query more answers."""

from collections.abc import Callable, Sequence

from rps.logic.predicates import Helper
from rps.logic.relevance import applicable, goal_for, relevant, sources_of
from rps.logic.rules import LINK, Atom, Gap, Relation, Rule

_BROKEN = Atom(Helper("broken"), ())


def bearing(
    gaps: Sequence[Gap],
    rules: Sequence[Rule],
    constraints: Sequence[Rule],
    goals: Sequence[Relation],
    stored: Callable[[Relation], bool],
) -> list[Gap]:
    """Those that the data can set off, and that leave no harmless choice.

    An option is harmless if it leads to no goal, no link and no contradiction. Taking one wherever
    a gap asks for a choice gives a model of all the axioms with the same answers.
    """
    choices = [Rule(gap.body, gap.options) for gap in gaps]
    denials = [Rule(rule.body, (_BROKEN,)) for rule in constraints]
    live = set(applicable([*rules, *denials, *choices], stored))
    due = [gap for gap, choice in zip(gaps, choices, strict=True) if choice in live]
    steps = [rule for rule in (*rules, *denials) if rule in live]
    forced = _leading_to([*goals, LINK, _BROKEN.relation], due, steps, all)
    return _leading_to([*goals, LINK], forced, steps, any)


def read_by(goals: Sequence[Relation], rules: Sequence[Rule]) -> set[Relation]:
    """The goals, and the relations that their rules read."""
    return {*goals, *(goal_for(atom) for rule in relevant(rules, goals) for atom in rule.atoms)}


def _leading_to(
    goals: list[Relation],
    gaps: Sequence[Gap],
    rules: Sequence[Rule],
    enough: Callable[[list[bool]], bool],
) -> list[Gap]:
    options, found = {atom.relation for gap in gaps for atom in gap.options}, list[Gap]()
    while True:
        bodies = [goal_for(atom) for gap in found for atom in gap.body]
        read = read_by([*goals, *bodies], rules)
        reached = {source for wanted in read for source in sources_of(wanted, options)}
        more = [gap for gap in gaps if enough([a.relation in reached for a in gap.options])]
        if len(more) == len(found):
            return found
        found = more
