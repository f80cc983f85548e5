"""The stored and derived triples, in tables that are sorted once and then shared by all queries.

Terms are numbered consecutively in ORDER BY's order, so sorting, MIN and MAX can compare ids
without looking terms up. The exception is terms that an update of a store adds: they get the
highest ids, so queries must sort them by value.

    lexicon(id, term, ...) each term, with its parsed parts (`values.FIELDS`)
    edge(s, p, o, ...)    the triples, with one representative for each sameAs group; s_n and o_n
                          have the size of the group, or NULL for a term with no link
    aliases(rep, id, n)   the n members of each group
    quad(s, p, o, g)      the named graphs, as stored
"""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rps.engine.duck import DuckDB, local
from rps.engine.engine import Engine, remove_with
from rps.engine.ids import is_made, is_rdf_triple, made_label
from rps.evaluation import literals
from rps.evaluation.dictionary import Arrays, Dictionary
from rps.evaluation.index import Index
from rps.evaluation.values import (
    BY_VALUE,
    FIELDS,
    LITERALS,
    NODES,
    NULLS,
    Kinds,
    Value,
    sort_keys,
    stored,
)
from sparql.terms import TYPE, Term

if TYPE_CHECKING:
    import numpy as np

CODES = (
    "SELECT t.hash, coalesce(s.rep, t.id) AS id, CAST(s.n AS INTEGER) AS n"
    " FROM lexicon t LEFT JOIN aliases s USING (id)"
)


@dataclass(frozen=True)
class Answers:
    """The answers that rules have derived for a query pattern, held in a temporary table.

    `select` is the SQL that reads them. Its columns c0, c1, ... hold term ids.
    """

    select: str
    scope: DuckDB  # the scope that holds the answers' table


class Graph:
    """The triples that queries are evaluated on, as sorted DuckDB tables of term ids.

    The graph is built from tables of `engine`, whose names are the arguments:

    - `triples` has the default graph, and `quads` the named graphs.
    - `links` has the owl:sameAs groups, as rows (id, rep). `rep` is the group's representative.

    `among`, if given, is a SELECT of term ids. The graph then includes only these terms and their
    aliases, and keeps its tables apart from the engine's.
    """

    TABLES = ("lexicon", "edge", "aliases", "code", "quad")

    def __init__(
        self,
        engine: Engine,
        triples: str,
        links: str | None,
        quads: str | None = None,
        among: str | None = None,
    ) -> None:
        database = local(engine).aside() if among else local(engine)
        self._begin(engine, database, engine.scratch())
        self._remove_lines = remove_with(self, self._lines)
        self.has_quads = quads is not None
        if among and links:
            among += f" UNION ALL SELECT id FROM {links} WHERE rep IN ({among})"
        self._number(triples, among)
        self._group(links)
        database.write("SELECT term AS line FROM lexicon ORDER BY id", self._lines)
        with self._lines.open("ab") as file:
            file.write(b"\n")
        self.dictionary = Dictionary(database, self._lines)
        by_class = f"CASE WHEN p = {self.dictionary.entity(TYPE) or 0} THEN o END"
        edges = self.edges(triples)
        self.size = database.create("edge", f"SELECT * FROM ({edges}) ORDER BY p, {by_class}, s")
        self.quads = 0
        if quads:
            rows = self.coded(f"SELECT DISTINCT * FROM {quads}", "spog", "lexicon")
            self.quads = database.create("quad", f"SELECT * FROM ({rows}) ORDER BY p, g, s")
        self.index = Index(database, self.dictionary)

    @classmethod
    def restored(
        cls, engine: Engine, lines: Path, arrays: Arrays, state: Mapping[str, Any]
    ) -> Self:
        """Return the graph whose tables and files a store has saved."""
        graph = cls.__new__(cls)
        graph._begin(engine, local(engine), lines)
        graph.has_quads = True
        graph.dictionary = Dictionary(local(engine), lines, arrays)
        graph.index = Index(local(engine), graph.dictionary, arrays)
        graph.size, graph.quads, graph.has_ties, graph.has_linked_predicates = state["numbers"]
        return graph

    def save(self, lines: Path) -> dict[str, Any]:
        """Write the terms to the file `lines`, and return the `state` that `restored` needs."""
        shutil.copyfile(self._lines, lines)
        return self.state()

    def state(self) -> dict[str, Any]:
        return {"numbers": [self.size, self.quads, self.has_ties, self.has_linked_predicates]}

    def arrays(self) -> Iterator[tuple[str, "np.ndarray"]]:
        return chain(self.dictionary.arrays().items(), self.index.arrays())

    def _begin(self, engine: Engine, database: DuckDB, lines: Path) -> None:
        self._engine, self.database, self._lines = engine, database, lines
        self._answers = count()
        self.constants: dict[Term, Value] = {}  # a cache of the parsed literals of queries

    def close(self) -> None:
        """Free the graph's files and tables now, without waiting for garbage collection."""
        self._remove_lines()
        if self.database is not local(self._engine):
            self.database.close()

    def answers(self, facts: str | None, width: int) -> str:
        """Copy the rows of `facts` to a new table, turning the engine's ids into this graph's.

        `facts` is a SELECT of `width` columns c0, c1, ..., or None for no rows. Return a SELECT of
        the new table.
        """
        table = f"answers{next(self._answers)}"
        self.database.create(table, _answers(self._engine, facts, width))
        return f"SELECT * FROM {table}"

    def answers_from(self, engine: Engine, facts: str | None, width: int) -> Answers:
        """Run the SELECT `facts` on `engine`, and store its rows in a table with this graph's ids.

        `engine` sees the tables that the graph was built from, and may have more derived facts.
        `facts` has `width` columns, or is None for no rows. The new table is dropped when the
        result is garbage collected.
        """
        scope = self.database.aside()
        local(engine).create(scope.own("answers"), _answers(engine, facts, width))
        return Answers(f"SELECT * FROM {scope.own('answers')}", scope)

    def edges(self, triples: str, codes: str = "code") -> str:
        """Return a SELECT of the valid RDF triples in the table `triples`, in this graph's ids.

        `triples` has the engine's term ids, and the table `codes` translates them. The result has
        the columns s, p and o, and the sizes s_n and o_n of the subject's and object's owl:sameAs
        groups.
        """
        valid = f"SELECT c0, c1, c2 FROM {triples} WHERE {is_rdf_triple('c0', 'c1', 'c2')}"
        return self.coded(valid, "spo", codes, also=["t0.n AS s_n", "t2.n AS o_n"])

    def coded(
        self, select: str, names: Sequence[str], codes: str = "code", also: Sequence[str] = ()
    ) -> str:
        """Wrap `select` in a SELECT that translates the engine's term ids to this graph's ids.

        `select` has the columns c0, c1, ..., and the result calls them `names`. `codes` is the
        table that translates ids, and `also` has extra output columns, in SQL. A row is dropped if
        the graph lacks one of its terms, such as a node that an axiom only implies.
        """
        return _coded(self._engine.localised(select), names, codes, also)

    @cached_property
    def has_ties(self) -> bool:
        """Return whether two different literals have the same value, as 1 and 1.0 do."""
        kinds = ", ".join(map(str, sorted(BY_VALUE)))
        keys = ", ".join(sort_keys(stored("", BY_VALUE, certain=True), break_ties=False))
        select = f"SELECT 1 FROM lexicon WHERE kind IN ({kinds}) GROUP BY {keys}"
        return bool(self.database.rows(f"{select} HAVING count(*) > 1 LIMIT 1"))

    @cached_property
    def has_linked_predicates(self) -> bool:
        select = "SELECT 1 FROM (SELECT DISTINCT p FROM edge) JOIN aliases ON rep = p LIMIT 1"
        return self.dictionary.has_groups and bool(self.database.rows(select))

    def _number(self, triples: str, among: str | None) -> None:
        engine, database = self._engine, self.database
        ends = (f"SELECT {c} AS id FROM {triples} WHERE {is_made(c)}" for c in ("c0", "c2"))
        nulls, named = " UNION ".join(ends), "terms"
        if among:
            nulls = f"SELECT DISTINCT id FROM ({among}) a WHERE {is_made('id')}"
            named = f"terms WHERE id IN ({among})"
        made = f"SELECT id, {made_label('id')} FROM ({nulls}) m"
        terms = engine.localised(f"SELECT id, term FROM {named} UNION ALL {made}")
        first = database.create("lexicon", entries(terms, NODES, 0))
        if has_literals(database, terms):
            database.append("lexicon", entries(terms, LITERALS, first))

    def _group(self, links: str | None) -> None:
        """Create the tables that record which terms are owl:sameAs aliases of one entity.

        `links` names the engine's table of sameAs groups, or is None if there are no groups. The
        new table `aliases` lists each entity's aliases, and `code` maps each term's id in the
        engine to its entity's id in this graph.
        """
        same = "SELECT CAST(0 AS BIGINT) AS id, CAST(0 AS BIGINT) AS rep WHERE false"
        if links:
            same = self._engine.localised(f"SELECT id, rep FROM {links}")
        self.database.create("aliases", alias_rows(same))
        self.database.create("code", CODES)


def entries(terms: str, kinds: Kinds, first: int) -> str:
    """Return a SELECT that parses, sorts and numbers terms, as rows for the table `lexicon`.

    `terms` is a SELECT of (id, term). `kinds` picks which terms to take: `NODES` for IRIs and blank
    nodes, or `LITERALS`. The new ids start at `first`.
    """
    marks = "60, 95" if kinds == NODES else "34"
    own = f"SELECT id AS hash, term FROM ({terms}) WHERE ascii(term) IN ({marks})"
    value = stored("", kinds, certain=True)
    order = ", ".join(f"{key} NULLS FIRST" for key in sort_keys(value, break_ties=True))
    fields = ", ".join(f"{(NULLS | value.fields())[name]} AS {name}" for name in FIELDS)
    return (
        f"SELECT CAST({first - 1} + row_number() OVER (ORDER BY {order}) AS INTEGER) AS id, hash,"
        f" term, {fields} FROM ({literals.classified(literals.split(own), kinds)}) ORDER BY id"
    )


def has_literals(database: DuckDB, terms: str) -> bool:
    """Return whether the SQL query `terms` has a literal in its `term` column.

    It looks only at each term's first character, which is quicker than parsing the terms.
    """
    return bool(database.rows(f"SELECT 1 FROM ({terms}) WHERE ascii(term) = 34 LIMIT 1"))


def alias_rows(same: str) -> str:
    """Return a SELECT of the rows of the table `aliases`: one for each term in an owl:sameAs group.

    `same` is a SELECT of (id, rep) in the engine's ids, where the terms of a group share a `rep`.
    The result has these columns:

    - `rep`: the graph's id for the term of the group that sorts first
    - `id`: the graph's id for this term
    - `hash`: the engine's id for this term
    - `n`: the size of the group
    """
    window = "OVER (PARTITION BY s.rep)"
    members = (
        f"SELECT arg_min(t.id, t.term) {window} AS rep, t.id, t.hash, count(*) {window} AS n "
        f"FROM lexicon t JOIN ({same}) s ON s.id = t.hash"
    )
    return f"SELECT * FROM ({members}) WHERE n > 1"


def _answers(engine: Engine, facts: str | None, width: int) -> str:
    names = [f"c{i}" for i in range(width)]
    if facts:
        return _coded(engine.localised(facts), names, "code")
    return f"SELECT {', '.join(f'0 AS {name}' for name in names) or 1} WHERE false"


def _coded(select: str, names: Sequence[str], codes: str, also: Sequence[str] = ()) -> str:
    ids = (f"t{i}.id AS {name}" for i, name in enumerate(names))
    outputs = ", ".join([*ids, *also]) or "1 AS one"
    joins = "".join(f" JOIN {codes} t{i} ON t{i}.hash = x.c{i}" for i in range(len(names)))
    return f"SELECT {outputs} FROM ({select}) x{joins}"
