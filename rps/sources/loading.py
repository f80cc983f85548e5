"""Loads the inputs of all sources into an engine, in bulk."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path

from rps.base.log import Log
from rps.base.options import Options
from rps.engine import inventory, lines
from rps.engine.duck import local
from rps.engine.engine import Engine, UnreadableLines, starts
from rps.engine.facts import NamedGraphs, StoredFacts
from rps.engine.inputs import Content, Input
from rps.engine.layout import TRIPLES, columns, row_of
from rps.engine.spool import Spooled
from rps.engine.terms import add_rows, learn
from rps.errors import InputError
from rps.formats import rdf
from rps.formats.tables import PLAIN_CELL
from rps.formats.text import stamp_of
from rps.logic.rules import LINK, Atom, Relation
from rps.logic.wanted import ALL, Rest, Wanted
from rps.sources.staging import Staged, named_graphs, stage
from rps.sources.tables import by_file, load_tables, write_numbered_triples, write_triples
from sparql.terms import RDF


def load(
    engine: Engine, inputs: Sequence[Input], options: Options, log: Log, wanted: Wanted = ALL
) -> StoredFacts:
    """Load the inputs into new tables of `engine`, and return them as `StoredFacts`.

    RDF files are loaded whole. For tabular files and RML mappings, the triples of classes and
    properties outside `wanted` may be skipped.
    """
    skip_invalid = options.skip_invalid
    try:
        staged = stage(inputs, engine, fast=True, skip_invalid=skip_invalid)
        stored = _load_staged(engine, inputs, staged)
    except UnreadableLines:
        staged = stage(inputs, engine, fast=False, skip_invalid=skip_invalid)
        stored = _load_staged(engine, inputs, staged)
    log.warn(*staged.warnings)
    log.note(*staged.notes)
    if wanted.rest is not Rest.SKIPPED:
        # What could repeat a triple of the files is loaded too, and a link may copy any triple.
        held = Wanted.of(inventory.named_relations(stored))
        wanted = ALL if held.has(LINK) else wanted | held
    stored = _with_tables(replace(stored, wanted=wanted))
    log.note(*(note for table in stored.sheets.values() for note in table.notes))
    if any(one.kind is Content.MAPPED for one in inputs):
        from rps.sources.mapped.loading import with_mapped

        stored = with_mapped(stored, options, log)
    return stored


def _load_staged(engine: Engine, inputs: Sequence[Input], staged: Staged) -> StoredFacts:
    stored = replace(
        StoredFacts.none(engine),
        named_graphs=NamedGraphs(engine, partial(named_graphs, inputs)),
        inputs=tuple(inputs),
        widths=staged.widths,
        is_empty=not inputs,
    )
    _load_lines(engine, staged, inputs)
    for number, (relation, file) in staged.tables.items():
        stored = _with_relation(stored, number, relation, file)
    return stored.with_facts(staged.facts)


def _with_tables(stored: StoredFacts) -> StoredFacts:
    """Read the tabular inputs, such as CSV files, and add their cells to `stored` as triples.

    Only tables with the `keep_cells` setting give triples, and only for the columns that
    `stored.wanted` asks for. The other tables are just input for transforms (queries that convert
    data).
    """
    sheets = load_tables(local(stored.engine), stored.inputs)
    kept = [number for number, table in sheets.items() if table.keep_cells]
    names = {(column, 2) for number in kept for column in sheets[number].columns}
    stored = replace(
        stored, sheets=sheets, unloaded=frozenset(filterfalse(stored.wanted.has, names))
    )
    if stored.unloaded and stored.wanted.rest is not Rest.SKIPPED:
        rest, engine = Wanted.of(stored.unloaded), local(stored.engine)
        for tables in by_file(sheets[number] for number in kept):
            size = write_triples(engine, tables, file := engine.scratch(), rest)
            stored = stored.with_spooled(Spooled(file, size, rest, are_cells=True))
    return with_cells(stored, kept, stored.wanted)


def with_cells(stored: StoredFacts, inputs: Iterable[int], wanted: Wanted = ALL) -> StoredFacts:
    """Return `stored` plus a triple for each cell of some tabular inputs, such as CSV files.

    `inputs` has the positions of those tables in `stored.inputs`. Each column is a property, and
    only the `wanted` properties are added.
    """
    engine, files = stored.engine, {}
    numbers = {stored.sheets[number]: number for number in inputs}
    for tables in by_file(numbers):
        file = engine.scratch()
        if not tables[1:] and write_triples(local(engine), tables, file, wanted):
            files[file] = numbers[tables[0]]
        elif tables[1:] and write_numbered_triples(local(engine), tables, file, wanted):
            stored = stored.with_numbered_triples(file)
    return stored.with_lines(files)


def _with_relation(stored: StoredFacts, number: int, relation: Relation, file: Path) -> StoredFacts:
    """Load a CSV file with no header as facts of the predicate `relation`, one for each row.

    `number` is the file's index among the inputs. For speed, each distinct cell is checked and
    turned into a literal only once.
    """
    engine, names = stored.engine, [f"c{i}" for i in range(relation[1])]
    engine.create("raw", engine.cells(file, len(names), ","))
    every = " UNION ALL ".join(f"SELECT {name} AS cell FROM raw" for name in names)
    term = "CASE WHEN ascii(cell) = 34 THEN cell ELSE concat(chr(34), cell, chr(34)) END"
    quoted = f"SELECT cell, {term} AS term FROM (SELECT DISTINCT cell FROM ({every}) e) d"
    engine.create("cells", f"SELECT cell, term, {engine.encode('term')} AS id FROM ({quoted}) s")
    odd = f"cell IS NULL OR NOT {engine.matches('cell', PLAIN_CELL)}"
    if engine.rows(f"SELECT 1 FROM cells WHERE {odd} LIMIT 1"):
        raise UnreadableLines
    learn(engine, "SELECT DISTINCT term FROM cells")
    table, terms = row_of(Atom(relation[0], tuple(names)))
    outputs = (f"t{t}.id" if t in names else f"CAST({stored.ids([t])[t]} AS BIGINT)" for t in terms)
    joins = " ".join(f"JOIN cells t{name} ON t{name}.cell = {name}" for name in names)
    stored = stored.with_table(table)
    engine.append(f"stored_{table}", f"SELECT {', '.join(outputs)}, {number} FROM raw {joins}")
    engine.drop("raw", "cells")
    return stored


def _load_lines(engine: Engine, staged: Staged, inputs: Sequence[Input]) -> None:
    """Load the N-Triples and N-Quads files of `staged` into the engine's empty tables.

    Raise UnreadableLines if a file needs the full RDF parser.
    """
    if staged.unchecked:
        _add_unchecked(engine, staged)
    if staged.canonical:
        rows = lines.split(engine, engine.lines(staged.canonical))
        _add(engine, rows, first=not staged.unchecked)
        for file in staged.canonical:
            file.unlink()
    if staged.unchecked or staged.canonical:
        _refuse_newer(engine, inputs)


def _add_unchecked(engine: Engine, staged: Staged) -> None:
    """Load N-Triples and N-Quads files that no parser has validated, by splitting lines in SQL.

    Each distinct term is then checked. Only lines with a doubtful term go to the full RDF parser.
    """
    files = staged.unchecked
    stamps = [*map(stamp_of, files)]

    def rows(numbers: Container[int]) -> str:
        given = engine.lines({f: n for f, n in files.items() if n in numbers})
        given = lines.without_graphs(engine, given, staged.quads) if staged.quads else given
        return lines.split(engine, given, check=True)

    def is_odd(ids: Iterable[str]) -> str:
        return " OR ".join(f"{id} IN (SELECT id FROM odd)" for id in ids)

    _add(engine, rows({*files.values()}), first=True)
    if engine.create("odd", f"SELECT id FROM terms WHERE NOT {lines.is_plain(engine, 'term')}"):
        names = columns(TRIPLES)
        holders = engine.rows(f"SELECT DISTINCT f FROM stored_triple WHERE {is_odd(names)}")
        engine.create("terms", "SELECT * FROM terms ANTI JOIN odd USING (id)")
        engine.delete("stored_triple", is_odd(names))
        again = f"SELECT f, line FROM ({rows({number for (number,) in holders})}) r"
        engine.create("raw", f"{again} WHERE {is_odd(map(engine.encode, names))}")
        if stamps != [*map(stamp_of, files)]:
            raise UnreadableLines  # the strict parser reads them once
        parsed = engine.strictly_parsed("SELECT * FROM raw", staged.quads)
        _add(engine, lines.split(engine, parsed))
    engine.drop("raw", "odd")


def _refuse_newer(engine: Engine, inputs: Sequence[Input]) -> None:
    """Raise an error if the data has an RDF 1.2 term, or an rdf:langString with no language."""
    is_directed = starts("term", '"') + " AND (term LIKE '%--ltr' OR term LIKE '%--rtl')"
    is_newer = f"{starts('term', '<<')} OR {is_directed}"
    is_untagged = f"term LIKE '%^^<{RDF}langString>'"
    odd = f"SELECT id, {is_newer} AS newer FROM terms WHERE {is_newer} OR {is_untagged}"
    if not engine.rows(f"{odd} LIMIT 1"):
        return
    holder = f"SELECT f, newer FROM stored_triple JOIN ({odd}) o ON id = c2 LIMIT 1"
    for number, newer in engine.rows(holder):
        given = inputs[number]
        if newer and isinstance(given.content, Path):
            with rdf.opened(given.content, given.base, given.contexts) as document:
                raise document.refusal_of_newer()
        raise InputError(f"{given}: a literal of type rdf:langString has no language; give it one")


def _add(engine: Engine, rows: str, first: bool = False) -> None:
    add_rows(engine, rows, columns(TRIPLES), "stored_triple", first=first)
