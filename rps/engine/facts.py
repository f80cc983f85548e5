"""The stored data, encoded: `stored_triple` and `stored_relN`, and the dictionary `terms`."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Self

from rps.engine import lines
from rps.engine.engine import Engine, UnreadableLines
from rps.engine.layout import TRIPLES, columns, empty, row_of
from rps.engine.tables import Table
from rps.engine.terms import NO_TERMS, add_rows, learn, learned
from rps.formats.tables import PLAIN_CELL
from rps.logic.rules import Atom, Relation
from rps.sources.loading import load_lines
from rps.sources.staging import Content, Input, Staged, named_graphs, stage
from rps.sources.tables import load_table, write_triples
from sparql.terms import Term

FETCHED = -1  # the source number of what endpoints sent


class StoredFacts:
    def __init__(self, engine: Engine, sources: list[Input], skip_invalid: bool = False) -> None:
        self._begin(engine, sources)
        try:
            self._load(stage(sources, engine, fast=True, skip_invalid=skip_invalid))
        except UnreadableLines:
            self._load(stage(sources, engine, fast=False, skip_invalid=skip_invalid))

    @classmethod
    def restored(cls, engine: Engine, given: Mapping[int, Input], state: Mapping[str, Any]) -> Self:
        """Over the tables of one in that state, which had the given sources under those numbers."""
        store = cls.__new__(cls)
        sources = [
            given.get(number) or Input(peer, Path(file) if file else [], kind=Content[kind])
            for number, (peer, file, kind) in enumerate(state["sources"])
        ]
        store._begin(engine, sources)
        store.tables, store._has_quads = set(state["tables"]), state["has_quads"]
        store.warnings, store.notes = state["warnings"], state["notes"]
        store.widths = {Path(str(sources[number])): width for number, width in state["widths"]}
        return store

    def state(self) -> dict[str, Any]:
        files = [str(s.content) if isinstance(s.content, Path) else "" for s in self.sources]
        return {
            "sources": [[s.peer, f, s.kind.name] for s, f in zip(self.sources, files, strict=True)],
            "tables": sorted(self.tables),
            "has_quads": self._has_quads,
            "warnings": self.warnings,
            "notes": self.notes,
            "widths": [[files.index(str(file)), width] for file, width in self.widths.items()],
        }

    @property
    def own_tables(self) -> list[str]:
        return ["terms", *(f"stored_{t}" for t in self.tables), *["stored_quad"] * self._has_quads]

    @property
    def is_empty(self) -> bool:
        return not (self.has_own or self._has_fetched)

    def _begin(self, engine: Engine, sources: list[Input]) -> None:
        self.engine = engine
        self.sources = sources
        self.tables: set[str] = set()
        self.sheets: dict[int, Table] = {}  # the peers' tables, by source
        self.notes: list[str] = []
        self._ids: dict[Term, int] = {}
        self._has_fetched = self._has_quads = False
        self.has_own = True  # it may hold more than what was fetched
        self.is_traced = False  # its models keep a trace
        self.turn = object()  # of the model that holds the working tables

    def ids(self, terms: Iterable[Term]) -> dict[Term, int]:
        """A map that holds at least these terms, which join the dictionary."""
        if new := {term for term in terms if term not in self._ids}:
            self._ids |= learned(self.engine, new)
        return self._ids

    def replace_fetched(self, triples: Sequence[Sequence[Term]]) -> None:
        if self._has_fetched:
            self.remove(FETCHED)
        self._has_fetched = bool(triples)
        if triples:
            given = self.engine.table_of(triples, 3)
            self._encode(TRIPLES, f"SELECT *, {FETCHED} AS f FROM ({given}) g")

    def keep_fetched(self, number: int) -> None:
        """As triples of that source."""
        self.has_own = True
        fetched = f"SELECT c0, c1, c2, {number} AS f FROM stored_triple WHERE f = {FETCHED}"
        self.engine.append("stored_triple", fetched)

    def remove(self, number: int) -> None:
        self.engine.create("stored_triple", f"SELECT * FROM stored_triple WHERE f <> {number}")

    def add_lines(self, number: int, files: Sequence[Path]) -> None:
        """Canonical N-Triples, whose blank nodes have their final labels. The files go."""
        if files:
            self.has_own = True
            own = self.engine.lines(dict.fromkeys(files, number))
            self._encode(TRIPLES, lines.split(self.engine, own, relabel=False))
        for file in files:
            file.unlink()

    def quads(self, graphs: Sequence[Term] | None = None, sources: Sequence[int] = ()) -> str:
        """A table (c0, c1, c2, c3) of those named graphs of those files, or all.

        They are read at first use.
        """
        self.read_quads()
        tests = [f"f IN ({', '.join(map(str, sources))})" if sources else "true"]
        if graphs is not None:
            ids = ", ".join([str(self.ids(graphs)[graph]) for graph in graphs] or ["-1"])
            tests.append(f"c3 IN ({ids})")
        chosen = f"SELECT c0, c1, c2, c3 FROM stored_quad WHERE {' AND '.join(tests)}"
        self.engine.create("chosen_quad", chosen)
        return "chosen_quad"

    def read_quads(self) -> None:
        """Into `stored_quad`, where `n` tells how often the source `f` states one."""
        if self._has_quads:
            return
        engine, quads, key = self.engine, named_graphs(self.sources), "c0, c1, c2, c3, f"
        engine.create("quads", empty("rel3", "f"))
        if first := next(quads, None):
            rows = _with_source(engine.table_of(chain([first], quads), 5), 4)
            add_rows(engine, rows, columns("rel3"), "quads")
        engine.create("stored_quad", f"SELECT {key}, count(*) AS n FROM quads GROUP BY {key}")
        engine.drop("quads")
        self._has_quads = True

    def graph_names(self) -> set[Term]:
        names = f"SELECT DISTINCT c3 FROM {self.quads()}"
        return {
            name
            for (name,) in self.engine.rows(f"SELECT term FROM ({names}) g JOIN terms ON id = c3")
        }

    def default_graph(self, graphs: Sequence[Term] | None) -> str:
        """A table of all triples; or of those graphs, what was fetched and what rules state."""
        if graphs is None:
            return "stored_triple"
        stated = [i for i, source in enumerate(self.sources) if isinstance(source.content, list)]
        others = f"stored_triple WHERE f IN ({', '.join(map(str, [FETCHED, *stated]))})"
        selects = (f"SELECT c0, c1, c2 FROM {source}" for source in (self.quads(graphs), others))
        self.engine.create("chosen_triple", " UNION ALL ".join(selects))
        return "chosen_triple"

    def add(self, peer: str, facts: list[Atom], kind: Content = Content.FACTS) -> None:
        self.sources.append(Input(peer, facts, kind=kind))
        self._add_facts({len(self.sources) - 1: facts})

    def _load(self, staged: Staged) -> None:
        engine = self.engine
        self.warnings, self.widths = staged.warnings, staged.widths
        engine.declare("terms", NO_TERMS)
        engine.declare("stored_triple", empty(TRIPLES, "f"))
        self.tables, self.has_own = {TRIPLES}, bool(self.sources)
        load_lines(engine, staged, self.sources)
        for number, (relation, file) in staged.tables.items():
            self._add_table(number, relation, file)
        self._add_facts(staged.facts)
        for number, source in enumerate(self.sources):
            if source.kind is Content.TABLE:
                self.sheets[number] = table = load_table(engine.local, source, number)
                self.notes += table.notes
                size = write_triples(engine.local, table, file := engine.scratch())
                self.add_lines(number, [file] if size else [])

    def _add_facts(self, facts: dict[int, Iterable[Atom]]) -> None:
        rows: dict[str, list[tuple[object, ...]]] = {}
        for number, atoms in facts.items():
            for table, terms in map(row_of, atoms):
                rows.setdefault(table, []).append((*terms, number))
        self.has_own |= bool(rows)
        for table, content in rows.items():
            names = columns(table)
            given = self.engine.table_of(content, len(names) + 1)
            self._ensure(table)
            self._encode(table, _with_source(given, len(names)))

    def _add_table(self, number: int, relation: Relation, file: Path) -> None:
        """Only the distinct values are checked, and spelled as literals."""
        engine, names = self.engine, [f"c{i}" for i in range(relation[1])]
        engine.create("raw", engine.cells(file, len(names), ","))
        every = " UNION ALL ".join(f"SELECT {name} AS cell FROM raw" for name in names)
        term = "CASE WHEN ascii(cell) = 34 THEN cell ELSE concat(chr(34), cell, chr(34)) END"
        spelled = f"SELECT cell, {term} AS term FROM (SELECT DISTINCT cell FROM ({every}) e) d"
        engine.create(
            "cells", f"SELECT cell, term, {engine.encode('term')} AS id FROM ({spelled}) s"
        )
        odd = f"cell IS NULL OR NOT {engine.matches('cell', PLAIN_CELL)}"
        if engine.rows(f"SELECT 1 FROM cells WHERE {odd} LIMIT 1"):
            raise UnreadableLines
        learn(engine, "SELECT DISTINCT term FROM cells")
        table, terms = row_of(Atom(relation[0], tuple(names)))
        outputs = (
            f"t{t}.id" if t in names else f"CAST({self.ids([t])[t]} AS BIGINT)" for t in terms
        )
        joins = " ".join(f"JOIN cells t{name} ON t{name}.cell = {name}" for name in names)
        self._ensure(table)
        engine.append(f"stored_{table}", f"SELECT {', '.join(outputs)}, {number} FROM raw {joins}")
        engine.drop("raw", "cells")

    def _ensure(self, table: str) -> None:
        if table not in self.tables:
            self.engine.create(f"stored_{table}", empty(table, "f"))
            self.tables.add(table)

    def _encode(self, table: str, rows: str) -> None:
        add_rows(self.engine, rows, columns(table), f"stored_{table}")


def _with_source(rows: str, place: int) -> str:
    return f"SELECT *, CAST(c{place} AS INTEGER) AS f FROM ({rows}) g"
