"""The stored data, encoded: `stored_triple` and `stored_relN`, and the dictionary `terms`."""

from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Self

from rps.chase import lines
from rps.chase.engine import Engine, UnreadableLines, starts
from rps.chase.layout import TRIPLES, columns, empty, row_of
from rps.chase.sources import Content, Source, Staged, named_graphs, stage
from rps.chase.tables import Table, load_table, write_triples
from rps.errors import InputError, RpsError
from rps.formats.rdf import rdf_12
from rps.formats.tables import PLAIN_CELL
from rps.formats.text import stamp_of
from rps.logic.rules import Atom, Relation
from sparql.terms import RDF, Term

FETCHED = -1  # the source number of what endpoints sent
_NO_TERMS = "SELECT CAST(0 AS BIGINT) AS id, '' AS term WHERE false"
_FEW_TERMS = 300  # which are looked up by a list of their ids


class Collision(RpsError):
    """Two terms have one id. The data is loaded again under another salt."""

    def __init__(self) -> None:
        super().__init__("two terms have the same 60-bit hash")


class Store:
    def __init__(self, engine: Engine, sources: list[Source], skip_invalid: bool = False) -> None:
        self._begin(engine, sources)
        try:
            self._load(stage(sources, engine, fast=True, skip_invalid=skip_invalid))
        except UnreadableLines:
            self._load(stage(sources, engine, fast=False, skip_invalid=skip_invalid))

    @classmethod
    def restored(
        cls, engine: Engine, given: Mapping[int, Source], state: Mapping[str, Any]
    ) -> Self:
        """Over the tables of one in that state, which had the given sources under those numbers."""
        store = cls.__new__(cls)
        sources = [
            given.get(number) or Source(peer, Path(file) if file else [], kind=Content[kind])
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

    def _begin(self, engine: Engine, sources: list[Source]) -> None:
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
            engine = self.engine
            given = self._listed(new)
            named: dict[int, Term] = dict(engine.rows(coded := engine.coded(given)))
            if len(new) > _FEW_TERMS or len(named) < len(new):
                self.learn(given)
            else:
                listed = f"id IN ({', '.join(map(str, named))})"
                known = dict(engine.rows(f"SELECT id, term FROM terms WHERE {listed}"))
                if not known.items() <= named.items():
                    raise Collision
                if len(known) < len(named):
                    lacking = f"id NOT IN ({', '.join(map(str, [-1, *known]))})"
                    engine.append("terms", f"SELECT id, term FROM ({coded}) c WHERE {lacking}")
            self._ids.update(zip(named.values(), named, strict=True))
        return self._ids

    def hashes(self, terms: Iterable[Term]) -> dict[Term, int]:
        """As `ids`, but the dictionary is not read, so a collision would go unseen."""
        return {term: id for id, term in self.engine.rows(self.engine.coded(self._listed(terms)))}

    def _listed(self, terms: Iterable[Term]) -> str:
        return f"SELECT c0 AS term FROM ({self.engine.table_of(([term] for term in terms), 1)}) g"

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
            own = f"SELECT {number} AS f, line FROM ({self.engine.lines(files)}) l"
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
            self._intern(
                _with_source(engine.table_of(chain([first], quads), 5), 4), "rel3", "quads"
            )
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
        self.sources.append(Source(peer, facts, kind=kind))
        self._add_facts({len(self.sources) - 1: facts})

    def _load(self, staged: Staged) -> None:
        engine = self.engine
        self.warnings, self.widths = staged.warnings, staged.widths
        engine.declare("terms", _NO_TERMS)
        engine.declare("stored_triple", empty(TRIPLES, "f"))
        self.tables, self.has_own = {TRIPLES}, bool(self.sources)
        if staged.unchecked:
            self._add_unchecked(staged)
        if staged.canonical:
            rows = lines.split(engine, lines.numbered(engine, staged.canonical))
            self._encode(TRIPLES, rows, first=not staged.unchecked)
            for file in staged.canonical:
                file.unlink()
        if staged.unchecked or staged.canonical:
            self._refuse_newer()
        for number, (relation, file) in staged.tables.items():
            self._add_table(number, relation, file)
        self._add_facts(staged.facts)
        for number, source in enumerate(self.sources):
            if source.kind is Content.TABLE:
                self.sheets[number] = table = load_table(engine.local, source, number)
                self.notes += table.notes
                size = write_triples(engine.local, table, file := engine.scratch())
                self.add_lines(number, [file] if size else [])

    def _add_unchecked(self, staged: Staged) -> None:
        """Each distinct term is checked. The strict parser reads the lines with a doubtful one."""
        engine, files = self.engine, staged.unchecked
        stamps = [*map(stamp_of, files)]

        def rows(numbers: Container[int]) -> str:
            given = lines.numbered(engine, {f: n for f, n in files.items() if n in numbers})
            given = lines.without_graphs(engine, given, staged.quads) if staged.quads else given
            return lines.split(engine, given, check=True)

        def is_odd(ids: Iterable[str]) -> str:
            return " OR ".join(f"{id} IN (SELECT id FROM odd)" for id in ids)

        self._encode(TRIPLES, rows({*files.values()}), first=True)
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
            self._encode(TRIPLES, lines.split(engine, parsed))
        engine.drop("raw", "odd")

    def _refuse_newer(self) -> None:
        """Terms of RDF 1.2, and the literals that only an rdflib graph can hold."""
        is_directed = starts("term", '"') + " AND (term LIKE '%--ltr' OR term LIKE '%--rtl')"
        is_newer = f"{starts('term', '<<')} OR {is_directed}"
        is_untagged = f"term LIKE '%^^<{RDF}langString>'"
        odd = f"SELECT id, {is_newer} AS newer FROM terms WHERE {is_newer} OR {is_untagged}"
        if not self.engine.rows(f"{odd} LIMIT 1"):
            return
        holder = f"SELECT f, newer FROM stored_triple JOIN ({odd}) o ON id = c2 LIMIT 1"
        for number, newer in self.engine.rows(holder):
            source = str(self.sources[number])
            untagged = f"{source}: a literal of type rdf:langString has no language; give it one"
            raise rdf_12(source) if newer else InputError(untagged)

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
        self.learn("SELECT DISTINCT term FROM cells")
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

    def _encode(self, table: str, rows: str, first: bool = False) -> None:
        """Add the rows (c0, c1, ..., f) of terms. With `first`, the dictionary is empty."""
        if first:
            self.engine.intern(rows, columns(table), f"stored_{table}", "terms")
            self._check_ids()
        else:
            self._intern(rows, table, f"stored_{table}")

    def _intern(self, rows: str, layout: str, table: str) -> None:
        self.engine.create("named", _NO_TERMS)
        self.engine.intern(rows, columns(layout), table, "named")
        self._learn_named()

    def learn(self, distinct_terms: str) -> None:
        """Add them to the dictionary, which is read once. Raises Collision."""
        self.engine.create("named", self.engine.coded(distinct_terms))
        self._learn_named()

    def _learn_named(self) -> None:
        engine = self.engine
        engine.create("known", "SELECT * FROM terms SEMI JOIN named USING (id)")
        others = "SELECT id FROM known ANTI JOIN named USING (id, term)"
        self._check_ids(f"(SELECT id FROM named UNION ALL {others}) b")
        engine.append("terms", "SELECT * FROM named ANTI JOIN known USING (id)")
        engine.drop("named", "known")

    def _check_ids(self, terms: str = "terms") -> None:
        if self.engine.rows(f"SELECT id FROM {terms} GROUP BY id HAVING count(*) > 1 LIMIT 1"):
            raise Collision


def _with_source(rows: str, place: int) -> str:
    return f"SELECT *, CAST(c{place} AS INTEGER) AS f FROM ({rows}) g"
