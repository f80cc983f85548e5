"""Query results as rdflib knows them."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import Any

import rdflib
import rdflib.query

from rps.garbage import no_collection
from rps.stream import Stream
from sparql.terms import (
    Row,
    Term,
    blank_label,
    iri_text,
    is_blank,
    is_iri,
    split_literal,
    variable_name,
)

Node = rdflib.URIRef | rdflib.BNode | rdflib.Literal
_BATCH = 50_000  # rows


class Result(rdflib.query.Result):
    """An rdflib result, with `complete`, `warnings`, `notes`, and the steps taken in `plan`."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream.type)
        with no_collection():
            self._rows = list(chain.from_iterable(stream.batches()))
        self._variables, self._prefixes = stream.variables, stream.prefixes
        self.warnings, self.complete = stream.warnings, stream.complete
        self.notes, self.plan = stream.notes, stream.plan
        if self.type == "SELECT":
            self.vars = list(map(rdflib.Variable, stream.variables))
        elif self.type == "ASK":
            self.askAnswer = bool(self._rows)
        else:
            self.graph = rdflib.Graph()
            self.graph.addN((s, p, o, self.graph) for s, p, o in _converted(self._rows))

    @property
    def bindings(self) -> Any:
        return self._bindings_given

    @bindings.setter
    def bindings(self, value: Any) -> None:
        self._bindings_given = list(value)

    def __len__(self) -> int:
        return len(self._rows) if self._is_as_evaluated else super().__len__()

    def __iter__(self) -> Iterator[Any]:
        if self.type != "SELECT":
            return super().__iter__()
        if not self._is_as_evaluated:
            return (rdflib.query.ResultRow(row, self.vars or []) for row in self.bindings)
        return self._result_rows()

    def write(self, format: str) -> str:
        """The result as csv, tsv, json or xml; a graph also as nt or turtle.

        Literals stay as they were written.
        """
        return "".join(self._stream().write(format))

    def cells(self) -> list[list[str]]:
        """The rows of a SELECT for people to read, with prefixed names."""
        if self.type != "SELECT":
            return []
        return [row for batch in self._stream().cells() for row in batch]

    @property
    def _is_as_evaluated(self) -> bool:
        return self.type == "SELECT" and "_bindings_given" not in self.__dict__

    def _stream(self) -> Stream:
        batches = iter([self._rows] if self._rows else [])
        return Stream(self.type, self._variables, batches, (), (), (), self._prefixes)

    def _result_rows(self) -> Iterator[rdflib.query.ResultRow]:
        make = partial(tuple.__new__, _row_type(self._variables))
        for start in range(0, len(self._rows), _BATCH):
            with no_collection():
                batch = list(map(make, _converted(self._rows[start : start + _BATCH])))
            yield from batch

    @cached_property
    def _bindings_given(self) -> list[dict[rdflib.Variable, Node]]:
        rows = _converted(self._rows) if self.type == "SELECT" else ()
        pairs = (zip(self.vars or (), row, strict=True) for row in rows)
        return [{name: node for name, node in row if node is not None} for row in pairs]


def to_rdflib(term: Term) -> Node:
    if is_iri(term):
        return str.__new__(rdflib.URIRef, iri_text(term))  # it has been checked
    if is_blank(term):
        return rdflib.BNode(blank_label(term))
    value, datatype, language = split_literal(term)
    return rdflib.Literal(value, lang=language, datatype=datatype, normalize=False)


@lru_cache(1 << 16)
def _cell(term: Term | None) -> Node | None:
    return None if term is None else to_rdflib(term)


def _converted(rows: Sequence[Row]) -> Iterator[tuple[Any, ...]]:
    columns = [map(_cell, terms) for terms in zip(*rows, strict=True)]
    return zip(*columns, strict=True) if columns else iter([()] * len(rows))


@lru_cache(256)
def _row_type(variables: tuple[Term, ...]) -> type[rdflib.query.ResultRow]:
    """rdflib's own constructor would build the labels anew for each row."""
    labels = {variable_name(variable): i for i, variable in enumerate(variables)}
    return type("ResultRow", (rdflib.query.ResultRow,), {"labels": labels})
