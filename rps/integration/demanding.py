"""Derives only the facts that one query needs, by the magic sets method.

For `:ann :ancestor ?x`, it derives Ann's ancestors rather than everyone's.
"""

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
    """Rewrite the rules in `plan` so that they derive only the facts that a query needs.

    `goals` are the predicates that hold the query's answers. This is the magic sets method. Return
    None if it might change the answers.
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
    """Derive the facts that a query needs, by running `program` on a copy of the facts `start`.

    `program` comes from `demand_program`. The mappings must create the same blank nodes as when all
    facts are derived. Order matters here, because a mapping creates a node only if no suitable node
    exists yet. So if a run finds more values that need nodes, it is repeated with those values
    known from the beginning.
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
    """Return the requests so far for a mapping to create blank nodes, as (trigger, value) ids.

    When facts are derived on demand, the fact `trigger(:ann)` asks a mapping to create its nodes
    for :ann. `triggers` lists the predicates of such facts. Only requests for values in the data
    count.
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
    """Return whether creating one blank node may affect which others the mappings must create.

    If so, it is unsafe to derive only the facts that a query needs. There are two cases:

    - An owl:sameAs link may follow from a created node, or from a mapping's FILTER, aggregate or
      the like (a `View`).
    - A mapping that creates nodes may copy a created node from its WHERE to its template.
    """
    linking = relevant(rules, [LINK])
    if views_in(linking) or any(rule.existentials for rule in linking):
        return True
    made = made_nodes([*rules, *(rule for view in views_in(rules) for rule in carriers(view))])
    making = (rule for rule in rules if rule.existentials)
    return any(made.reaches(name, rule.body) for rule in making for name in rule.frontier)


def _without_visible(rule: Rule) -> Rule:
    """Return the rule without its `Guard.VISIBLE` tests, for runs in which they always pass.

    Those tests reject unnamed elements: things that an axiom says exist, but that no triple names.
    The caller must know that the rules create none.
    """
    return replace(rule, body=tuple(a for a in rule.body if a.predicate is not Guard.VISIBLE))
