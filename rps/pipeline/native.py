"""Rewrites a query into the SQL of a system's only peer, which is a database."""

from rps.errors import NotRewritable
from rps.integration.caveats import add_caveats
from rps.integration.task import Task
from rps.logic.goals import Goals
from rps.logic.relevance import relevant
from rps.logic.rules import LINK
from rps.pipeline.needs import needs_of_part
from rps.pipeline.question import Question, normalised
from rps.pipeline.rewrite import Rewriting
from rps.pipeline.unfolding import unfold
from sparql.algebra import Slice
from sparql.scope import demand_of

_HEADING = """\
-- Each cell is an IRI's text or a literal's lexical form. NULL means unbound.
-- Written for the database's keys and values as they are now.
"""


def for_the_database(task: Task, question: Question) -> Rewriting:
    """Return SQL whose rows are the query's answers. That of an ASK has a row if it is true."""
    query, (connection,) = normalised(question.query), task.connections
    if question.rules is not None or query.form not in ("SELECT", "ASK") or query.dataset:
        raise NotRewritable("--to sql for a database takes a SPARQL SELECT or ASK with no FROM")
    pattern = Slice(query.pattern, 0, 1) if query.form == "ASK" else query.pattern
    needs = needs_of_part(pattern)
    if unfolded := unfold(task, pattern, demand_of(query), needs):
        task.log.include(unfolded.log)
        pattern = unfolded.pattern
    elif not _reads_nothing(task, needs):
        raise NotRewritable(
            "the rules, links or facts that this query reads cannot be unfolded into one"
            " statement; use `rps query`"
        )
    text = connection.as_sql(pattern)
    add_caveats(task, needs)
    task.log.insist(task.options.strict)
    return Rewriting(f"{_HEADING}{text};\n", "sql", task.log.warnings, task.log.notes)


def _reads_nothing(task: Task, needs: Goals) -> bool:
    """Return whether no rule and no data has a class or property that the query reads."""
    fetcher, relations = task.fetcher(), [*(atom.relation for atom in needs.atoms), LINK]
    fetcher.probe(relations)
    return not any(map(fetcher.size, relations)) and not relevant(task.theory.rules, relations)
