"""Evaluates everything above the patterns: their answers go into Oxigraph as tables, and the query reads those."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import pyoxigraph as ox

from sparql.errors import SparqlError
from sparql.results import Answer, Row, Table
from sparql.spelling import Spellings
from sparql.syntax import Query, ServiceCall
from sparql.terms import Term, is_iri, is_variable
from sparql.workspace import Workspace

# Takes the endpoint's IRI, a prologue, a pattern, and whether the call is SILENT.
CallService: TypeAlias = Callable[[str, str, str, bool], Table]


def evaluate(query: Query, tables: Sequence[Table], call: CallService, quads: Sequence[Sequence[Term]] = ()) -> Answer:
    """The answer to `query`, given one table for each of its patterns and the quads that GRAPH reads.

    For DESCRIBE it is the table of the variables to describe.
    """
    if query.bare:
        return bool(tables[0].rows) if query.form == "ASK" else tables[0].project(query.projection or query.variables)
    work = _filled(query, tables, call, quads)
    if query.describe_clause:
        wanted = " ".join(name for name in query.projection or () if is_variable(name)) or "*"
        work.edits.append((query.describe_clause, f"SELECT DISTINCT {wanted} " + "{}" * (not query.has_where)))
    return _answer(work)


def evaluate_on(store: ox.Store, known: Spellings, query: Query, null: str | None) -> Answer:
    """The answer from a store that holds a whole model, with its nulls as IRIs that begin with `null`."""
    work = Workspace(query, store, known)
    for pattern in query.patterns:
        work.edits += pattern.replaced_by(work.match_in_store(pattern, null))
    return _answer(work)


def _answer(work: Workspace) -> Answer:
    query, answer = work.query, work.run(work.text())
    if isinstance(answer, Table) and query.projection is None:
        return answer.project(tuple(name for name in query.variables if name in answer.variables))
    return answer


def solutions(query: Query, tables: Sequence[Table], call: CallService) -> Table:
    """The solutions of the WHERE clause, before grouping, projection and LIMIT."""
    if query.bare or query.body is None:
        return tables[0] if tables else Table((), [()])
    work = _filled(query, tables, call, ())
    found = work.run(f"{query.prologue}SELECT * {work.text(query.body)}")
    assert isinstance(found, Table)
    return found


def _filled(query: Query, tables: Sequence[Table], call: CallService, quads: Sequence[Sequence[Term]]) -> Workspace:
    work = Workspace(query)
    work.add_graphs(quads)
    for pattern, table in zip(query.patterns, tables, strict=True):
        work.edits += pattern.replaced_by(work.add_table(table))
    for service in query.services:
        work.edits.append((service.span, work.add_table(_call(service, work, call))))
    work.unroll_graph_loops()
    return work


def _call(service: ServiceCall, work: Workspace, call: CallService) -> Table:
    query = work.query
    asked = query.prologue, query.text[slice(*service.body)], service.silent
    if is_iri(service.endpoint):
        return call(service.endpoint[1:-1], *asked)
    named = work.run(f"{query.prologue}SELECT DISTINCT {service.endpoint} {{ {work.text(service.before)} }}")
    assert isinstance(named, Table)
    variables = tuple(name for name in query.variables if name != service.endpoint)
    rows: list[Row] = []
    for (endpoint,) in named.rows:
        if endpoint is None or not is_iri(endpoint):
            raise SparqlError(f"{query.source}: bind {service.endpoint} to IRIs before its SERVICE clause")
        rows += [(endpoint, *row) for row in call(endpoint[1:-1], *asked).project(variables).rows]
    return Table((service.endpoint, *variables), rows) if rows else Table((service.endpoint,), [])
