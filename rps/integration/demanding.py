"""Derives only the facts about the values that a query asks about, and not all facts."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from rps.chase.datalog import insert_new
from rps.chase.model import Model
from rps.engine.ids import MAPPING_NULL
from rps.integration.following import Chased, Selection, follow, sizes_of
from rps.integration.task import Task
from rps.logic.demand import Program, on_demand
from rps.logic.flow import made_nodes
from rps.logic.planning import Plan
from rps.logic.predicates import Guard, Helper
from rps.logic.projection import drop_unread_columns
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Relation, Rule
from rps.logic.strata import stratify
from rps.logic.views import carriers, views_in


def demand_program(
    task: Task, model: Model, plan: Plan, goals: Sequence[Relation]
) -> Program | None:
    """Rewrite the plan's rules to derive only the facts that the relations `goals` need.

    This is the magic sets method. Return None if it might change the answers.
    """
    has_unnamed = plan.completion or any(rule.implies_unnamed for rule in plan.rules)
    if plan.endless or plan.rivals or has_unnamed:
        return None
    rules = [_without_visible(rule) for rule in plan.rules]
    if stratify(rules).doubtful:
        return None
    sizes = task.earlier.memo.get(model.stored, "sizes", None, lambda: sizes_of(model.stored))
    program = on_demand(drop_unread_columns(rules), goals, sizes)
    return None if program.triggers and _nodes_feed_demand(rules) else program


def chase_on_demand(task: Task, start: Model, selection: Selection, program: Program) -> Chased:
    """Derive only the facts that a query needs, by running `program` on a copy of `start`.

    `program` comes from `demand_program`. The mappings must create the same blank nodes as if all
    facts were derived. That depends on timing, since a mapping creates no node if its conclusion
    already holds. So if it turns out midway that more values need nodes, the derivation restarts
    with those values requested from the outset.
    """

    def run(model: Model, rules: list[Rule]) -> Chased:
        plan = Plan("chase on demand", rules)
        return follow(model, selection, plan, task.options, task.log)

    model = start.extended()
    if program.triggers:
        run(model, [r for r in program.rules if not r.existentials and not views_in([r])])
    while True:
        known = _asked(model, program.triggers)
        chased = run(model, program.rules)
        if (asked := _asked(model, program.triggers)) == known:
            return chased
        model = start.extended()
        _add_asked(model, program.triggers, asked)


def _asked(model: Model, triggers: Collection[Helper]) -> set[tuple[int, int]]:
    """Return the values in the data for which mappings have so far been asked to make blank nodes.

    Such a request is a fact `trigger(value)`, for a predicate in `triggers`. Each is returned as a
    pair of ids: (trigger, value).
    """
    if not triggers or "rel1" not in model.tables:
        return set()
    ids = ", ".join(str(model.ids.get(helper, -1)) for helper in triggers)
    return set(
        model.engine.rows(f"SELECT c0, c1 FROM rel1 WHERE c0 IN ({ids}) AND c1 < {MAPPING_NULL}")
    )


def _add_asked(model: Model, triggers: Collection[Helper], asked: set[tuple[int, int]]) -> None:
    model.resolve(triggers)
    rows = f"SELECT c0, c1, {2 * model.round + 2} AS r FROM {model.listed(tuple(asked))} a"
    insert_new(model, "rel1", rows, set())
    model.end_round(["rel1"])


def _nodes_feed_demand(rules: list[Rule]) -> bool:
    """Return whether a blank node made by a mapping may affect which other nodes must be made.

    If so, deriving facts on demand is unsafe. It happens if such a node, or a `View` (a FILTER,
    aggregate or the like in a mapping), can lead to a sameAs link. It also happens if such a node
    can be passed from the WHERE to the template of a mapping that makes more nodes.
    """
    linking = relevant(rules, [LINK])
    if views_in(linking) or any(rule.existentials for rule in linking):
        return True
    made = made_nodes([*rules, *(rule for view in views_in(rules) for rule in carriers(view))])
    making = (rule for rule in rules if rule.existentials)
    return any(made.reaches(name, rule.body) for rule in making for name in rule.frontier)


def _without_visible(rule: Rule) -> Rule:
    """Drop the rule's guards that say "?x is no unnamed element".

    These guards always pass in a run that makes no unnamed elements.
    """
    return replace(rule, body=tuple(a for a in rule.body if a.predicate is not Guard.VISIBLE))
