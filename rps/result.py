"""Query results as rdflib knows them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import rdflib
import rdflib.query

from rps.errors import public_errors
from sparql import results
from sparql.results import Answer, Table
from sparql.terms import Term, is_blank, is_iri, shorten, split_literal


class Result(rdflib.query.Result):
    """An rdflib result, with `complete`, `warnings`, and `plan`, the steps that were taken."""

    def __init__(
        self, form: str, answer: Answer, warnings: Sequence[str], plan: Sequence[str], prefixes: Mapping[str, str]
    ) -> None:
        super().__init__(form)
        self.warnings = list(warnings)
        self.complete = not warnings
        self.plan = "\n".join(plan)
        self._answer = answer
        self._prefixes = prefixes
        if isinstance(answer, Table):
            self.vars = [rdflib.Variable(name) for name in answer.variables]
        elif isinstance(answer, bool):
            self.askAnswer = answer
        else:
            self.graph = rdflib.Graph()
            for s, p, o in answer:
                self.graph.add((to_rdflib(s), to_rdflib(p), to_rdflib(o)))

    @property
    def bindings(self) -> Any:
        return self._converted

    @bindings.setter
    def bindings(self, value: Any) -> None:
        self._converted = list(value)

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(self._answer, Table):
            return super().__iter__()
        return (rdflib.query.ResultRow(row, self.vars or []) for row in self.bindings)

    def write(self, format: str) -> str:
        """The result as csv, tsv, json or xml; a graph also as nt or turtle. Literals stay as they were written."""
        with public_errors():
            return results.write(self._answer, format, self._prefixes)

    def cells(self) -> list[list[str]]:
        """The rows of a SELECT for people to read, with prefixed names."""
        rows = self._answer.rows if isinstance(self._answer, Table) else []
        return [[shorten(term, self._prefixes) if term else "" for term in row] for row in rows]

    @cached_property
    def _converted(self) -> list[dict[rdflib.Variable, rdflib.term.Identifier]]:
        rows = self._answer.rows if isinstance(self._answer, Table) else []
        return [
            {name: to_rdflib(term) for name, term in zip(self.vars or (), row, strict=True) if term} for row in rows
        ]


def to_rdflib(term: Term) -> rdflib.URIRef | rdflib.BNode | rdflib.Literal:
    if is_iri(term):
        return rdflib.URIRef(term[1:-1])
    if is_blank(term):
        return rdflib.BNode(term[2:])
    value, datatype, language = split_literal(term)
    return rdflib.Literal(value, lang=language, datatype=datatype, normalize=False)
