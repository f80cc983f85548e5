"""Rewrites a query into the SQL of a database that is the system's only peer."""

from rps.errors import NotRewritable
from rps.integration.caveats import add_caveats
from rps.integration.task import Task
from rps.logic.goals import Goals
from rps.logic.relevance import relevant
from rps.logic.rules import LINK
from rps.pipeline.needs import needs_of_part
from rps.pipeline.question import Question, normalised, rows_asked
from rps.pipeline.rewrite import Rewriting
from rps.pipeline.unfolding import unfold
from rps.sources.source import MustLoad
from sparql.scope import demand_of

_HEADING = """\
-- Each cell is an IRI's text or a literal's lexical form. NULL means unbound.
-- Written for the database's keys and values as they are now.
"""


def in_own_sql(task: Task, question: Question) -> Rewriting:
    """Return SQL in the database's dialect whose rows are the query's answers.

    The SQL for an ASK has a row if the answer is true. Raise NotRewritable if no SQL is exact.
    """
    try:
        text = _statement(task, question)
    except MustLoad as refusal:
        raise NotRewritable(f"peer '{refusal.name}': {refusal.cause}; use `rps query`") from None
    task.log.insist(task.options.strict)
    return Rewriting(f"{_HEADING}{text};\n", "sql", task.log.warnings, task.log.notes)


def _statement(task: Task, question: Question) -> str:
    query, (connection,) = normalised(question.query), task.connections
    if question.rules is not None or query.form not in ("SELECT", "ASK") or query.dataset:
        raise NotRewritable("--to sql for a database takes a SPARQL SELECT or ASK with no FROM")
    pattern = rows_asked(query)
    needs = needs_of_part(pattern)
    if unfolded := unfold(task, pattern, demand_of(query), needs):
        task.log.include(unfolded.log)
        pattern = unfolded.pattern
    elif not _reads_nothing(task, needs):
        raise NotRewritable(
            "the rules, links or facts that this query reads cannot be unfolded into one"
            " statement; use `rps query`"
        )
    add_caveats(task, needs)
    return connection.as_sql(pattern)


def _reads_nothing(task: Task, needs: Goals) -> bool:
    """Return whether the query's classes and properties, and owl:sameAs, all have no triples.

    That is so if no peer has data for them and no rule derives any. `needs` has the query's
    patterns.
    """
    fetcher, relations = task.fetcher(), [*(atom.relation for atom in needs.atoms), LINK]
    fetcher.probe(relations)
    return not any(map(fetcher.size, relations)) and not relevant(task.theory.rules, relations)
