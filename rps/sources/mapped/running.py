"""Runs triples maps: reads each source once, builds its terms, and gives SELECTs of the triples."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import DuckDB
from rps.engine.inputs import Input
from rps.engine.layout import union_all
from rps.errors import InputError, PeerError
from rps.formats.rml.model import (
    Call,
    LogicalSource,
    MappingError,
    Reference,
    Statement,
    TermMap,
    TriplesMap,
    parts_of,
)
from rps.logic.rules import Relation
from rps.logic.wanted import Wanted
from rps.sources.databases.database import SqlError, Unreachable
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.direct import direct_mapping
from rps.sources.mapped.narrowing import Numbered, narrowed
from rps.sources.mapped.opening import SourceReader
from rps.sources.mapped.rows import Rows
from rps.sources.mapped.source import Mapped, MappedPeer
from rps.sources.mapped.term_table import Computed, TermTable, compiled, write_terms
from rps.sources.mapped.triples import Tables, Triples, invalid_rows, sides, triples_of

_MOST_SHOWN = 10  # errors or notes

Uses = dict[Computed, TriplesMap]  # what is computed of a source, with the first map that needs it


@dataclass(frozen=True)
class Outcome:
    """What the triples maps of some inputs give."""

    triples: list[Triples]
    unreachable: dict[str, str]  # the peers that `allow_partial` went on without, and why
    unread: set[Relation]  # the classes and properties of the statements that were not wanted


def run(
    engine: DuckDB, inputs: Sequence[Input], options: Options, wanted: Wanted, log: Log
) -> Outcome:
    """Run the statements of the mapped inputs that may give a wanted triple."""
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
                raise PeerError(f"{said}; --allow-partial goes on without this peer") from None
            log.warn(f"{said}; its triples are left out")
            outcome.unreachable[owner.peer.name] = said
    return outcome


class _Run:
    """The run of one peer's triples maps. It goes on after an error, so as to report them all."""

    def __init__(self, engine: DuckDB, owner: MappedPeer, options: Options, log: Log) -> None:
        self._engine, self._owner, self._options, self._log = engine, owner, options, log
        self._calls = Calls(engine)
        self._errors: list[str] = []
        # The references that no record has, each with a name much like it if there is one.
        self._unmatched: dict[tuple[LogicalSource, str], str | None] = {}

    def triples(
        self, recipes: Mapping[int, Mapped], wanted: Wanted
    ) -> tuple[list[Triples], set[Relation]]:
        """Return the wanted triples, and the relations of the statements that were left out."""
        if mapping := self._owner.mapping:
            self._log.warn(*mapping.warnings)
            self._log.note(*mapping.notes)
        with closing(SourceReader(self._owner, self._engine, self._log)) as reader:
            maps, unread = narrowed(self._triples_maps(recipes, reader), wanted)
            tables = self._term_tables(maps, reader)
        self._report_unmatched(maps, is_whole=wanted.is_all)
        for _, triples_map in maps if not self._errors else ():
            self._report_invalid(triples_map, tables)
        if errors := list(dict.fromkeys(self._errors)):
            more = [f"and {len(errors) - _MOST_SHOWN:,} more"] * (len(errors) > _MOST_SHOWN)
            raise InputError("\n".join([*errors[:_MOST_SHOWN], *more]))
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

    def _term_tables(self, maps: Numbered, reader: SourceReader) -> Tables:
        uses, tables = _uses(maps), {}
        subjects = {statement.subject for _, one in maps for statement in one.statements}
        for place, source in enumerate(sorted(uses, key=str), 1):
            self._log.progress(f"reading {source} ({place:,} of {len(uses):,})")
            references = dict.fromkeys(name for one in uses[source] for name in _references(one))
            with self._blaming(next(iter(uses[source].values()))):
                rows = reader.read(source, list(references))
                self._log.note(*rows.notes)
                self._log.step(f"read {source}: {rows.size:,} rows of {', '.join(references)}")
                unmatched = rows.unmatched.items() if rows.size else ()
                self._unmatched |= {(source, name): near for name, near in unmatched}
                tables[source] = self._term_table(rows, uses[source], subjects)
        return tables

    def _term_table(self, rows: Rows, uses: Uses, subjects: set[TermMap]) -> TermTable:
        values = {}
        for computed, triples_map in uses.items():
            with self._blaming(triples_map):
                values[computed] = compiled(computed, rows, self._calls, self._owner.blank_form)
        table = write_terms(self._engine, rows, values, subjects)
        rows.file.unlink()
        for function, failure in self._calls.take_failures().items():
            caller = next(one for used, one in uses.items() if function in _functions(used))
            cause = f"{caller}: {function} fails {failure.cause}"
            self._refuse_or_skip(cause, failure.count, "values")
        return table

    def _report_unmatched(self, maps: Numbered, is_whole: bool) -> None:
        """Tell of the references of JSON and XML that no record has, and that seem misspelt.

        Such a reference may just be optional, so it is an error only if no triple at all is left.
        """
        causes: dict[tuple[LogicalSource, str], str] = {}
        gives_some = False
        for _, one in maps:
            for statement in one.statements:
                lacking = [key for key in _read_by(one, statement) if key in self._unmatched]
                gives_some = gives_some or not lacking
                for source, name in lacking:
                    if near := self._unmatched[source, name]:
                        said = f"{one}: no record of {source} has '{name}'; the nearest is '{near}'"
                        causes.setdefault((source, name), said)
        if is_whole and not gives_some:
            self._errors += causes.values()
        self._log.note(*list(causes.values())[:_MOST_SHOWN])

    def _report_invalid(self, triples_map: TriplesMap, tables: Tables) -> None:
        selects: dict[LogicalSource, list[str]] = {}
        for statement in triples_map.statements:
            for source, select in invalid_rows(triples_map.source, statement, tables):
                selects.setdefault(source, []).append(select)
        for source, own in selects.items():
            first = "count(DISTINCT n), min(n), arg_min(term, (n, term))"
            ((count, row, term),) = self._engine.rows(f"SELECT {first} FROM ({union_all(own)})")
            if count:
                cause = (
                    f"{triples_map}: row {row:,} of {source} gives {term[:200]}, which is not valid"
                )
                is_relative = term.startswith("the IRI") and ":" not in term and " " not in term[8:]
                self._refuse_or_skip(cause + " without a --base" * is_relative, count, "rows")

    def _refuse_or_skip(self, cause: str, count: int, unit: str) -> None:
        affected = f"{unit} affected: {count:,}"
        if self._options.skip_invalid:
            self._log.warn(f"{cause}; its triples are left out ({affected})")
        else:
            self._errors.append(f"{cause} ({affected}); mend that, or go on with --skip-invalid")

    @contextmanager
    def _blaming(self, triples_map: TriplesMap) -> Iterator[None]:
        """End the block at a MappingError, and record that as an error of the triples map."""
        try:
            yield
        except MappingError as error:
            self._errors.append(f"{triples_map}: {error}")


def _uses(maps: Numbered) -> dict[LogicalSource, Uses]:
    uses: dict[LogicalSource, Uses] = {}
    for _, triples_map in maps:
        for statement in triples_map.statements:
            for source, named in sides(triples_map.source, statement):
                for computed in named.values():
                    uses.setdefault(source, {}).setdefault(computed, triples_map)
    return uses


def _references(computed: Computed) -> list[str]:
    return [part.name for part in parts_of(computed) if isinstance(part, Reference)]


def _functions(computed: Computed) -> list[str]:
    return [part.function for part in parts_of(computed) if isinstance(part, Call)]


def _read_by(triples_map: TriplesMap, statement: Statement) -> list[tuple[LogicalSource, str]]:
    """Return the references that a statement has no triple without. A function may do without."""
    return [
        (source, name)
        for source, named in sides(triples_map.source, statement)
        for computed in named.values()
        for name in _references(computed)
        if not _functions(computed)
    ]
