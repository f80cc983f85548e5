"""Answers one query: by one source if that can answer all of it, and otherwise with `by_plan`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rps.evaluation.display import Display
from rps.formats.expectations import case_notes, function_warnings
from rps.integration.connections import call_services
from rps.integration.graphs import affordable_graph, build_graph
from rps.integration.task import Task
from rps.pipeline.by_one_source import by_one_source
from rps.pipeline.datasets import reads_graphs
from rps.pipeline.limiting import narrow
from rps.pipeline.needs import triples_needed
from rps.pipeline.planning import Answer, Pass, Planning, Solved, selecting
from rps.pipeline.pushing import push_down
from rps.pipeline.pushing_whole import on_first_rows
from rps.pipeline.question import Question, normalised
from rps.pipeline.sifting import sift
from rps.pipeline.solving import (
    by_chase,
    by_chase_if_cheap,
    by_chase_on_demand,
    of_solved,
    on_graph,
)
from rps.pipeline.staging import stage
from sparql.algebra import BGP, Join, Pattern, Project, Query, Values
from sparql.terms import Row, is_blank, is_literal
from sparql.trees import walk

STRATEGIES = ("auto", "chase", "rewrite")

# Each pass leaves less to be fetched and chased.
PASSES: tuple[Pass, ...] = (on_first_rows, push_down, narrow, stage, sift)


def answer(task: Task, question: Question, strategy: str, display: Display) -> Answer:
    """Answer a query. The result has a SELECT's rows, or a CONSTRUCT's or DESCRIBE's triples.

    An ASK gives one empty row if it is true, and otherwise none.
    """
    if question.rules is not None:
        from rps.pipeline.conjunctive import answer_conjunctive

        return answer_conjunctive(task, question.goals(), strategy, display)
    if strategy == "auto" and (whole := by_one_source(task, question.query, display)):
        return whole
    task.log.warn(*function_warnings(question.query))
    task.log.note(*case_notes(question.query))
    if question.query.form == "DESCRIBE":
        return _description(task, question.query, strategy, display)
    return evaluate(task, question.query, display, strategy)


def evaluate(
    task: Task,
    query: Query,
    display: Display,
    strategy: str = "auto",
    passes: Sequence[Pass] = PASSES,
) -> Answer:
    """Return the rows of a SPARQL query that follow from the data and the rules.

    These are its certain answers (Dimartino, Definition 3.2).
    """
    query = _with_services_called(task, normalised(query), strategy, display)
    if task.connections and not (
        task.earlier.wants_whole or display.canonical or _reads_triples(query)
    ):
        # No peer is asked, and so the graph must not be kept for later queries.
        return Answer(by_chase(task.asking([], None), query, display).batches)
    if strategy == "rewrite":
        from rps.pipeline.by_rewriting import by_rewriting

        return by_rewriting(task, query, display) or by_chase(task, query, display)
    if strategy == "chase":
        return by_chase(task, query, display)
    return by_plan(task, query, display, passes)


def by_plan(
    task: Task, query: Query, display: Display, passes: Sequence[Pass], done: int = 0
) -> Answer:
    """Answer the query exactly, while fetching and deriving as few triples as possible.

    Each of `passes` simplifies the query in turn. The first `done` have been applied already.
    """
    # Reuse the graph of an earlier query, or chase all the loaded data so that later queries can
    # reuse the result.
    if not done and (answer := by_chase_if_cheap(task, query, display)):
        return answer

    # Unfold and push down, narrow, stage and sift.
    for number, apply in enumerate(passes[done:], done + 1):
        rest = partial(by_plan, passes=passes, done=number)
        query = apply(Planning(task, display, partial(evaluate, passes=passes), rest), query)
        if isinstance(query.pattern, Solved):
            return of_solved(task, query)

    # Fetch what a proof could use. These triples are chosen for this query, so all are worth
    # chasing.
    needs, quads = triples_needed(query, display), reads_graphs(query)
    if task.connections and (graph := affordable_graph(task, needs, quads=quads)):
        return on_graph(task, query, display, needs, graph)

    # Chase only for the values that the query asks about. If that is not exact, chase for all.
    if answer := by_chase_on_demand(task, query, display, needs):
        return answer
    return on_graph(task, query, display, needs, build_graph(task, needs, quads=quads))


def _reads_triples(query: Query) -> bool:
    patterns = (node for node in walk(query.pattern) if isinstance(node, BGP))
    return reads_graphs(query) or any(bgp.triples or bgp.paths for bgp in patterns)


def _with_services_called(task: Task, query: Query, strategy: str, display: Display) -> Query:
    def solve(pattern: Pattern) -> list[Row]:
        return evaluate(task, selecting(query, pattern), display, strategy).rows()

    pattern = call_services(task.declared, task.log, task.deadline, query.pattern, solve)
    return replace(query, pattern=pattern)


def _description(task: Task, query: Query, strategy: str, display: Display) -> Answer:
    """Return the entailed triples that have one of the described resources as their subject."""
    resources = set(query.described)
    for name in query.pattern.variables:
        column = selecting(query, Project(query.pattern, (name,)))
        rows = evaluate(task, column, display, strategy).rows()
        resources.update(term for (term,) in rows if term)
    subjects = sorted(term for term in resources if not is_literal(term))
    if task.connections and any(map(is_blank, subjects)):
        task.log.warn(
            "DESCRIBE leaves out the blank nodes of live sources, which cannot be asked about"
        )
    triple = ("?subject", "?predicate", "?object")
    about = Join((Values(triple[:1], tuple((term,) for term in subjects)), BGP((triple,))))
    construct = replace(query, form="CONSTRUCT", pattern=Project(about, triple), template=(triple,))
    return evaluate(task, construct, display, strategy)
