"""The `rewrite` strategy: turns a query into one that needs no rules, and runs it on the data."""

from rps.evaluation.display import Display
from rps.integration.caveats import add_caveats
from rps.integration.graphs import stored_graph
from rps.integration.reasoning import reason
from rps.integration.task import Task
from rps.pipeline.datasets import note_datasets, reads_graphs
from rps.pipeline.made_nodes import LosesSolutions
from rps.pipeline.needs import triples_needed
from rps.pipeline.patterns import Setting, rewrite_patterns, with_pattern
from rps.pipeline.planning import Answer
from rps.pipeline.solving import evaluated
from rps.pipeline.surveying import survey_all
from sparql.algebra import Query
from sparql.printer import print_query
from sparql.scope import demand_of


def by_rewriting(task: Task, query: Query, display: Display) -> Answer | None:
    """Answer the query by rewriting it to one that needs no rules, and running that on the data.

    Return None if the rewritten query could give a different result. It may lose solutions, or fail
    to recognise blank nodes that mappings create, or fail to recognise two IRIs as the same entity.
    """
    needs, log = triples_needed(query, display), task.log
    chased = reason(task, needs) if task.connections else None  # also fetches the live triples
    setting = Setting(task.declared, survey_all(task, needs))
    try:
        rewritten = rewrite_patterns(setting, query, demand_of(query), display.made_nodes)
    except LosesSolutions as refusal:
        log.step(f"no rewriting: {refusal}")
        return None
    if (display.canonical and rewritten.follows_links) or rewritten.notes:
        log.step("no rewriting: it could not tell which rows stand for made nodes or aliases")
        return None
    query = with_pattern(query, rewritten)
    log.step(f"rewriting:\n{print_query(query)}")
    note_datasets(task, query, rewritten.follows_links)
    add_caveats(task, needs, chased)
    log.warn(*rewritten.warnings)
    graph = stored_graph(task, quads=reads_graphs(query))
    return Answer(evaluated(task, query, display, graph, {}))
