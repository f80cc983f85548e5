"""Writes tables and their transforms straight to a file, where no rule or link adds anything."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rps.base.log import Log
from rps.engine.duck import DuckDB
from rps.engine.inputs import TRANSFORMS, Content
from rps.engine.tables import Table
from rps.engine.terms import NO_TERMS
from rps.evaluation.export import write_graph
from rps.integration.columns import check_columns
from rps.integration.declared import Declared
from rps.integration.transforms import empty_notes, may_write_columns, no_graph, over_tables
from rps.sources.tables import by_file, load_tables, write_triples
from sparql.terms import SAME_AS, Term


def is_conversion(declared: Declared) -> bool:
    """Return whether the system is only tables, with transforms that read nothing else."""
    theory, inputs = declared.theory, declared.inputs
    if theory.rules or theory.facts or theory.untyped or theory.unused or declared.live:
        return False
    if not inputs or any(one.kind is not Content.TABLE or one.skolem for one in inputs):
        return False
    queries = [construct.query for own in declared.transforms.values() for construct in own]
    links = any(verb == SAME_AS for query in queries for _, verb, _ in query.template)
    plain = all(over_tables(query, []) and not may_write_columns(query) for query in queries)
    return plain and not links and declared.options.engine == "duckdb"


def convert_tables(declared: Declared, target: Path, log: Log) -> int:
    """Write the triples of the tables and transforms as N-Triples, and return their number.

    No term gets an id, and only the triples of one predicate are held at a time.
    """
    with closing(DuckDB(declared.options)) as database:
        database.create("terms", NO_TERMS)
        log.progress("reading the tables")
        tables = list(load_tables(database, declared.inputs).values())
        log.note(*declared.theory.notes, *(note for table in tables for note in table.notes))
        log.warn(*check_columns(declared, tables, set))
        kept = _kept(tables)
        triples = write_triples(database, kept[0], target) if kept else target.write_bytes(b"")
        with target.open("ab") as out:
            for file, size in _further(declared, database, tables, log):
                with file.open("rb") as part:
                    shutil.copyfileobj(part, out, 1 << 22)
                file.unlink()
                triples += size
    return triples


def _kept(tables: list[Table]) -> list[list[Table]]:
    """Return the tables whose cells are data, grouped by their files."""
    return by_file(table for table in tables if table.keep_cells)


def _further(
    declared: Declared, database: DuckDB, tables: list[Table], log: Log
) -> Iterator[tuple[Path, int]]:
    """Yield N-Triples files, with sizes, for all tables but the first and for the transforms."""
    for group in _kept(tables)[1:]:
        yield (file := database.scratch()), write_triples(database, group, file)
    parts: dict[Term, list[tuple[Path, int]]] = {}
    with no_graph(database) as graph:
        for name, constructs in declared.transforms.items():
            pairs = zip(tables, declared.inputs, strict=True)
            own, sizes = [table for table, s in pairs if name in (s.peer, TRANSFORMS)], []
            for query, origin, _ in constructs:
                log.progress(f"running the {origin}")
                written = list(write_graph(graph, over_tables(query, own) or query, origin, log))
                verbs = dict.fromkeys(verb for _, verb, _ in query.template)
                for verb, part in zip(verbs, written, strict=True):
                    parts.setdefault(verb, []).append(part)
                sizes.append(sum(size for _, size in written))
            log.note(*empty_notes(constructs, sizes))
    for written in parts.values():
        if len(files := [file for file, size in written if size]) > 1:
            merged = database.scratch()
            select = f"SELECT DISTINCT line FROM ({database.lines(dict.fromkeys(files, 0))})"
            written = [(merged, database.write(select, merged))]
        yield from written
