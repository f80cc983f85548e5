"""Answers a conjunctive query that is written as rules (DLGP). Its rows have no duplicates."""

from rps.chase import decoding
from rps.chase.fixpoint import chase
from rps.chase.model import Model
from rps.evaluation.display import Display
from rps.integration.caveats import add_caveats
from rps.integration.reasoning import reason, stored_model
from rps.integration.task import Task
from rps.logic.goals import Goals
from rps.pipeline.planning import Answer
from sparql.terms import is_blank


def answer_conjunctive(task: Task, goals: Goals, strategy: str, display: Display) -> Answer:
    chased = None
    if strategy != "rewrite" or task.connections:
        chased = reason(task, goals, selective=strategy != "chase")
    model = chased.model if chased and strategy != "rewrite" else _by_rewriting(task, goals)
    rows = decoding.answers(model, goals.heads[0], display.canonical).rows
    add_caveats(task, goals, chased)
    if not display.stored_blanks:
        rows = [row for row in rows if not any(term and is_blank(term) for term in row)]
    return Answer.of(rows)


def _by_rewriting(task: Task, goals: Goals) -> Model:
    """Rewrite the query as a Datalog program, run it, and return the resulting tables of facts.

    `goals` is the query. The program runs on the loaded data, and on the triples fetched from
    endpoints and databases.
    """
    from rps.pipeline.patterns import rewriter
    from rps.pipeline.surveying import survey_all
    from rps.rewriting.targets import as_datalog, as_ndl

    profile = survey_all(task, goals)
    own = rewriter(task.declared, goals, profile, [])
    profile.has_links |= bool(profile.links and profile.links.pairs)
    rules = as_datalog(own) if profile.has_links else as_ndl(own)
    task.log.warn(*own.warnings)
    task.log.step(f"{'' if profile.has_links else 'nonrecursive '}Datalog: {len(rules):,} clauses")
    chase(model := stored_model(task, task.with_fetched()), rules, None, task.log.progress)
    return model
