"""Derives the answers to a query's patterns: selects rules, fetches data, and runs the rules."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from rps.chase.lookup import groups
from rps.chase.model import Model, NoRoom
from rps.engine.facts import StoredFacts
from rps.engine.layout import row_of
from rps.formats.printing import show_rule
from rps.integration.following import Chased, Selection, follow, with_paths_on_demand
from rps.integration.task import Task
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.growth import multiplies
from rps.logic.planning import WhenToComplete, plan_model, plan_query
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import ANY_TRIPLE, LINK, Rule, generic, vocabulary
from rps.logic.views import views_in
from sparql.terms import SAME_AS, TYPE, Term, is_iri

# A join of the chase is affordable with this many matches, or ten for each stored fact.
LEAST_ROOM = 500_000
_MANY_AXIOMS = 500  # existential axioms; saturating this many takes a second
_MOST_SHOWN = 50  # rules of the program that steered the fetching

Fetch = Callable[[Selection], StoredFacts]


def reason(task: Task, goals: Goals, *, selective: bool = True, fetch: bool = True) -> Chased:
    """Derive the answers to a query's patterns (`goals`), and return all the resulting facts.

    Remote sources are first asked for data. With `selective`, they are asked for the triples that
    the patterns can use, and otherwise for all triples of each needed predicate. With `fetch=False`
    nothing is asked, and the triples fetched earlier are used.
    """

    def chase(model: Model, selection: Selection) -> Chased:
        live = triggerable_rules(selection, model)
        plan = plan_query(live, goals.relations, task.options.max_time, completion_for(live, model))
        whole = with_paths_on_demand(plan, model.stored, goals.relations)
        with suppress(NoRoom):
            trial = model.extended(room_for(model, plan.rules))
            return follow(trial, selection, whole, task.options, task.log)
        from rps.integration.demanding import chase_on_demand, demand_program

        if program := demand_program(task, model, plan, goals.relations):
            return chase_on_demand(task, model, selection, program)
        return follow(model, selection, whole, task.options, task.log)

    def fetched(selection: Selection) -> StoredFacts:
        return fetch_for(task, selection.rules, goals, selective) if fetch else task.with_fetched()

    select = partial(relevant, goals=[*goals.relations, LINK])
    chased = build_model(task, task.rules_for(goals), select, fetched, chase)
    task.log.warn(*chased.warnings)
    task.log.note(*chased.notes)
    return chased


def universal_model(task: Task) -> Chased:
    """Apply all the rules to all the data, and return the result."""

    def chase(model: Model, selection: Selection) -> Chased:
        plan = plan_model(triggerable_rules(selection, model), task.options.max_time)
        whole = with_paths_on_demand(plan, model.stored)
        return follow(model, selection, whole, task.options, task.log)

    new_model = partial(Model, graphs=task.default_graphs)
    rules = task.rules_for(Goals())
    chased = build_model(task, rules, list, lambda _: fetch_all(task), chase, new_model)
    task.log.warn(*chased.warnings)
    task.log.note(*chased.notes)
    return chased


def build_model(
    task: Task,
    every: list[Rule],
    select: Callable[[list[Rule]], list[Rule]],
    fetch: Fetch,
    chase: Callable[[Model, Selection], Chased],
    new_model: Callable[[StoredFacts], Model] | None = None,
) -> Chased:
    """Select the rules that are needed, fetch the data that they read, and apply them.

    The callbacks `select`, `fetch` and `chase` do these three steps, and `every` has all the rules
    to select from. A run may derive an owl:sameAs link between two IRIs that occur in rules, such
    as two classes. Other rules may then apply, so the steps are repeated with the two IRIs merged.
    This happens at most once for each IRI.
    """
    terms, new_model = vocabulary(every), new_model or partial(stored_model, task)
    model = None if task.connections else new_model(task.stored)
    aliases = model.aliases(terms) if model else {}
    while True:
        renamed = Selection([], aliases=aliases).renamed(every)
        selection = Selection(select(renamed), renamed, aliases)
        model = model or new_model(fetch(selection) if task.connections else task.stored)
        task.log.progress("planning")
        chased = chase(model, selection)
        may_link = bool(task.connections and relevant(selection.rules, [LINK]))
        may_hold_more = may_link and _tell_aliases(task, chased.model, terms)
        aliases = chased.model.aliases(terms)
        if aliases == selection.aliases and not may_hold_more:
            done = chased.model
            task.log.step(
                f"{done.stored_size:,} facts read, {done.size:,} after {done.round} rounds"
            )
            return chased
        model = None if task.connections else _to_go_on_from(chased)


def _to_go_on_from(chased: Chased) -> Model | None:
    """Return a copy of the derived facts, on which the rules can go on with new sameAs links.

    Return None if the rules must start again from the stored facts, which is so in three cases:

    - they created blank nodes, and with more links fewer may be needed;
    - they evaluated a SPARQL pattern (`View`), where a negation that held may now fail;
    - their run was recorded for later updates.
    """
    if chased.model.nulls or chased.model.trace or views_in(chased.plan.rules):
        return None
    model = chased.model.extended()
    model.forget_helpers()
    return model


def stored_model(task: Task, stored: StoredFacts) -> Model:
    """Return a fresh working copy of the stored facts, for rules to add to.

    If `stored` is just the loaded data, with nothing fetched, its tables are built once and cached.
    Each call then gets a copy-on-write copy of them.
    """
    new = partial(Model, stored, task.default_graphs)
    if stored is not task.loaded.stored:
        return new()
    return task.earlier.memo.get(task.loaded, "model", task.dataset, new, most=1).extended()


def room_for(model: Model, rules: Sequence[Rule]) -> int | None:
    """Return the most matches that a rule's join may have before it is abandoned as too large.

    Return None, for no limit, unless some rule can derive far more facts than it reads, as a
    transitivity rule can.
    """
    return max(LEAST_ROOM, 10 * model.size) if any(map(multiplies, rules)) else None


def completion_for(rules: Sequence[Rule], model: Model) -> WhenToComplete:
    """Choose whether the reasoning method called completion is tried first or late.

    Completion handles axioms such as "everyone has a parent" without inventing nodes. Its cost
    grows with the data, so it goes first only if there are many such axioms, and no more facts than
    axioms.

    It always goes late in two cases. One is a run that is recorded for later updates, which
    completion does not support. The other is when mappings create blank nodes, since these could
    not be removed if completion turned out to miss facts.
    """
    axioms = sum(rule.implies_unnamed for rule in rules)
    if axioms < _MANY_AXIOMS or model.trace or any(rule.makes_nodes for rule in rules):
        return WhenToComplete.LATE
    held = model.holds(atom.relation for rule in rules for atom in rule.atoms) - {ANY_TRIPLE}
    facts = sum(model.counts[model.key(row_of(generic(relation)))] for relation in held)
    return WhenToComplete.FIRST if facts <= axioms else WhenToComplete.LATE


def triggerable_rules(selection: Selection, model: Model) -> list[Rule]:
    """Return the selected rules, without those whose conditions can never match the facts.

    This only serves to speed up planning, which is slow when axioms invent nodes. Without such
    axioms, all the rules are returned. They also are if owl:sameAs links could make more rules
    match.
    """
    rules = selection.rules
    if any(rule.implies_unnamed for rule in rules) and not selection.aliases:
        held = model.holds(atom.relation for rule in rules for atom in rule.atoms)
        live = applicable(rules, held.__contains__)
        # Else a derived link could give a rule the facts that it lacks.
        if not relevant(live, [LINK]):
            return live
    return rules


def fetch_for(task: Task, rules: list[Rule], goals: Goals, selective: bool) -> StoredFacts:
    """Fetch the remote triples that a query may need, and return them with the stored facts.

    `goals` has the query's patterns. With `selective`, the requests are narrowed by the query's
    constants where possible. Otherwise all triples of each needed predicate are fetched.
    """
    from rps.fetching.gather import gather

    task.log.progress("asking the live sources")
    fetcher, budget = task.fetcher(), Budget(task.options.max_size, task.options.max_time)
    program = gather(rules, goals, fetcher, budget, selective=selective)
    how = "from the query's constants outward, steered by:" if program else "whole predicates"
    task.log.step(f"fetched {len(fetcher.triples()):,} triples: {how}")
    shown = (program or [])[:_MOST_SHOWN]
    task.log.step(*(f"  {show_rule(rule, task.theory.prefixes)}" for rule in shown))
    task.log.step(*(f"joined at peer {group}" for group in fetcher.pushed_groups))
    return task.with_fetched()


def fetch_all(task: Task) -> StoredFacts:
    """Return the stored facts plus every triple of the sources that are asked for each query."""
    from rps.fetching.gather import gather_all

    task.log.progress("asking the live sources")
    gather_all(task.fetcher())
    task.log.step(f"fetched {len(task.fetcher().triples()):,} triples: all")
    return task.with_fetched()


def _tell_aliases(task: Task, model: Model, terms: set[Term]) -> bool:
    """Tell the fetcher of remote triples which IRIs are now known to be owl:sameAs `terms`.

    Return whether any of them was new to it, in which case there may be more triples to fetch.
    """
    terms = {TYPE, SAME_AS, *terms}
    named = ([term for term in group if is_iri(term)] for group in groups(model, terms))
    return task.fetcher().learn_aliases({t: group for group in named for t in terms & {*group}})
