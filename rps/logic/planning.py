"""Chooses what the chase runs, so that it ends, and is exact wherever that is possible."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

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

SATURATION, XREWRITE = "saturation, tree witnesses and chase", "XRewrite"


@dataclass(frozen=True)
class Plan:
    method: str
    rules: list[Rule]
    # A rule on a cycle of nulls: the chase may not end, so it gets a depth limit.
    endless: Rule | None = None
    # Why stopping there may lose facts about stored terms.
    in_the_way: list[Rule] = field(default_factory=list)


def plan_query(rules: Sequence[Rule], goals: Sequence[Relation], max_time: float) -> Plan:
    """`rules` are those that the goals and sameAs depend on."""
    wanted = [*goals, LINK]
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", walk_transitive(rules, goals))
    cycle = null_cycle(rules)
    saturated = _saturated(rules, goals, max_time if cycle else min(max_time, 2))
    if saturated and not saturated.inexact:
        return Plan(SATURATION, walk_transitive(relevant(saturated.rules, wanted), goals))
    if cycle is None:
        return Plan("chase", list(rules))
    unions = [[rule for rule in rules if rule.head[0].relation == goal] for goal in goals]
    others = [rule for rule in rules if rule.head[0].relation not in goals]
    if (union := _rewritten(unions, others, max_time)) is not None:
        return Plan(XREWRITE, union)
    return _bounded(rules, saturated, cycle[0])


def plan_graph(rules: Sequence[Rule], reads: Sequence[Relation], max_time: float) -> Plan:
    """For the facts that hold no unnamed element.

    XRewrite finds only those of the relations read.
    """
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", list(rules))
    cycle = null_cycle(rules)
    saturated = _saturated(rules, [], max_time if cycle else min(max_time, 2))
    if saturated and not saturated.inexact:
        return Plan(SATURATION, saturated.rules)
    if cycle is None:
        return Plan("chase", list(rules))
    making = [rule for rule in rules if rule.makes_nodes]
    asked = {*reads, *(atom.relation for rule in making for atom in rule.head)}
    copies = [Rule((atom,), (atom,)) for atom in map(generic, sorted(asked))]
    bodies = [
        replace(r, head=(Atom(Helper(f"body{i}"), tuple(r.frontier)),))
        for i, r in enumerate(making)
    ]
    others = [rule for rule in rules if not rule.makes_nodes]
    union = _rewritten([[query] for query in (*copies, *bodies)], others, max_time)
    if union is not None:
        heads = [replace(rule, body=body.head) for rule, body in zip(making, bodies, strict=True)]
        return Plan(XREWRITE, [*union, *heads])
    return _bounded(rules, saturated, cycle[0])


def plan_model(rules: Sequence[Rule], max_time: float) -> Plan:
    """For the whole model.

    Saturation supplies the facts about stored terms that lie beyond any depth limit.
    """
    cycle = null_cycle(rules)
    if cycle is None:
        return Plan("chase", list(rules))
    return _bounded(rules, _saturated(rules, [], max_time), cycle[0])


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


def _saturated(
    rules: Sequence[Rule], goals: Sequence[Relation], seconds: float
) -> Saturated | None:
    with suppress(TooLarge):
        return saturate(rules, goals, Budget(seconds=seconds), keep_mappings=True)
    return None


def _bounded(rules: Sequence[Rule], saturated: Saturated | None, endless: Rule) -> Plan:
    if saturated is None:
        return Plan("bounded chase", list(rules), endless, [endless])
    existential = [rule for rule in rules if rule.implies_unnamed]
    return Plan(
        "saturation and bounded chase",
        [*saturated.rules, *existential, *(r for r in saturated.inexact if r.head)],
        endless,
        saturated.inexact,
    )
