"""Builds a small graph for one query: only the triples that its result can depend on."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from rps.chase.decoding import facts_of
from rps.chase.model import Model
from rps.engine.facts import StoredFacts
from rps.engine.layout import TRIPLES, empty, union_all
from rps.evaluation.graph import Graph
from rps.integration.demanding import chase_on_demand, demand_program
from rps.integration.following import Chased, Selection, sizes_of
from rps.integration.graphs import fetch_needs, named_graphs
from rps.integration.held_back import held_back
from rps.integration.reasoning import build_model, triggerable_rules
from rps.integration.task import Task
from rps.logic import flow
from rps.logic.demand import sideways_for
from rps.logic.goals import Goal, Goals
from rps.logic.matches import MATCHED, collecting, is_anchored
from rps.logic.planning import plan_graph
from rps.logic.predicates import Guard, Helper
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import LINK, TRIPLE, Atom, Relation, Rule, generic, triple_atom
from rps.logic.unnamed_joins import may_match_unnamed
from rps.logic.walks import walk_paths
from sparql.algebra import BGP, Pattern, Query, join
from sparql.scope import Demand, demand_of, patterns_of, replace_patterns
from sparql.terms import Term, Triple, is_variable


@dataclass(frozen=True)
class Partial:
    """A small graph for one query, with only the triples that its result can depend on.

    On it, `pattern` has the solutions that the query has on all stored and derived triples.
    """

    graph: Graph
    pattern: Pattern
    answers: Mapping[Goal, str]  # a SELECT for each goal of the pattern
    chased: Chased
    held: list[Rule]  # the mappings that a peer's blank node would have crossed


class _Unfit(Exception):
    """Raised if deriving only what a query asks about would lose answers, or save nothing."""


def partial_graph(task: Task, query: Query, needs: Goals, *, quads: bool) -> Partial | None:
    """Build a small graph for `query`, by deriving only the triples that the query can use.

    Return None if that could lose answers, or would save no work. `needs` has a rule for each basic
    graph pattern of the query, with that pattern as its body. If `quads` is true, the named graphs
    are included too.
    """
    theory = relevant(task.theory.rules, [*map(goal_for, needs.atoms), LINK], counting=True)
    sizes = task.earlier.memo.get(task.stored, "sizes", None, partial(sizes_of, task.stored))
    sideways = sideways_for([*walk_paths(needs.rules, needs.paths), *theory], sizes)
    goals = {
        triple: goal
        for triple, goal in _with_unread_ends(query)
        if triple_atom(*triple).relation in sideways.growing
    }
    heads = {t: Atom(Helper(f"read{i}"), goal.answers) for i, (t, goal) in enumerate(goals.items())}
    wanted = collecting(needs, {triple_atom(*t): head for t, head in heads.items()}, sideways)
    asking = [*wanted, *_stand_ins(task.stored, theory, heads)]
    try:
        chased = _chase(task, query, needs, asking, [rule.head[0].relation for rule in wanted])
    except _Unfit:
        return None
    model = chased.model
    facts = {goals[triple]: facts_of(model, head) for triple, head in heads.items()}
    graph = _graph(model, facts, named_graphs(task) if quads else None)
    ends = f", and one end of {len(goals)} of its patterns" if goals else ""
    task.log.step(f"the query can use {graph.size:,} triples{ends}")
    answers = {goal: graph.answers(select, len(goal.answers)) for goal, select in facts.items()}
    pattern = replace_patterns(query.pattern, Demand(), lambda bgp, _: _with_goals(bgp, goals))
    return Partial(graph, pattern, answers, chased, held_back(model.extended(), chased.plan.rules))


def _chase(
    task: Task, query: Query, needs: Goals, asking: list[Rule], wanted: list[Relation]
) -> Chased:
    """Apply the rules to derive only the facts that the query needs.

    Raise `_Unfit` if that could lose answers, or would save no work. `needs` has the query's
    patterns as rule bodies. `asking` has extra rules that record the matches of those patterns,
    under the predicates listed in `wanted`.
    """
    own = {rule.head[0].relation for rule in (*walk_paths(needs.rules, needs.paths), *asking)}

    def select(every: list[Rule]) -> list[Rule]:
        return relevant(every, [*wanted, *needs.relations, LINK], counting=True)

    def chase(model: Model, selection: Selection) -> Chased:
        querying = [rule for rule in selection.rules if rule.head[0].relation in own]
        others = [rule for rule in selection.rules if rule.head[0].relation not in own]
        live = triggerable_rules(replace(selection, rules=others), model)
        if may_match_unnamed(query, replace(selection, rules=live).places):
            raise _Unfit
        plan = plan_graph(live, [], task.options.max_time)
        program = demand_program(task, model, replace(plan, rules=[*plan.rules, *querying]), wanted)
        if plan.is_partial or not program or not (program.saves or is_anchored(needs)):
            raise _Unfit
        return chase_on_demand(task, model, selection, program)

    every = task.rules_for(replace(needs, rules=[*needs.rules, *asking]))
    fetch = partial(fetch_needs, task, needs=needs, selective=True)
    return build_model(task, every, select, fetch, chase)


def _with_unread_ends(query: Query) -> Iterator[tuple[Triple, Goal]]:
    """Yield the triple patterns that have an unused variable, each with its projection.

    The projection is a `Goal`: the same pattern, returning only the variables that the query uses.
    In `SELECT DISTINCT ?x { ?x :p ?y }`, ?y is unused, so it is enough to derive the values of ?x.
    """
    patterns, read = patterns_of(query.pattern, demand_of(query)), set[Term]()
    for bgp, demand in patterns:
        uses = Counter(term for triple in bgp.triples for term in triple)
        read.update(term for term in uses if uses[term] > 1 or demand.duplicates)
        read.update(demand.variables.intersection(uses))
        read.update(end for path in bgp.paths for end in path[::2])
    for triple in (triple for bgp, _ in patterns for triple in bgp.triples):
        names = BGP((triple,)).variables
        if not read.issuperset(names) and triple_atom(*triple).predicate != TRIPLE:
            yield triple, Goal((triple,), answers=tuple(name for name in names if name in read))


def _stand_ins(
    stored: StoredFacts, theory: list[Rule], heads: Mapping[Triple, Atom]
) -> Iterator[Rule]:
    """Yield a rule for each triple pattern in `heads`, which projects away its unused variables.

    `heads` maps each pattern to its rule's head. For `?x :p ?y` with ?y unused, the rule derives
    `read0(?x)` from `?x :p ?y`. If the stored facts or the rules in `theory` could put a literal in
    the subject, the rule also checks that the subject is not a literal.
    """
    is_rdf = not stored.widths and not any(
        one.content for one in stored.inputs if isinstance(one.content, list)
    )
    literals = flow.literals(theory, lambda position: bool(position[1]) or not is_rdf)
    for triple, head in heads.items():
        atom, subject = triple_atom(*triple), triple[0]
        is_doubtful = not is_variable(subject) or literals.reaches(subject, [atom])
        yield Rule((atom, *[Atom(Guard.NODE, (subject,))] * is_doubtful), (head,))


def _with_goals(bgp: BGP, goals: Mapping[Triple, Goal]) -> Pattern:
    rest = replace(bgp, triples=tuple(triple for triple in bgp.triples if triple not in goals))
    return join([rest, *(goals[triple] for triple in bgp.triples if triple in goals)])


def _graph(model: Model, facts: Mapping[Goal, str | None], quads: str | None) -> Graph:
    """Build a graph of only those triples that the query's patterns matched.

    `model` holds the stored and derived facts, including these matches. The graph's dictionary of
    terms also covers the ids in two other places: the SQL SELECTs in `facts`, which give the rows
    of subpatterns answered beforehand, and the table `quads`, which holds the named graphs.
    """
    triples = f"({facts_of(model, generic(MATCHED)) or empty(TRIPLES, 'r')}) matched"
    tables = [(triples, 3), *([(quads, 4)] if quads else [])]
    tables += [(f"({select}) g", len(goal.answers)) for goal, select in facts.items() if select]
    ids = [f"SELECT c{i} AS id FROM {table}" for table, width in tables for i in range(width)]
    return Graph(model.engine, triples, "same" if model.has_groups else None, quads, union_all(ids))
