"""Query results that implement rdflib's `Result` interface."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import Any

import rdflib
import rdflib.query

from rps.api.nodes import Node, Nodes
from rps.api.stream import Stream
from rps.base.garbage import no_collection
from rps.base.log import Log
from rps.errors import InputError
from sparql import html
from sparql.terms import XSD, Row, Term, variable_name

_BATCH = 50_000  # rows
_SHOWN = 30  # rows, in a notebook


class Result(rdflib.query.Result):
    """The result of a query, with all its rows in memory, usable as an rdflib `Result`.

    It adds the messages `warnings` and `notes`, the flag `complete` (true if there is no warning),
    and `plan`, which lists the steps taken to answer the query.
    """

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream.type)
        with no_collection():
            self._rows = list(chain.from_iterable(stream.batches()))
        self._variables, self._prefixes = stream.variables, stream.prefixes
        self.warnings, self.complete = stream.warnings, stream.complete
        self._nodes = Nodes(stream.origin)
        self.notes, self.plan = stream.notes, stream.plan
        if self.type == "SELECT":
            self.vars = list(map(rdflib.Variable, stream.variables))
        elif self.type == "ASK":
            self.askAnswer = bool(self._rows)
        else:
            self.graph = rdflib.Graph()
            self.graph.addN((s, p, o, self.graph) for s, p, o in self._nodes.rows(self._rows))

    def __getattr__(self, name: str) -> Any:
        if "type" not in vars(self):  # rdflib would recurse on `copy`'s or `pickle`'s empty object
            raise AttributeError(name)
        return super().__getattr__(name)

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
        """Return the result as text: csv, tsv, json or xml, and for a graph also nt or turtle.

        Literals keep their lexical forms.
        """
        return "".join(self._stream(self._rows).write(format))

    def cells(self) -> list[list[str]]:
        """Return the rows of a SELECT for people to read, with prefixed names."""
        if self.type != "SELECT":
            return []
        return [row for batch in self._stream(self._rows).cells() for row in batch]

    def to_arrow(self) -> Any:
        """Return a `pyarrow.Table`. Numbers, booleans, dates and timestamps get Arrow's types."""
        try:
            from rps.api.frames import to_arrow
        except ModuleNotFoundError as error:
            raise _lacking(error) from None
        if self.type == "ASK":
            return to_arrow(
                ["answer"], [(f'"{str(self.askAnswer).lower()}"^^<{XSD}boolean>',)], str
            )
        with no_collection():
            return to_arrow(self._names, self._rows, lambda blank: self._nodes.node(blank).n3())

    def to_pandas(self) -> Any:
        """Return `to_arrow()` as a `pandas.DataFrame`.

        Integer columns stay integers, and do not become floats, even if some values are missing.
        """
        table = self.to_arrow()
        try:
            import pandas
        except ModuleNotFoundError as error:
            raise _lacking(error) from None
        nullable = {"int64": pandas.Int64Dtype(), "bool": pandas.BooleanDtype()}
        return table.to_pandas(date_as_object=False, types_mapper=lambda t: nullable.get(str(t)))

    def to_polars(self) -> Any:
        """Return the table of `to_arrow` as a `polars.DataFrame`."""
        try:
            import polars
        except ModuleNotFoundError as error:
            raise _lacking(error) from None
        return polars.from_arrow(self.to_arrow())

    def _repr_html_(self) -> str:
        said = html.messages(self.warnings, self.notes)
        if self.type == "ASK":
            return html.element("p", str(self.askAnswer).lower()) + said
        rows = next(self._stream(self._rows[:_SHOWN]).cells(plain=True), [])
        return html.table(self._names, rows, len(self._rows)) + said

    @property
    def _names(self) -> list[str]:
        names = list(map(variable_name, self._variables))
        return names if self.type == "SELECT" else ["subject", "predicate", "object"]

    @property
    def _is_as_evaluated(self) -> bool:
        return self.type == "SELECT" and "_bindings_given" not in self.__dict__

    def _stream(self, rows: list[Row]) -> Stream:
        batches = iter([rows] if rows else [])
        return Stream(self.type, self._variables, batches, Log(), self._prefixes)

    def _result_rows(self) -> Iterator[rdflib.query.ResultRow]:
        make = partial(tuple.__new__, _row_type(self._variables))
        for start in range(0, len(self._rows), _BATCH):
            with no_collection():
                batch = list(map(make, self._nodes.rows(self._rows[start : start + _BATCH])))
            yield from batch

    @cached_property
    def _bindings_given(self) -> list[dict[rdflib.Variable, Node]]:
        rows = self._nodes.rows(self._rows) if self.type == "SELECT" else ()
        pairs = (zip(self.vars or (), row, strict=True) for row in rows)
        return [{name: node for name, node in row if node is not None} for row in pairs]


def _lacking(error: ModuleNotFoundError) -> InputError:
    return InputError(f"this needs {error.name}; run pip install {error.name}")


@lru_cache(256)
def _row_type(variables: tuple[Term, ...]) -> type[rdflib.query.ResultRow]:
    """Return a row class with these variables as labels, so that rows can share the labels.

    rdflib would build the labels anew for each row.
    """
    labels = {variable_name(variable): i for i, variable in enumerate(variables)}
    return type("ResultRow", (rdflib.query.ResultRow,), {"labels": labels})
