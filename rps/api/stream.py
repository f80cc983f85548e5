"""A result that is read while it is computed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rps.errors import public_errors
from sparql import results
from sparql.readable import readable
from sparql.terms import STANDARD_PREFIXES, Row, Term, shorten

if TYPE_CHECKING:
    import rdflib

    from rps.integration.data import Data


@dataclass(frozen=True)
class Origin:
    """What tells the blank nodes of some data from those of other data."""

    version: str = ""
    graphs: Mapping[int, rdflib.Graph] = field(default_factory=dict)  # by their source's number

    @classmethod
    def of(cls, data: Data) -> Self:
        contents = enumerate(source.content for source in data.sources)
        graphs = {i: own for i, own in contents if not isinstance(own, Path | list)}
        return cls(f"{data.identity}{data.versions}", graphs)


class Stream:
    """It can be read once. `notes` is whole when that is done; the rest is known from the start."""

    def __init__(
        self,
        form: str,
        variables: Sequence[Term],
        batches: Iterator[list[Row]],
        warnings: Sequence[str],
        notes: Sequence[str],
        plan: Sequence[str],
        prefixes: Mapping[str, str],
        origin: Origin | None = None,
    ) -> None:
        self.type = form
        self.variables = tuple(variables) if form == "SELECT" else ()
        self.warnings = list(warnings)
        self.complete = not warnings
        self.plan = "\n".join(plan)
        self.prefixes = prefixes
        self.origin = origin or Origin()
        self._notes = notes
        self._batches = batches

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._notes))

    def batches(self) -> Iterator[list[Row]]:
        """Rows of N-Triples terms, with None where unbound. A graph has three columns."""
        with public_errors():
            yield from self._batches

    def write(self, format: str) -> Iterator[str]:
        """The text in pieces: csv, tsv, json or xml, and for a graph also nt or turtle."""
        with public_errors():
            if self.type == "ASK":
                yield results.write_boolean(any(True for _ in chain(*self.batches())), format)
            elif self.type == "SELECT":
                yield from results.write_table(self.variables, self.batches(), format)
            else:
                yield from results.write_graph(self.batches(), format, self.prefixes)

    def cells(self, plain: bool = False) -> Iterator[list[list[str]]]:
        """The batches with prefixed names; with `plain`, also values as people write them."""
        show, names = shorten, self.prefixes
        if plain:
            show, names = readable, {**STANDARD_PREFIXES, **self.prefixes}
        for batch in self.batches():
            shown = {term: show(term, names) if term else "" for term in set(chain(*batch))}
            yield [[shown[term] for term in row] for row in batch]
