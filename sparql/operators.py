"""Evaluates everything above the patterns: their answers go into Oxigraph as tables, and the query reads those."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import pyoxigraph as ox

from sparql import oxigraph
from sparql.errors import SparqlError
from sparql.paths import show_path
from sparql.results import Answer, Row, Table
from sparql.spelling import FUNCTION, Spellings, unseal_answer
from sparql.syntax import Pattern, Query, ServiceCall, Span
from sparql.terms import Term, is_iri, is_variable

# Takes the endpoint's IRI, a prologue, a pattern, and whether the call is SILENT.
CallService: TypeAlias = Callable[[str, str, str, bool], Table]
_LABEL = "_:rps-label-"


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
    answer = work.run(work.text())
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


def _filled(query: Query, tables: Sequence[Table], call: CallService, quads: Sequence[Sequence[Term]]) -> "_Workspace":
    work = _Workspace(query)
    work.add_graphs(quads)
    for pattern, table in zip(query.patterns, tables, strict=True):
        work.edits += pattern.replaced_by(work.add_table(table))
    for service in query.services:
        work.edits.append((service.span, work.add_table(_call(service, work, call))))
    work.unroll_graph_loops()
    return work


class _Workspace:
    def __init__(self, query: Query) -> None:
        self.query = query
        self.edits = list(query.repairs)
        self._store = ox.Store()
        self._spellings = Spellings()
        self._spellings.learn(term for _, term in query.constants)
        self._tables = 0
        for start, end in query.concatenations:  # Oxigraph would keep a common language tag
            self.edits += [(Span(start, start), "STR("), (Span(end, end), ")")]

    def add_table(self, table: Table) -> str:
        """Store the rows, one node for each, and return the group pattern that reads them back."""
        self._spellings.learn(term for row in table.rows for term in row)
        by_bound: dict[tuple[int, ...], list[Row]] = {}
        for row in table.rows:
            by_bound.setdefault(tuple(i for i, term in enumerate(row) if term), []).append(row)
        shapes = by_bound or {tuple(range(len(table.variables))): []}
        return "{" + " UNION ".join(self._add_rows(table.variables, *shape) for shape in shapes.items()) + "}"

    def _add_rows(self, variables: tuple[Term, ...], bound: tuple[int, ...], rows: list[Row]) -> str:
        self._tables += 1
        name, protect = f"urn:rps:table:{self._tables}", self._spellings.protect
        if not bound:
            oxigraph.load(self._store, ((f"<{name}:{n}>", f"<{name}>", f"<{name}>") for n in range(len(rows))))
            return f"{{ [] <{name}> <{name}> }}"
        cells = ((f"<{name}:{n}>", f"<{name}#{i}>", protect(row[i] or "")) for n, row in enumerate(rows) for i in bound)
        oxigraph.load(self._store, cells)
        return "{ [] " + " ; ".join(f"<{name}#{i}> {variables[i]}" for i in bound) + " }"

    def add_graphs(self, quads: Sequence[Sequence[Term]]) -> None:
        self._spellings.learn(quad[2] for quad in quads)
        oxigraph.load(self._store, (map(self._spellings.protect, quad) for quad in quads))
        for pattern in self.query.graph_patterns:
            self.edits += pattern.replaced_by(self._protected(pattern))

    def unroll_graph_loops(self) -> None:
        """Under GRAPH ?g, Oxigraph runs subqueries, VALUES and MINUS once for all graphs, and SPARQL once for each."""
        for span, variable, body in self.query.graph_loops:
            names, text = sorted(map(str, self._store.named_graphs())), self.text(body)
            if not all(map(is_iri, names)):
                raise SparqlError(f"{self.query.source}: operators under GRAPH {variable} need graphs named by IRIs")
            cases = [
                f"{{ GRAPH {name} {text.replace(_LABEL, f'{_LABEL}{i}-')} VALUES {variable} {{ {name} }} }}"
                for i, name in enumerate(names)
            ]
            self.edits.append((span, "{" + " UNION ".join([*cases, f"{{ VALUES {variable} {{}} }}"]) + "}"))

    def _protected(self, pattern: Pattern) -> str:
        self._spellings.learn(triple[2] for triple in pattern.triples)
        terms = (term for triple in pattern.triples for term in (*triple, "."))
        words = (self._spellings.protect(t) if isinstance(t, str) else show_path(t, str) for t in terms)
        return " ".join(_LABEL + word[2:] if word.startswith("_:") else word for word in words)

    def text(self, within: Span | None = None) -> str:
        query, edits = self.query, list(self.edits)
        if self._spellings:
            edits += [(span, self._spellings.protect(term)) for span, term in query.constants]
            edits += [(span, f"(<{FUNCTION}value>({query.text[slice(*span)]}))") for span in query.operands]
            edits += [(span, f"<{FUNCTION}datatype>") for span in query.datatype_calls]
            for start, end in query.choices:
                edits += [(Span(start, start), f"<{FUNCTION}written>("), (Span(end, end), ")")]
        return query.edited(edits, within)

    def run(self, text: str) -> Answer:
        try:
            answer = oxigraph.run(self._store, text, self.query.given_base, self._spellings.functions)
        except (SyntaxError, RuntimeError) as error:
            raise SparqlError(f"{self.query.source}: the query cannot be evaluated: {error}") from None
        return unseal_answer(answer) if self._spellings else answer


def _call(service: ServiceCall, work: _Workspace, call: CallService) -> Table:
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
