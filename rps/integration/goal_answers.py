"""Answers a query's patterns by running extra rules on a graph that was integrated earlier.

The rules run on a copy of the graph's facts, so the graph does not change.
"""

from collections.abc import Iterable

from rps.chase.decoding import facts_of
from rps.chase.model import Model, NoRoom
from rps.evaluation.graph import Answers
from rps.integration.following import Chased, Selection, follow
from rps.integration.integrated import Integrated
from rps.integration.reasoning import reason, room_for
from rps.integration.task import Task
from rps.logic.goals import Goal, Goals, goals_of
from rps.logic.planning import Plan, WhenToComplete, plan_query
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import THING, blame
from rps.logic.unique_names import needed_rules
from rps.logic.walks import walk_paths

_MOST_KEPT = 200  # goals whose answers are cached for each graph


def answer_goals(task: Task, integrated: Integrated, goals: Iterable[Goal]) -> dict[Goal, Answers]:
    """Return the solutions of each query pattern in `goals`, including those that rules imply.

    The solutions are SQL tables that use the same term ids as the graph `integrated`. They are
    cached for that graph.
    """
    known, wanted = task.earlier.memo.topic(integrated, "answers"), list(dict.fromkeys(goals))
    if len(known) > _MOST_KEPT:
        known.clear()
    if new := [goal for goal in wanted if goal not in known]:
        known.update(_derived(task, integrated, new).items())
    task.log.warn(*(warning for goal in wanted for warning in known[goal][1]))
    return {goal: known[goal][0] for goal in wanted}


def chased_for(task: Task, goals: Goals, integrated: Integrated | None) -> Chased:
    """Derive the answers to the queries `goals`, reusing the facts of `integrated` if they suffice.

    An answer may be missing if it relies on a node that an axiom implies but no triple names, such
    as the parent in "everyone has a parent".
    """
    if not (integrated and can_answer(integrated, goals)):
        return reason(task, goals)
    task.log.warn(*integrated.failures)
    plan = integrated.chosen.plan
    rules = relevant([*integrated.renamed(goals.rules), *plan.rules], goals.relations)
    if not any(rule.implies_unnamed for rule in rules):  # the model has the other facts
        rules = relevant([r for r in rules if any(a.is_helper for a in r.head)], goals.relations)
    further = Plan("chase", rules, plan.endless)
    return follow(integrated.model.extended(), Selection(rules), further, task.options, task.log)


def can_answer(integrated: Integrated, goals: Goals) -> bool:
    """Return whether the graph `integrated` has all the facts that the queries `goals` read."""
    chosen = integrated.chosen
    reads = [goal_for(atom) for rule in integrated.renamed(goals.rules) for atom in rule.atoms]
    has_plan = chosen.plan.rules or not chosen.live  # a store persists no saturated rules
    is_whole = has_plan and not chosen.walked and all(map(chosen.plan.also_finds, reads))
    has_top = (THING, 1) not in reads or any(r.head[0].predicate == THING for r in chosen.rules)
    has_rules = set(relevant(chosen.theory, reads)) <= set(chosen.rules)
    return bool(
        integrated.is_lasting and not integrated.stopped and is_whole and has_top and has_rules
    )


def _derived(
    task: Task, integrated: Integrated, patterns: list[Goal]
) -> dict[Goal, tuple[Answers, tuple[str, ...]]]:
    """Derive the answers of each of `patterns`, and return them with any warnings from that run."""
    goals, chosen = (
        goals_of(patterns, integrated.places, literal=lambda *_: True),
        integrated.chosen,
    )
    own = integrated.renamed(walk_paths(goals.rules, goals.paths))
    rules = needed_rules([*own, *chosen.live], goals.relations)  # equalities merge the unnamed
    completion = WhenToComplete.FIRST if chosen.plan.completion else WhenToComplete.LATE
    completion = WhenToComplete.NEVER if chosen.plan.endless else completion  # completion failed
    plan = plan_query(rules, goals.relations, task.options.max_time, completion)
    model, warnings = _chased_further(task, integrated, Selection(rules), plan)
    return {
        goal: (
            integrated.graph.answers_from(model.engine, facts_of(model, head), len(head.args)),
            warnings,
        )
        for goal, head in zip(patterns, goals.heads, strict=True)
    }


def _chased_further(
    task: Task, integrated: Integrated, selection: Selection, plan: Plan
) -> tuple[Model, tuple[str, ...]]:
    """Apply the rules of `plan` to a copy of the graph's facts; return the copy and any warnings.

    Axioms such as "everyone has a parent" can invent nodes without end, and a property path may
    join all pairs of those nodes. In that case the run stops, with a warning, at the first join
    that is too large.
    """
    before = integrated.chosen.plan
    endless = plan.endless if before.completion else before.endless
    room = room_for(integrated.model, plan.rules) if endless else None
    model, has_facts = integrated.model.extended(room), not before.is_partial
    try:
        chased = follow(model, selection, plan, task.options, task.log, helpers_only=has_facts)
    except NoRoom:
        assert endless
        return model, (
            f"the search among unnamed elements was stopped at a join of over {room:,} matches, and"
            " answers may be missing; a lower --max-depth may find more. The cycle of unnamed"
            f" elements runs through:{blame([endless])}",
        )
    return model, chased.warnings
