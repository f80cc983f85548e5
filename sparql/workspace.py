"""Hands a query to Oxigraph with its patterns replaced, and its literals kept as they were written."""

from collections.abc import Mapping, Sequence

import pyoxigraph as ox

from sparql import oxigraph
from sparql.errors import SparqlError
from sparql.paths import show_path
from sparql.results import Answer, Row, Table
from sparql.spelling import FUNCTION, Spellings, unseal_answer
from sparql.syntax import Pattern, Query, Span
from sparql.terms import Term, is_iri

_LABEL = "_:rps-label-"


class Workspace:
    """A store, and the edits that make a query read its patterns' answers from it."""

    def __init__(self, query: Query, store: ox.Store | None = None, known: Spellings | None = None) -> None:
        self.query = query
        self.edits = list(query.repairs)
        self._store = ox.Store() if store is None else store
        self._spellings = Spellings(known)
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
            self.edits += pattern.replaced_by(self._protected(pattern, {}))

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

    def match_in_store(self, pattern: Pattern, null: str | None) -> str:
        """A group that gives each answer once, and none with an IRI that begins with `null`."""
        self._tables += 1
        hidden = {name: f"?rps_{self._tables}_{name[1:]}" for name in pattern.variables if name not in pattern.kept}
        tests = (f' FILTER (!isIRI({name}) || !STRSTARTS(STR({name}), "{null}"))' for name in pattern.kept if null)
        group = f"{{ {self._protected(pattern, hidden)}{''.join(tests)} }}"
        if not pattern.has_existentials:
            return group
        return (
            f"{{ SELECT DISTINCT {' '.join(pattern.kept)} {group} }}"
            if pattern.kept
            else f"{{ FILTER EXISTS {group} }}"
        )

    def _protected(self, pattern: Pattern, names: Mapping[Term, Term]) -> str:
        self._spellings.learn(triple[2] for triple in pattern.triples)
        terms = (term for triple in pattern.triples for term in (*triple, "."))
        words = (self._spellings.protect(names.get(t, t)) if isinstance(t, str) else show_path(t, str) for t in terms)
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
