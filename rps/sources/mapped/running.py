"""Runs triples maps: reads each source once, builds its terms, and gives SELECTs of the triples."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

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
from rps.logic.wanted import Wanted
from rps.sources.databases.database import SqlError, Unreachable
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.direct import direct_mapping
from rps.sources.mapped.opening import SourceReader
from rps.sources.mapped.rows import Rows
from rps.sources.mapped.source import Mapped, MappedPeer
from rps.sources.mapped.term_table import Computed, TermTable, compiled, write_terms
from rps.sources.mapped.triples import Tables, Triples, invalid_rows, sides, triples_of
from sparql.terms import TYPE

_MOST_SHOWN = 10  # errors, or references in a note

Numbered = list[tuple[int, TriplesMap]]  # triples maps, each after the number of its input
Uses = dict[Computed, TriplesMap]  # what is computed of a source, with the first map that needs it


@dataclass(frozen=True)
class Outcome:
    """What the triples maps of some inputs give."""

    triples: list[Triples]
    unreachable: dict[str, str]  # the peers that `allow_partial` went on without, and why


def run(
    engine: DuckDB, inputs: Sequence[Input], options: Options, wanted: Wanted, log: Log
) -> Outcome:
    """Run the statements of the mapped inputs that may give a wanted triple."""
    by_peer: dict[MappedPeer, dict[int, Mapped]] = {}
    for number, given in enumerate(inputs):
        if isinstance(given.content, Mapped):
            by_peer.setdefault(given.content.owner, {})[number] = given.content
    outcome = Outcome([], {})
    for owner, recipes in by_peer.items():
        try:
            outcome.triples.extend(_Run(engine, owner, options, log).triples(recipes, wanted))
        except (PeerError, Unreachable) as error:
            said = f"peer '{owner.peer.name}': {owner.address}: {error}"
            said = said if isinstance(error, Unreachable) else str(error)
            if not options.allow_partial:
                raise PeerError(f"{said}; --allow-partial goes on without this peer") from None
            log.warn(f"{said}; its triples are left out")
            outcome.unreachable[owner.peer.name] = said
    return outcome


def is_wanted(statement: Statement, wanted: Wanted) -> bool:
    """Return whether a statement may give a triple of a wanted class or property."""
    predicate, object = statement.predicate, statement.object
    if wanted.is_all:
        return True
    if predicate.constant_iri not in (None, TYPE):
        return predicate.constant_iri in wanted.properties
    has_class = predicate.may_give(TYPE) and any(map(object.may_give, wanted.classes))
    return has_class or any(map(predicate.may_give, wanted.properties))


class _Run:
    """The run of one peer's triples maps. It goes on after an error, so as to report them all."""

    def __init__(self, engine: DuckDB, owner: MappedPeer, options: Options, log: Log) -> None:
        self._engine, self._owner, self._options, self._log = engine, owner, options, log
        self._calls = Calls(engine)
        self._errors: list[str] = []

    def triples(self, recipes: Mapping[int, Mapped], wanted: Wanted) -> list[Triples]:
        if mapping := self._owner.mapping:
            self._log.warn(*mapping.warnings)
            self._log.note(*mapping.notes)
        with closing(SourceReader(self._owner, self._engine, self._log)) as reader:
            maps = _narrowed(self._triples_maps(recipes, reader), wanted)
            tables = self._term_tables(maps, reader)
        for _, triples_map in maps if not self._errors else ():
            self._report_invalid(triples_map, tables)
        if errors := list(dict.fromkeys(self._errors)):
            more = [f"and {len(errors) - _MOST_SHOWN:,} more"] * (len(errors) > _MOST_SHOWN)
            raise InputError("\n".join([*errors[:_MOST_SHOWN], *more]))
        return [
            triples_of(one.source, statement, number, tables)
            for number, one in maps
            for statement in one.statements
        ]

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
                self._report_unmatched(source, rows, uses[source])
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

    def _report_unmatched(self, source: LogicalSource, rows: Rows, uses: Uses) -> None:
        """Tell of the references that no record has. Often that is right: they are optional."""
        unlike = [name for name, near in rows.unmatched.items() if not near and rows.size]
        if unlike:
            names = ", ".join(f"'{name[:60]}'" for name in unlike[:_MOST_SHOWN])
            self._log.step(f"no record of {source} has {names}")
        for name, near in ((name, near) for name, near in rows.unmatched.items() if near):
            user = next(one for computed, one in uses.items() if name in _references(computed))
            cause = f"{user}: no record of {source} has '{name}'; the nearest is '{near}'"
            if all(name in _read_by(user, one) for one in user.statements):
                self._refuse_or_skip(cause, rows.size, "records")
            else:
                self._log.note(cause)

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


def _narrowed(maps: Numbered, wanted: Wanted) -> Numbered:
    """Return the triples maps with only the statements that may give a wanted triple."""
    return [
        (number, replace(one, statements=tuple(s for s in one.statements if is_wanted(s, wanted))))
        for number, one in maps
    ]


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


def _read_by(triples_map: TriplesMap, statement: Statement) -> set[str]:
    computed = (one for _, named in sides(triples_map.source, statement) for one in named.values())
    return {name for one in computed for name in _references(one)}
