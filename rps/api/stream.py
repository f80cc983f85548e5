"""A result that is read while it is computed."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Self

from rps.base.log import Log
from rps.errors import InputError, public_errors
from sparql import results
from sparql.readable import readable
from sparql.terms import STANDARD_PREFIXES, Row, Term, shorten

if TYPE_CHECKING:
    import rdflib

    from rps.integration.loaded import Loaded


@dataclass(frozen=True)
class Origin:
    """A record of the data that a result came from: its version, and any rdflib graphs in it.

    The version goes into the labels of the result's blank nodes, so that nodes from different data
    are never confused.
    """

    version: str = ""
    graphs: Mapping[int, rdflib.Graph] = field(default_factory=dict)  # by their input's number

    @classmethod
    def of(cls, loaded: Loaded, system: str) -> Self:
        """Record the version of the `loaded` data, and the rdflib graphs that are part of it.

        `system` identifies the whole set of sources and mappings, and becomes part of the version.
        """
        inputs = enumerate(loaded.stored.inputs)
        graphs = {i: one.graph for i, one in inputs if one.graph is not None}
        return cls(f"{system}{loaded.versions}", graphs)


_READ_ALREADY = "this stream has been read; ask again, or use `query`, whose Result can be reread"


class Stream:
    """A result that is computed while it is read. It can be read once, within its `with` block.

    `notes` and `plan` are complete only after the last row. The other attributes are known from the
    start.
    """

    def __init__(
        self,
        form: str,
        variables: Sequence[Term],
        batches: Iterator[list[Row]],
        log: Log,
        prefixes: Mapping[str, str],
        origin: Origin | None = None,
    ) -> None:
        self.type = form
        self.variables = tuple(variables) if form == "SELECT" else ()
        self.warnings = list(log.warnings)
        self.complete = not self.warnings
        self.prefixes = prefixes
        self.origin = origin or Origin()
        self._log = log
        self._found = list(batches) if form == "ASK" else []  # so an ASK can be written twice
        self._batches = chain(self._found, batches)
        self._process = os.getpid()
        self._is_open = True
        self._is_begun = self._has_ended = False

    @property
    def notes(self) -> list[str]:
        return list(self._log.notes)

    @property
    def plan(self) -> str:
        return "\n".join(self._log.steps)

    def batches(self) -> Iterator[list[Row]]:
        """Yield rows of N-Triples terms, with None where unbound. A graph has three columns."""
        while (batch := self._next()) is not None:
            yield batch

    def close(self) -> None:
        """Refuse all further reading. The end of the `with` block calls this."""
        self._is_open = False

    def write(self, format: str) -> Iterator[str]:
        """Yield the text in pieces: csv, tsv, json or xml, and for a graph also nt or turtle."""
        with public_errors():
            if self.type == "ASK":
                yield results.write_boolean(bool(self._found), format)
            elif self.type == "SELECT":
                yield from results.write_table(self.variables, self._all(), format)
            else:
                yield from results.write_graph(self._all(), format, self.prefixes)

    def cells(self, plain: bool = False) -> Iterator[list[list[str]]]:
        """Yield batches of rows as text with prefixed names; `plain` also simplifies literals."""
        show, names = shorten, self.prefixes
        if plain:
            show, names = readable, {**STANDARD_PREFIXES, **self.prefixes}
        for batch in self._all():
            shown = {term: show(term, names) if term else "" for term in set(chain(*batch))}
            yield [[shown[term] for term in row] for row in batch]

    def _all(self) -> Iterator[list[Row]]:
        """Return an iterator over all the batches. Raises InputError if reading has begun."""
        if self._is_begun:
            raise InputError(_READ_ALREADY)
        return self.batches()

    def _next(self) -> list[Row] | None:
        if not self._is_open or self._process != os.getpid():
            raise InputError("this stream is closed; read it within its `with` block and process")
        if self._has_ended:
            raise InputError(_READ_ALREADY)
        self._is_begun = self._has_ended = True  # an error ends it too
        with public_errors():
            batch = next(self._batches, None)
        self._has_ended = batch is None
        return batch
