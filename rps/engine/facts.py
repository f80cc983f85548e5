"""Holds the facts loaded from the sources in SQL tables, with RDF terms as integer ids.

- `terms(id, term)` gives each term its id. Rows are only ever added.
- `stored_triple(c0, c1, c2, f)` has the triples.
- `stored_relN(c0, ..., cN, f)` has the facts with N arguments that are not triples. c0 is the
  predicate.
- `stored_quad(c0, c1, c2, c3, f, n)` has the named graphs. `n` counts a quad's repeats in an input.

An *input* is one thing to load, such as a file. Its *number* is its index in `StoredFacts.inputs`.
Column `f` has the number of the input that a row came from.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Self

from rps.engine import lines
from rps.engine.engine import Engine
from rps.engine.inputs import Content, Input
from rps.engine.layout import TRIPLES, columns, empty, row_of
from rps.engine.spool import Spooled
from rps.engine.tables import Table
from rps.engine.terms import NO_TERMS, TermIds, add_rows
from rps.logic.rules import Atom, Relation
from rps.logic.wanted import ALL, Wanted
from sparql.terms import Term

FETCHED = -1  # the input number of the triples that live sources sent


class NamedGraphs:
    """A lazy loader of the named graphs' triples, which fills the table `stored_quad` on first use.

    Loading is deferred because few queries read named graphs. `read()` yields each quad, followed
    by the number of the input that states it. `read` is None if the table exists already.
    """

    def __init__(self, engine: Engine, read: Callable[[], Iterator[Sequence[Term]]] | None) -> None:
        self._engine, self._read = engine, read

    @property
    def is_read(self) -> bool:
        return self._read is None

    def table(self) -> str:
        if self._read:
            engine, quads = self._engine, self._read()
            first = next(quads, None)
            self._count(engine.table_of(chain([first], quads), 5) if first else None, engine.create)
            self._read = None
        return "stored_quad"

    def add(self, file: Path) -> None:
        """Load quads from a tab-separated file: subject, predicate, object, graph, input.

        The last column is an index in `StoredFacts.inputs`, and says where the quad came from.
        """
        self.table()
        if file.stat().st_size:
            self._count(self._engine.table_in(file, 5), self._engine.append)

    def _count(self, rows: str | None, put: Callable[[str, str], int]) -> None:
        """Write each distinct quad of the SELECT `rows`, with its count, to `stored_quad`.

        `put(table, select)` creates the table or appends to it. If `rows` is None, there are no
        quads.
        """
        engine, key = self._engine, "c0, c1, c2, c3, f"
        engine.create("quads", empty("rel3", "f"))
        if rows:
            add_rows(engine, _with_input(rows, 4), columns("rel3"), "quads")
        put("stored_quad", f"SELECT {key}, count(*) AS n FROM quads GROUP BY {key}")
        engine.drop("quads")


@dataclass(frozen=True, eq=False)
class StoredFacts:
    """The facts that the peers hold, before any rule applies.

    The `with_` methods add to the engine's tables in place, and are meant for the loading stage. A
    later stage calls `branch` first, so that the original facts stay unchanged.
    """

    engine: Engine
    terms: TermIds
    named_graphs: NamedGraphs
    inputs: tuple[Input, ...] = ()
    tables: frozenset[str] = frozenset({TRIPLES})  # a table T has its facts in `stored_T`
    sheets: Mapping[int, Table] = field(default_factory=dict)  # the peers' tables, by input
    widths: Mapping[Path, int] = field(default_factory=dict)  # of CSV files with no header
    is_empty: bool = True  # no fact is stored, so a lookup need not start the engine
    wanted: Wanted = ALL  # tables and triples maps may have been read for these relations alone
    unloaded: frozenset[Relation] = frozenset()  # not loaded, because they are not wanted
    spooled: tuple[Spooled, ...] = ()  # the unloaded triples, if `wanted` asks for them in files
    unreachable: Mapping[str, str] = field(default_factory=dict)  # peers that failed, and why
    # The warnings about the hierarchy that --classify has added; None if it has added none.
    hierarchy_warnings: tuple[str, ...] | None = None

    @classmethod
    def none(cls, engine: Engine) -> Self:
        """Create empty fact tables in the engine, and return a `StoredFacts` for them."""
        engine.declare("terms", NO_TERMS)
        engine.declare("stored_triple", empty(TRIPLES, "f"))
        return cls(engine, TermIds(engine), NamedGraphs(engine, lambda: iter(())))

    @property
    def entailed_inputs(self) -> list[int]:
        """Return the indexes in `inputs` of the class and property hierarchy from `--classify`."""
        return [i for i, one in enumerate(self.inputs) if one.kind is Content.ENTAILED]

    def branch(self) -> Self:
        """Return a copy to which facts can be added without changing the original."""
        return replace(self, engine=self.engine.aside())

    def ids(self, terms: Iterable[Term]) -> dict[Term, int]:
        """Return a map from RDF terms to their integer ids, assigning ids to any new `terms`.

        The map may also hold terms from earlier calls.
        """
        return self.terms.of(terms)

    def quads(self, graphs: Sequence[Term] | None = None, inputs: Sequence[int] = ()) -> str:
        """Return SQL for a table of quads (c0, c1, c2, c3), with the graph's name last.

        `graphs`, if given, restricts it to those named graphs. `inputs` restricts it to some of the
        loaded files, by their indexes in `self.inputs`.
        """
        tests = [f"f IN ({', '.join(map(str, inputs))})" if inputs else "true"]
        if graphs is not None:
            ids = ", ".join([str(self.ids(graphs)[graph]) for graph in graphs] or ["-1"])
            tests.append(f"c3 IN ({ids})")
        table = self.named_graphs.table()
        return f"(SELECT c0, c1, c2, c3 FROM {table} WHERE {' AND '.join(tests)}) chosen"

    def graph_names(self) -> set[Term]:
        names = f"SELECT DISTINCT c3 FROM {self.quads()}"
        found = self.engine.rows(f"SELECT term FROM ({names}) g JOIN terms ON id = c3")
        return {name for (name,) in found}

    def default_graph(self, graphs: Sequence[Term] | None) -> str:
        """Return SQL for the table of triples that a query's default graph holds.

        `graphs` are the named graphs in its FROM, or None for all triples. With FROM, the table
        also holds the triples from live sources, and the facts that rule files state.
        """
        if graphs is None:
            return "stored_triple"
        stated = [i for i, own in enumerate(self.inputs) if isinstance(own.content, list)]
        others = f"stored_triple WHERE f IN ({', '.join(map(str, [FETCHED, *stated]))})"
        selects = (f"SELECT c0, c1, c2 FROM {source}" for source in (self.quads(graphs), others))
        return f"({' UNION ALL '.join(selects)}) merged"

    def with_input(self, new: Input) -> Self:
        """Return a copy with `new` appended to `inputs`, the list of files and other data to load.

        If the content of `new` is a list of facts, store them at once.
        """
        facts = {len(self.inputs): new.content} if isinstance(new.content, list) else {}
        return replace(self, inputs=(*self.inputs, new)).with_facts(facts)

    def with_facts(self, facts: Mapping[int, Iterable[Atom]]) -> Self:
        """Store `facts`, which maps an index in `self.inputs` to the facts from that input."""
        rows: dict[str, list[tuple[object, ...]]] = {}
        for number, atoms in facts.items():
            for table, terms in map(row_of, atoms):
                rows.setdefault(table, []).append((*terms, number))
        result = self
        for table, content in rows.items():
            width = len(columns(table))
            given = self.engine.table_of(content, width + 1)
            result = result.with_table(table)._with_rows(table, _with_input(given, width))
        return result

    def with_triples(self, number: int, triples: Sequence[Sequence[Term]]) -> Self:
        """Store `triples` as coming from `self.inputs[number]`. Blank node labels are kept."""
        if not triples:
            return self
        given = self.engine.table_of(triples, 3)
        return self._with_rows(TRIPLES, f"SELECT *, {number} AS f FROM ({given}) g")

    def with_lines(self, files: Mapping[Path, int]) -> Self:
        """Load N-Triples files in the W3C's canonical syntax, then delete the files.

        `files` maps each file to the index in `self.inputs` of the input that its triples came
        from. Blank node labels are kept.
        """
        if not files:
            return self
        rows = lines.split(self.engine, self.engine.lines(files), relabel=False)
        result = self._with_rows(TRIPLES, rows)
        for file in files:
            file.unlink()
        return result

    def with_numbered_triples(self, file: Path) -> Self:
        """Load triples from a tab-separated file: subject, predicate, object, input.

        The last column is an index in `self.inputs`, and says where the triple came from.
        """
        return self._with_rows(TRIPLES, _with_input(self.engine.table_in(file, 4), 3))

    def with_spooled(self, *spooled: Spooled) -> Self:
        return replace(self, spooled=(*self.spooled, *spooled))

    def with_table(self, table: str) -> Self:
        """Create the table `stored_<table>` if it is missing, for facts that are not triples."""
        if table not in self.tables:
            self.engine.create(f"stored_{table}", empty(table, "f"))
        return replace(self, tables=self.tables | {table})

    def _with_rows(self, table: str, rows: str) -> Self:
        add_rows(self.engine, rows, columns(table), f"stored_{table}")
        return replace(self, is_empty=False)


def _with_input(rows: str, place: int) -> str:
    return f"SELECT *, CAST(c{place} AS INTEGER) AS f FROM ({rows}) g"
