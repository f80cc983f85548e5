"""Runs triples maps: reads each source once, builds its terms, and gives SELECTs of the triples."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import DuckDB
from rps.engine.inputs import Input
from rps.errors import InputError, PeerError
from rps.formats.rml.model import (
    LogicalSource,
    TermMap,
    TriplesMap,
    functions_in,
    references_in,
)
from rps.logic.rules import Relation
from rps.logic.wanted import Wanted
from rps.sources.databases.database import SqlError, Unreachable
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.direct import direct_mapping
from rps.sources.mapped.narrowing import Numbered, narrowed
from rps.sources.mapped.opening import SourceReader
from rps.sources.mapped.problems import Problems
from rps.sources.mapped.rows import SourceRows
from rps.sources.mapped.source import Mapped, MappedPeer
from rps.sources.mapped.term_table import Computed, TermTable, compiled, write_terms
from rps.sources.mapped.triples import Tables, Triples, sides, triples_of

Uses = dict[Computed, TriplesMap]  # what is computed of a source, with the first map that needs it


@dataclass(frozen=True)
class Outcome:
    """The result of running the triples maps of some inputs."""

    triples: list[Triples]
    unreachable: dict[str, str]  # the peers that `allow_partial` went on without, and why
    unread: set[Relation]  # the classes and properties of the statements that were not wanted


def run(
    engine: DuckDB, inputs: Sequence[Input], options: Options, wanted: Wanted, log: Log
) -> Outcome:
    """Run the RML or R2RML triples maps among `inputs`, and return SELECTs of their triples.

    The parts of a triples map that can give no `wanted` triple are skipped. The result also lists
    the skipped classes and properties, and the sources that could not be reached.
    """
    by_peer: dict[MappedPeer, dict[int, Mapped]] = {}
    for number, given in enumerate(inputs):
        if isinstance(given.content, Mapped):
            by_peer.setdefault(given.content.owner, {})[number] = given.content
    outcome = Outcome([], {}, set())
    for owner, recipes in by_peer.items():
        try:
            triples, unread = _Run(engine, owner, options, log).triples(recipes, wanted)
            outcome.triples.extend(triples)
            outcome.unread.update(unread)
        except (PeerError, Unreachable) as error:
            said = f"peer '{owner.peer.name}': {owner.address}: {error}"
            said = said if isinstance(error, Unreachable) else str(error)
            if not options.allow_partial:
                way_out = "; --allow-partial goes on without this peer" * (not options.store)
                raise PeerError(said + way_out) from None
            log.warn(f"{said}; its triples are left out")
            outcome.unreachable[owner.peer.name] = said
    return outcome


class _Run:
    """One execution of the RML or R2RML triples maps of one peer (data source)."""

    def __init__(self, engine: DuckDB, owner: MappedPeer, options: Options, log: Log) -> None:
        self._engine, self._owner, self._options, self._log = engine, owner, options, log
        self._calls = Calls(engine)
        self._problems = Problems(options.skip_invalid, log)

    def triples(
        self, recipes: Mapping[int, Mapped], wanted: Wanted
    ) -> tuple[list[Triples], set[Relation]]:
        """Return SELECTs of the wanted triples, and the classes and properties that were skipped.

        `recipes` has the triples maps to run, each under its index in the list of all inputs.
        """
        if mapping := self._owner.mapping:
            self._log.warn(*mapping.warnings)
            self._log.note(*mapping.notes)
        with closing(SourceReader(self._owner, self._engine, self._log)) as reader:
            maps, unread = narrowed(self._triples_maps(recipes, reader), wanted)
            tables = self._term_tables(maps, reader, is_whole=wanted.is_all)
        self._problems.raise_errors()
        for _, triples_map in maps:
            self._problems.find_invalid_terms(self._engine, triples_map, tables)
        self._problems.raise_errors()
        statements = ((number, one.source, own) for number, one in maps for own in one.statements)
        return [triples_of(source, own, n, tables) for n, source, own in statements], unread

    def _triples_maps(self, recipes: Mapping[int, Mapped], reader: SourceReader) -> Numbered:
        owner = self._owner
        if owner.mapping:
            return [(number, one.triples_map) for number, one in recipes.items() if one.triples_map]
        try:
            database = reader.database.database
            maps = list(direct_mapping(database, owner.direct_base, str(owner.address)))
        except SqlError as error:
            raise InputError(f"{owner.address}: {error}; give it a mapping with 'rml'") from None
        if not maps:
            self._log.note(f"{owner.address} has no table in its default schema")
        return [(number, one) for number in recipes for one in maps]

    def _term_tables(self, maps: Numbered, reader: SourceReader, *, is_whole: bool) -> Tables:
        uses, tables, empty = _uses(maps), {}, {}
        unmatched: dict[tuple[LogicalSource, str], str | None] = {}
        subjects = {statement.subject for _, one in maps for statement in one.statements}
        for place, source in enumerate(sorted(uses, key=str), 1):
            self._log.progress(f"reading {source} ({place:,} of {len(uses):,})")
            references = dict.fromkeys(name for one in uses[source] for name in references_in(one))
            with self._problems.blaming(first := next(iter(uses[source].values()))):
                rows = reader.read(source, list(references))
                self._log.note(*rows.notes)
                self._log.step(f"read {source}: {rows.size:,} rows of {', '.join(references)}")
                if rows.size:
                    unmatched |= {(source, name): near for name, near in rows.unmatched.items()}
                elif rows.unmatched:  # only JSON and XML have unmatched references
                    empty[source] = first
                tables[source] = self._term_table(source, rows, uses[source], subjects)
        self._problems.find_misspelt(maps, unmatched, is_whole=is_whole)
        self._problems.note_empty_iterators(empty)
        return tables

    def _term_table(
        self, source: LogicalSource, rows: SourceRows, uses: Uses, subjects: set[TermMap]
    ) -> TermTable:
        values = {}
        for computed, triples_map in uses.items():
            with self._problems.blaming(triples_map):
                values[computed] = compiled(computed, rows, self._calls, self._owner.blank_form)
        table = write_terms(self._engine, rows, values, subjects)
        rows.file.unlink()
        for function, failure in self._calls.take_failures().items():
            caller = next(one for used, one in uses.items() if function in functions_in(used))
            cause = (
                f"{caller}: in row {failure.row:,} of {source}, {function} fails {failure.cause}"
            )
            self._problems.add_invalid(cause, f"values affected: {failure.count:,}")
        return table


def _uses(maps: Numbered) -> dict[LogicalSource, Uses]:
    uses: dict[LogicalSource, Uses] = {}
    for _, triples_map in maps:
        for statement in triples_map.statements:
            for source, named in sides(triples_map.source, statement):
                for computed in named.values():
                    uses.setdefault(source, {}).setdefault(computed, triples_map)
    return uses
