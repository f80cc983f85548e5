"""Writes tables and their transforms straight to a file, where no rule or link adds anything."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from rps.engine.duck import DuckDB
from rps.engine.tables import Table
from rps.evaluation.export import write_graph
from rps.integration.columns import check_columns
from rps.integration.data import TRANSFORMS, Data
from rps.integration.transforms import empty_notes, may_write_columns, no_graph, over_tables
from rps.sources.staging import Content
from rps.sources.tables import load_table, write_triples
from sparql.terms import SAME_AS, Term


@dataclass
class Converted:
    triples: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_conversion(data: Data) -> bool:
    theory, sources = data.theory, data.sources
    if theory.rules or theory.facts or theory.untyped or theory.unused or data.remotes:
        return False
    if not sources or any(source.kind is not Content.TABLE or source.skolem for source in sources):
        return False
    queries = [construct.query for own in data.transforms.values() for construct in own]
    links = any(verb == SAME_AS for query in queries for _, verb, _ in query.template)
    plain = all(over_tables(query, []) and not may_write_columns(query) for query in queries)
    return plain and not links and data.options.engine == "duckdb"


def convert_tables(data: Data, target: Path) -> Converted:
    """No term gets an id, and only the triples of one predicate are held at a time."""
    with closing(DuckDB(data.options)) as database:
        database.create("terms", "SELECT CAST(0 AS BIGINT) AS id, '' AS term WHERE false")
        data.progress("reading the tables")
        tables = [load_table(database, source, i) for i, source in enumerate(data.sources)]
        done = Converted(notes=[*data.theory.notes, *(n for table in tables for n in table.notes)])
        done.warnings = check_columns(data, tables, set)
        done.triples = write_triples(database, tables[0], target)
        with target.open("ab") as out:
            for file, size in _further(data, database, tables, done.notes):
                with file.open("rb") as part:
                    shutil.copyfileobj(part, out, 1 << 22)
                file.unlink()
                done.triples += size
    return done


def _further(
    data: Data, database: DuckDB, tables: list[Table], notes: list[str]
) -> Iterator[tuple[Path, int]]:
    """Files that together hold, once each, the triples that are not the first table's."""
    for table in tables[1:]:
        yield (file := database.scratch()), write_triples(database, table, file)
    parts: dict[Term, list[tuple[Path, int]]] = {}
    with no_graph(database) as graph:
        for name, constructs in data.transforms.items():
            pairs = zip(tables, data.sources, strict=True)
            own, sizes = [table for table, s in pairs if name in (s.peer, TRANSFORMS)], []
            for query, origin, _ in constructs:
                data.progress(f"running the {origin}")
                written = list(write_graph(graph, over_tables(query, own) or query, notes))
                verbs = dict.fromkeys(verb for _, verb, _ in query.template)
                for verb, part in zip(verbs, written, strict=True):
                    parts.setdefault(verb, []).append(part)
                sizes.append(sum(size for _, size in written))
            notes += empty_notes(constructs, sizes)
    for written in parts.values():
        if len(files := [file for file, size in written if size]) > 1:
            merged = database.scratch()
            select = f"SELECT DISTINCT line FROM ({database.lines(dict.fromkeys(files, 0))})"
            written = [(merged, database.write(select, merged))]
        yield from written
