"""Chooses what the chase runs, so that it ends, and is exact wherever that is possible."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from rps.errors import TooLarge
from rps.logic.acyclicity import null_cycle
from rps.logic.budget import Budget
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Relation, Rule
from rps.logic.saturation import Saturated, bridges, saturate
from rps.logic.walks import walk_transitive
from rps.logic.xrewrite import xrewrite


@dataclass(frozen=True)
class Plan:
    method: str
    rules: list[Rule]
    endless: Rule | None = None  # a rule on a cycle of nulls: the chase may not end, so it gets a depth limit
    in_the_way: list[Rule] = field(default_factory=list)  # why stopping there may lose facts about stored terms


def plan_query(rules: Sequence[Rule], goals: Sequence[Relation], max_time: float) -> Plan:
    """`rules` are those that the goals and sameAs depend on."""
    wanted = [*goals, LINK]
    if not any(rule.existentials and not rule.mapping for rule in rules):
        return Plan("chase", walk_transitive(rules, goals))
    cycle = null_cycle(rules)
    saturated = _saturated(rules, goals, max_time if cycle else min(max_time, 2))
    if saturated and not saturated.inexact:
        return Plan("saturation, tree witnesses and chase", walk_transitive(relevant(saturated.rules, wanted), goals))
    if cycle is None:
        return Plan("chase", list(rules))
    if not relevant(rules, [LINK]):
        others = [*(rule for rule in rules if rule.head[0].relation not in goals), *bridges(rules)]
        with suppress(TooLarge):
            budget = Budget(20_000, min(max_time, 3))
            union = [
                q
                for goal in goals
                for q in xrewrite([r for r in rules if r.head[0].relation == goal], others, budget, 8)
            ]
            return Plan("XRewrite", union)
    return _bounded(rules, saturated, cycle[0])


def plan_model(rules: Sequence[Rule], max_time: float) -> Plan:
    """For the whole model. Saturation supplies the facts about stored terms that lie beyond any depth limit."""
    cycle = null_cycle(rules)
    return Plan("chase", list(rules)) if cycle is None else _bounded(rules, _saturated(rules, [], max_time), cycle[0])


def _saturated(rules: Sequence[Rule], goals: Sequence[Relation], seconds: float) -> Saturated | None:
    with suppress(TooLarge):
        return saturate(rules, goals, Budget(seconds=seconds), keep_mappings=True)
    return None


def _bounded(rules: Sequence[Rule], saturated: Saturated | None, endless: Rule) -> Plan:
    if saturated is None:
        return Plan("bounded chase", list(rules), endless, [endless])
    existential = [rule for rule in rules if rule.existentials and not rule.mapping]
    return Plan(
        "saturation and bounded chase",
        [*saturated.rules, *existential, *(r for r in saturated.inexact if r.head)],
        endless,
        saturated.inexact,
    )
