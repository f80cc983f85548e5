"""Chooses what the chase runs, so that it ends, and is exact wherever that is possible."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from rps.base.garbage import no_collection
from rps.errors import TooLarge
from rps.logic.acyclicity import null_cycle
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.predicates import Helper
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Relation, Rule, generic
from rps.logic.saturation import Saturated, saturate
from rps.logic.views import views_in
from rps.logic.walks import walk_transitive
from rps.logic.xrewrite import xrewrite

if TYPE_CHECKING:
    from rps.logic.completion.program import Program

SATURATION, XREWRITE = "saturation, tree witnesses and chase", "XRewrite"
COMPLETION = "completion and chase"
_BOTH = "saturation and bounded chase"

Groups: TypeAlias = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plan:
    """The rules that a chase is to run, and the method that gave them."""

    method: str
    rules: list[Rule]
    # A rule on a cycle of nulls: the chase may not end, so it gets a depth limit.
    endless: Rule | None = None
    # Why stopping there may lose facts about stored terms.
    in_the_way: list[Rule] = field(default_factory=list)
    # As `Saturated` has them. `refined` gives the plan to go on by, if there is more to do.
    rivals: Sequence[tuple[str, str]] = ()
    refined: Callable[[Groups], "Plan | None"] = lambda _: None
    completion: "Program | None" = None  # what is to run between the rounds of the chase

    @property
    def is_for_reads(self) -> bool:
        """Return whether it may lack facts of the relations that it was not planned for."""
        return self.method in (XREWRITE, COMPLETION)


def plan_query(rules: Sequence[Rule], goals: Sequence[Relation], max_time: float) -> Plan:
    """Return a plan for the goals' answers, from the rules that the goals and sameAs depend on."""
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", walk_transitive(rules, goals))
    cycle = null_cycle(rules)

    def choose(saturated: Saturated | None) -> Plan:
        if saturated and not saturated.inexact:
            needed = relevant(saturated.rules, [*goals, LINK, *_watched(saturated)])
            return Plan(SATURATION, walk_transitive(needed, goals))
        if cycle is None:
            return Plan("chase", list(rules))
        unions = [[rule for rule in rules if rule.head[0].relation == goal] for goal in goals]
        others = [rule for rule in rules if rule.head[0].relation not in goals]
        if (union := _rewritten(unions, others, max_time)) is not None:
            return Plan(XREWRITE, union)
        return _by_completion(rules, goals, []) or _bounded(rules, saturated, cycle[0])

    return _planned(choose, rules, goals, max_time if cycle else min(max_time, 2))


def plan_graph(
    rules: Sequence[Rule], reads: Sequence[Relation], max_time: float, *, may_complete: bool = True
) -> Plan:
    """Return a plan for the facts that hold no unnamed element.

    A plan by XRewrite or by completion finds only the facts of the relations in `reads`.
    """
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", list(rules))
    cycle = null_cycle(rules)

    def choose(saturated: Saturated | None) -> Plan:
        if saturated and not saturated.inexact:
            own = [atom.relation for rule in rules for atom in rule.head]
            return Plan(SATURATION, relevant(saturated.rules, [*own, *_watched(saturated)]))
        if cycle is None:
            return Plan("chase", list(rules))
        return (
            _by_unions(rules, reads, max_time)
            or (_by_completion(rules, [], reads) if may_complete else None)
            or _bounded(rules, saturated, cycle[0])
        )

    return _planned(choose, rules, [], max_time if cycle else min(max_time, 2))


def plan_model(rules: Sequence[Rule], max_time: float) -> Plan:
    """Return a plan for the whole model.

    Saturation supplies the facts about stored terms that lie beyond any depth limit.
    """
    cycle = null_cycle(rules)
    if cycle is None:
        return Plan("chase", list(rules))
    return _planned(lambda saturated: _bounded(rules, saturated, cycle[0]), rules, [], max_time)


def _planned(
    choose: Callable[[Saturated | None], Plan],
    rules: Sequence[Rule],
    goals: Sequence[Relation],
    seconds: float,
) -> Plan:
    """Return the plan that `choose` makes of the saturated rules, or of None if they overrun."""

    @no_collection()
    def attempt(work: Callable[[Budget], Saturated | None]) -> Plan | None:
        try:
            saturated = work(Budget(seconds=seconds))
        except TooLarge:
            return choose(None)
        if saturated is None:
            return None
        plan = choose(saturated)
        if plan.method not in (SATURATION, _BOTH):
            return plan
        return replace(
            plan,
            rivals=saturated.rivals,
            refined=lambda groups: attempt(partial(saturated.refined, groups)),
        )

    return attempt(partial(saturate, rules, goals, keep_mappings=True, lazy=True)) or choose(None)


def _watched(saturated: Saturated) -> list[Relation]:
    return [(name, 1) for name, _ in saturated.rivals]


def _by_unions(rules: Sequence[Rule], reads: Sequence[Relation], max_time: float) -> Plan | None:
    making = [rule for rule in rules if rule.makes_nodes]
    asked = {*reads, *(atom.relation for rule in making for atom in rule.head)}
    copies = [Rule((atom,), (atom,)) for atom in map(generic, sorted(asked))]
    bodies = [
        replace(r, head=(Atom(Helper(f"body{i}"), tuple(r.frontier)),))
        for i, r in enumerate(making)
    ]
    others = [rule for rule in rules if not rule.makes_nodes]
    union = _rewritten([[query] for query in (*copies, *bodies)], others, max_time)
    if union is None:
        return None
    heads = [replace(rule, body=body.head) for rule, body in zip(making, bodies, strict=True)]
    return Plan(XREWRITE, [*union, *heads])


def _by_completion(
    rules: Sequence[Rule], goals: Sequence[Relation], reads: Sequence[Relation]
) -> Plan | None:
    from rps.logic.completion.program import divided

    found = divided(rules, goals, reads)
    return Plan(COMPLETION, found[0], completion=found[1]) if found else None


def _rewritten(
    unions: Sequence[list[Rule]], rules: Sequence[Rule], seconds: float
) -> list[Rule] | None:
    every = [*rules, *(query for queries in unions for query in queries)]
    if relevant(rules, [LINK]) or views_in(every):
        return None
    with suppress(TooLarge):
        budget, steps = Budget(20_000, min(seconds, 3)), [*rules, *bridges(every)]
        return [query for queries in unions for query in xrewrite(queries, steps, budget, 8)]
    return None


def _bounded(rules: Sequence[Rule], saturated: Saturated | None, endless: Rule) -> Plan:
    if saturated is None:
        return Plan("bounded chase", list(rules), endless, [endless])
    existential = [rule for rule in rules if rule.implies_unnamed]
    return Plan(
        _BOTH,
        [*saturated.rules, *existential, *(r for r in saturated.inexact if r.head)],
        endless,
        saturated.inexact,
    )
