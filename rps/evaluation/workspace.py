"""The private state of one query: a cursor, temporary tables, and names for its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import count

from rps.base.log import Log
from rps.engine.cursor import Cursor
from rps.evaluation.aliases import AliasUse
from rps.evaluation.graph import Graph
from rps.evaluation.relations import Aliasing, Column, Relation, inline
from rps.evaluation.values import Kind
from sparql.terms import Term, hidden

FEW = 400  # up to this many rows, index lookups in Python beat a SQL statement
_DEEP = 40  # nested SELECTs, beyond which DuckDB's binder gets slow


class Workspace:
    """The state that all operators of one query share. Call `close` when the query ends."""

    def __init__(self, graph: Graph, alias_use: AliasUse, base: str, log: Log) -> None:
        self.graph = graph
        self.dictionary = graph.dictionary
        self.alias_use = alias_use
        self.base = base
        self.log = log
        self.possible_notes: dict[str, str] = {}  # each note applies if its SELECT has a row
        self.recomputes = False  # the solutions are cheaper to compute again than to store
        # The only row of each SELECT of counts that has been run already, by the SELECT's SQL.
        self.known_counts: dict[str, dict[Term, Term]] = {}
        self._names: dict[Term, str] = {}
        self._numbers = count()

    @cached_property
    def cursor(self) -> Cursor:
        return self.graph.database.cursor()

    @cached_property
    def now(self) -> str:
        """Return the lexical form of NOW(), which stays the same throughout the query."""
        return datetime.now(UTC).isoformat().replace("+00:00", "Z")

    @property
    def quads(self) -> str:
        """Return SQL for the table of the named graphs' triples, with the columns s, p, o, g.

        With the option `--canonical`, IRIs that owl:sameAs links are all replaced by one of them.
        """
        if not (self.alias_use.canonical and self.dictionary.has_groups):
            return "quad"
        outputs = ", ".join(f"coalesce(of_{c}.rep, q.{c}) AS {c}" for c in "spog")
        joins = " ".join(f"LEFT JOIN aliases of_{c} ON of_{c}.id = q.{c}" for c in "spog")
        return f"(SELECT DISTINCT {outputs} FROM quad q {joins})"

    def close(self) -> None:
        if "cursor" in self.__dict__:
            self.cursor.close()

    def name(self, variable: Term) -> str:
        """Return the SQL column name of a variable, which is the same in every relation."""
        return self._names.setdefault(variable, f"v{len(self._names)}")

    def fresh(self, prefix: str) -> str:
        """Return a new SQL name that starts with the prefix."""
        return f"{prefix}{next(self._numbers)}"

    def variable(self) -> Term:
        """Return a new helper variable, which no query can mention."""
        return hidden(self.fresh("aside"))

    def table(self, select: str) -> tuple[str, int]:
        """Run a SELECT into a temporary table. Return a SELECT of that table, and its size."""
        name = self.fresh("temporary")
        ((size,),) = self.cursor.rows(f"CREATE TEMPORARY TABLE {name} AS {select}")
        return f"SELECT * FROM {name}", size

    def kept(self, relation: Relation) -> Relation:
        """Compute the relation into a temporary table, so that repeated reads are cheap.

        A relation whose rows are known already is returned unchanged.
        """
        if relation.rows is not None:
            return relation
        sql, size = self.table(relation.selected().sql)
        return replace(relation, sql=sql, size=size, depth=0)

    def shallow(self, relation: Relation) -> Relation:
        """Return the relation, computed into a table if its SELECTs are nested too deeply."""
        deepest = 4 * _DEEP if self.recomputes else _DEEP
        return self.kept(relation) if relation.depth > deepest else relation

    def aliasing_of(self, variable: Term, linked: bool) -> Aliasing:
        """Return whether a row counts once, or once for each IRI of the entity in `variable`.

        An entity has several IRIs if owl:sameAs links them, and `linked` says whether the column
        may hold such an entity. If so, and the query needs each IRI, the result is `PENDING`: the
        row is still to be repeated for each. Otherwise the result is `ONE`.
        """
        return Aliasing.PENDING if linked and variable in self.alias_use.each else Aliasing.ONE

    def column(self, variable: Term, ids: Iterable[int | None], *, entities: bool) -> Column:
        """Return the `Column` (SQL name and statistics) for a variable whose values are `ids`.

        Each id is the number of an RDF term, or None for unbound. With `entities`, an id also
        stands for all the IRIs that owl:sameAs links to its term.
        """
        dictionary, distinct_ids = self.dictionary, set(ids)
        known = [id for id in distinct_ids if id is not None]
        linked = dictionary.has_groups and any(dictionary.sizes[id] > 1 for id in known)
        aliasing = self.aliasing_of(variable, linked)
        if not entities and aliasing is Aliasing.PENDING:
            aliasing = Aliasing.EACH
        among = frozenset(dictionary.entities[known].tolist())
        return Column(
            self.name(variable),
            frozenset(map(Kind, set(dictionary.kinds[known].tolist()))),
            nullable=None in distinct_ids,
            aliasing=aliasing,
            span=(min(known), max(known)) if known else None,
            among=among if len(among) <= FEW else None,
            distinct=max(len(distinct_ids), 1),
        )

    def known(self, variables: Sequence[Term], rows: Sequence[tuple[int, ...]]) -> Relation:
        """Wrap `rows` that were computed in Python as a `Relation`, which SQL can read.

        The rows must be distinct, with a term id for each of the `variables`. An id also stands for
        all the IRIs that owl:sameAs links to its term.
        """
        columns = {}
        for i, variable in enumerate(variables):
            column = self.column(variable, [row[i] for row in rows], entities=True)
            columns[variable] = replace(column, fan=len(rows) / column.distinct)
        return Relation(inline(columns, rows), columns, len(rows), unique=True, rows=rows)
