"""Notes and warnings about a query's GRAPH, FROM and OFFSET."""

from rps.integration.task import Task
from rps.logic.goals import needs_of
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import Theory
from sparql.algebra import BGP, Graph, Query, modifiers
from sparql.trees import walk

_AS_STORED = (
    "GRAPH reads the named graphs as stored, so no rule or sameAs link adds to its pattern; "
    "with FROM in its place they do"
)


def reads_graphs(query: Query) -> bool:
    return any(isinstance(node, Graph) for node in walk(query.pattern))


def graph_notes(theory: Theory, query: Query, has_links: bool) -> list[str]:
    """Return a note for the user if a GRAPH pattern may miss inferred triples, or an empty list.

    GRAPH matches only stored triples. The note is due if rules could derive more matches, or if
    there are owl:sameAs links (`has_links`).
    """
    bodies = [node.pattern for node in walk(query.pattern) if isinstance(node, Graph)]
    patterns = [node for body in bodies for node in walk(body) if isinstance(node, BGP)]
    reads = [goal_for(atom) for atom in needs_of(patterns).atoms]
    return [_AS_STORED] if reads and (has_links or relevant(theory.rules, reads)) else []


def note_datasets(task: Task, query: Query, has_links: bool) -> None:
    """Log the notes and warnings about the query's use of GRAPH, FROM and OFFSET."""
    log, is_live = task.log, bool(task.declared.live)
    if reads_graphs(query):
        log.note(*graph_notes(task.theory, query, has_links))
        if is_live:
            log.warn("GRAPH reads the named graphs of the files, and none of a live source")
    if task.dataset and not is_live:
        held = task.stored.graph_names()
        for graph in (*task.dataset.default, *task.dataset.named):
            if graph not in held:
                log.note(
                    f"FROM {graph} adds nothing: no peer has that named graph, and FROM never"
                    " fetches one"
                )
    top = modifiers(query.pattern)
    if top.slice and top.slice.start and not top.order:
        log.note("rows have no fixed order, so the pages of OFFSET may overlap; add ORDER BY")
