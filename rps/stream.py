"""A result that is read while it is computed."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from rps.errors import public_errors
from sparql import results
from sparql.terms import Row, Term, shorten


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
    ) -> None:
        self.type = form
        self.variables = tuple(variables) if form == "SELECT" else ()
        self.warnings = list(warnings)
        self.complete = not warnings
        self.plan = "\n".join(plan)
        self.prefixes = prefixes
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

    def cells(self) -> Iterator[list[list[str]]]:
        """The batches for people to read, with prefixed names."""
        for batch in self.batches():
            yield [[shorten(term, self.prefixes) if term else "" for term in row] for row in batch]
