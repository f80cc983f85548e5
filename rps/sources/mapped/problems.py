"""Finds and reports problems in running triples maps, such as invalid IRIs and misspelt paths."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice

from rps.base.log import Log
from rps.engine.duck import DuckDB
from rps.engine.layout import union_all
from rps.errors import InputError
from rps.formats.rml.model import (
    LogicalSource,
    MappingError,
    Statement,
    TriplesMap,
    functions_in,
    references_in,
)
from rps.sources.mapped.narrowing import Numbered
from rps.sources.mapped.triples import Tables, invalid_rows, sides

_MOST_SHOWN = 10  # errors or notes

# The references that no record of a source has, each with a name much like it if there is one.
Unmatched = Mapping[tuple[LogicalSource, str], str | None]


class Problems:
    """A collector of the errors found while running triples maps, to report them in one message."""

    def __init__(self, skip_invalid: bool, log: Log) -> None:
        self._skip_invalid, self._log = skip_invalid, log
        self._errors: list[str] = []

    @contextmanager
    def blaming(self, triples_map: TriplesMap) -> Iterator[None]:
        """Catch a MappingError in the `with` block, and record it as an error of `triples_map`."""
        try:
            yield
        except MappingError as error:
            self._errors.append(f"{triples_map}: {error}")

    def raise_errors(self) -> None:
        """Raise an InputError that lists the errors, if there are any."""
        if errors := list(dict.fromkeys(self._errors)):
            more = [f"and {len(errors) - _MOST_SHOWN:,} more"] * (len(errors) > _MOST_SHOWN)
            raise InputError("\n".join([*errors[:_MOST_SHOWN], *more]))

    def add_invalid(self, cause: str, affected: str) -> None:
        """Record that some rows are invalid: as an error, or under `skip_invalid` as a warning.

        `cause` says what is wrong, and `affected` which rows.
        """
        if self._skip_invalid:
            self._log.warn(f"{cause}; its triples are left out ({affected})")
        else:
            self._errors.append(f"{cause} ({affected}); mend that, or go on with --skip-invalid")

    def find_invalid_terms(self, engine: DuckDB, triples_map: TriplesMap, tables: Tables) -> None:
        """Record the rows for which a triples map gives an invalid IRI or language tag."""
        selects: dict[LogicalSource, list[str]] = {}
        for statement in triples_map.statements:
            for source, select in invalid_rows(triples_map.source, statement, tables):
                selects.setdefault(source, []).append(select)
        for source, own in selects.items():
            first = "count(DISTINCT n), min(n), arg_min(term, (n, term))"
            ((count, row, term),) = engine.rows(f"SELECT {first} FROM ({union_all(own)})")
            if count:
                cause = f"row {row:,} of {source} gives {term[:200]}, which is not valid"
                is_relative = term.startswith("the IRI") and not {":", " "} & {*term[8:]}
                cause += " without a --base" * is_relative
                self.add_invalid(f"{triples_map}: {cause}", f"rows affected: {count:,}")

    def find_misspelt(self, maps: Numbered, unmatched: Unmatched, *, is_whole: bool) -> None:
        """Report the mapping's JSON and XML paths that match nothing, and that seem misspelt.

        `unmatched` has the paths that match in no record, each with a similar name, if any. A path
        may just be optional, so it normally gets a note. It is an error only if the whole mapping
        is run (`is_whole`) and gives no triple at all.
        """
        causes: dict[tuple[LogicalSource, str], str] = {}
        gives_some = False
        for _, one in maps if unmatched else ():
            for statement in one.statements:
                lacking = [key for key in _required(one, statement) if key in unmatched]
                gives_some = gives_some or not lacking
                for source, name in lacking:
                    if near := unmatched[source, name]:
                        said = f"{one}: no record of {source} has '{name}'; the nearest is '{near}'"
                        causes.setdefault((source, name), said)
        if is_whole and not gives_some:
            self._errors += causes.values()
        self._log.note(*list(causes.values())[:_MOST_SHOWN])
        if is_whole and unmatched and not causes:
            self._log.note(*islice(_idle_notes(maps, unmatched), 1))

    def note_empty_iterators(self, sources: Mapping[LogicalSource, TriplesMap]) -> None:
        """Tell the user about JSON and XML sources whose iterator matches no record.

        `sources` maps each such source to a triples map that reads it. The note names only the
        first, and counts the others.
        """
        if sources:
            (source, triples_map), *others = sources.items()
            more = f"; nor do {len(others):,} more, as `rps check` lists" * bool(others)
            self._log.note(f"{triples_map}: the iterator matches nothing in {source}{more}")


def _idle_notes(maps: Numbered, unmatched: Unmatched) -> Iterator[str]:
    """Yield a note for each triples map that gives no triple because of paths that match nothing.

    `unmatched` has the JSON or XML paths that no record has.
    """
    for _, one in maps:
        lacking = [
            [key for key in _required(one, own) if key in unmatched] for own in one.statements
        ]
        if lacking and all(lacking):
            source, name = lacking[0][0]
            yield f"{one}: it gives nothing, since no record of {source} has '{name}'"


def _required(triples_map: TriplesMap, statement: Statement) -> list[tuple[LogicalSource, str]]:
    """Return the columns or paths that must have a value for `statement` to give a triple.

    `statement` is one triple template of `triples_map`. Each result is a pair: (source, column or
    path). The arguments of functions are left out, since they may be missing.
    """
    computed = (
        (source, one)
        for source, named in sides(triples_map.source, statement)
        for one in named.values()
    )
    plain = ((source, one) for source, one in computed if not functions_in(one))
    return [(source, name) for source, one in plain for name in references_in(one)]
