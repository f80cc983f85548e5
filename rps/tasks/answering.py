"""Answers one query: certain answers for each pattern, then SPARQL's operators over them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyoxigraph as ox

from rps.chase import decoding, lookup
from rps.chase.fixpoint import chase
from rps.chase.model import Model
from rps.chase.sources import named_graphs
from rps.logic.goals import Goals, goals_of
from rps.logic.rules import LINK
from rps.tasks.question import Question
from rps.tasks.reasoning import Run, reason
from rps.tasks.services import call_service
from sparql import operators, oxigraph
from sparql.results import Answer, Table
from sparql.spelling import seal, unseal_answer
from sparql.syntax import Pattern, Query
from sparql.terms import Term, Triple, is_blank, is_iri, is_variable

STRATEGIES = ("auto", "chase", "rewrite")

Solve = Callable[[Goals], list[Table]]


def answer(run: Run, question: Question, strategy: str, *, canonical: bool) -> Answer:
    if strategy == "rewrite":
        solve: Solve = partial(_by_rewriting, run, canonical=canonical, conjunctive=question.rules is not None)
    else:
        solve = partial(_by_chase, run, canonical=canonical, selective=strategy == "auto")
    query, goals = question.query, question.goals()
    tables = solve(goals) if goals.heads else []
    quads = _quads(run) if query.uses_graph else []
    result = operators.evaluate(query, tables, partial(call_service, run), quads)
    return _describe(run, query, result, solve) if query.form == "DESCRIBE" else result


def without_blanks(result: Answer) -> Answer:
    """Drop the rows, or the triples, with a blank node of a peer. Those of a CONSTRUCT template stay."""
    if isinstance(result, Table):
        return Table(result.variables, [row for row in result.rows if not any(term and is_blank(term) for term in row)])
    if isinstance(result, bool):
        return result
    return [
        triple for triple in result if not any(is_blank(term) and ("_" in term[2:] or "x" in term) for term in triple)
    ]


def _by_chase(run: Run, goals: Goals, *, canonical: bool, selective: bool) -> list[Table]:
    model = reason(run, goals, selective=selective)
    return [decoding.answers(model, head, canonical) for head in goals.heads]


def _by_rewriting(run: Run, goals: Goals, *, canonical: bool, conjunctive: bool) -> list[Table]:
    """A conjunctive query runs as nonrecursive Datalog on the SQL engine, and SPARQL as SPARQL on Oxigraph."""
    from rps.tasks.rewrite import rewriter
    from rps.tasks.surveying import survey
    from sparql.compiler import Printer

    if run.data.remotes:
        reason(run, goals)
    profile = survey(run, goals, prune=True, endpoints=False)
    own = rewriter(run.data, goals, profile, [])
    if conjunctive and not profile.has_links:
        rules = own.ndl()
        run.steps.append(f"nonrecursive Datalog: {len(rules):,} clauses")
        chase(model := Model(run.store), rules, None, run.data.progress)
        return [decoding.answers(model, head, canonical) for head in goals.heads]
    formulas, store, tables = own.formulas(), ox.Store(), []
    oxigraph.load(store, ((s, p, seal(o)) for _, (s, p, o) in lookup.stored_rows(run.store, "triple")))
    for head, formula in zip(goals.heads, formulas, strict=True):
        body = "\n".join(Printer(seal, head.args).group(formula))
        run.steps.append(f"rewriting:\n{body}")
        found = unseal_answer(
            oxigraph.run(store, f"SELECT DISTINCT {' '.join(head.args)} {{{body}}}" if head.args else f"ASK {{{body}}}")
        )
        tables.append(found if isinstance(found, Table) else Table((), [()] * bool(found)))
    if not canonical:
        return tables
    first = {term: group[0] for group in lookup.groups(reason(run, Goals(), fetch=False)) for term in group}
    return [
        replace(t, rows=list(dict.fromkeys(tuple(first.get(x or "", x) for x in row) for row in t.rows)))
        for t in tables
    ]


def _quads(run: Run) -> Sequence[Sequence[Term]]:
    if run.data.theory.rules or run.data.remotes or LINK in lookup.relations(run.store):
        run.warnings.append(
            "GRAPH reads the named graphs of the files as stored: no endpoint, rule or sameAs link applies"
        )
    return list(named_graphs(run.data.sources))


def _describe(run: Run, query: Query, bound: Answer, solve: Solve) -> list[Triple]:
    """The entailed triples that have one of the resources as their subject."""
    assert isinstance(bound, Table)
    named = [term for term in query.projection or () if not is_variable(term)]
    wanted = bound.rows if query.projection is None or any(map(is_variable, query.projection)) else []
    resources = {term for row in (named, *wanted) for term in row if term and (is_iri(term) or is_blank(term))}
    if run.data.remotes and any(map(is_blank, resources)):
        run.warnings.append("DESCRIBE leaves out the blank nodes of endpoints, which cannot be asked about")
    pattern = Pattern([("?s", "?p", "?o")], ("?s", "?p", "?o"), values={"?s": sorted(resources)})
    (table,) = solve(goals_of([pattern])) if resources else [Table((), [])]
    return [(s, p, o) for s, p, o in table.rows if s in resources and p and is_iri(p) and s and o]
