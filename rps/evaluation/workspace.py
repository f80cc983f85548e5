"""What one query has of its own: a cursor, temporary tables, and names for its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import count

from rps.engine.cursor import Cursor
from rps.evaluation.graph import Graph
from rps.evaluation.relations import Aliasing, Column, Relation, inline
from rps.evaluation.spellings import Spellings
from rps.evaluation.values import Kind
from sparql.terms import Term, hidden

FEW = 400  # rows that are worth looking up one by one
_DEEP = 40  # SELECTs within one another, beyond which DuckDB's binder gets slow


class Workspace:
    def __init__(self, graph: Graph, alias_use: Spellings, base: str, notes: list[str]) -> None:
        self.graph = graph
        self.dictionary = graph.dictionary
        self.alias_use = alias_use
        self.base = base
        self.notes = notes
        self.possible_notes: dict[str, str] = {}  # notes that apply if their SELECT has a row
        self.recomputes = False  # the solutions are cheaper to compute again than to keep
        self.known_counts: dict[
            str, dict[Term, Term]
        ] = {}  # the one row of a SELECT, where it is known
        self._names: dict[Term, str] = {}
        self._numbers = count()

    @cached_property
    def cursor(self) -> Cursor:
        return self.graph.database.cursor()

    @cached_property
    def now(self) -> str:
        return datetime.now(UTC).isoformat().replace("+00:00", "Z")

    @property
    def quads(self) -> str:
        """The named graphs, as a table."""
        if not (self.alias_use.canonical and self.dictionary.has_groups):
            return "quad"
        outputs = ", ".join(f"coalesce(of_{c}.rep, q.{c}) AS {c}" for c in "spog")
        joins = " ".join(f"LEFT JOIN spelling of_{c} ON of_{c}.id = q.{c}" for c in "spog")
        return f"(SELECT DISTINCT {outputs} FROM quad q {joins})"

    def close(self) -> None:
        if "cursor" in self.__dict__:
            self.cursor.close()

    def name(self, variable: Term) -> str:
        return self._names.setdefault(variable, f"v{len(self._names)}")

    def fresh(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers)}"

    def variable(self) -> Term:
        return hidden(self.fresh("aside"))

    def table(self, select: str) -> tuple[str, int]:
        """Run a SELECT now. Returns one that reads its rows, and their number."""
        name = self.fresh("temporary")
        ((size,),) = self.cursor.rows(f"CREATE TEMPORARY TABLE {name} AS {select}")
        return f"SELECT * FROM {name}", size

    def kept(self, relation: Relation) -> Relation:
        """The relation, computed once, for one that is to be read several times."""
        if relation.rows is not None:
            return relation
        sql, size = self.table(relation.selected().sql)
        return replace(relation, sql=sql, size=size, depth=0)

    def shallow(self, relation: Relation) -> Relation:
        deepest = 4 * _DEEP if self.recomputes else _DEEP
        return self.kept(relation) if relation.depth > deepest else relation

    def aliasing_of(self, variable: Term, linked: bool) -> Aliasing:
        """For a column of representatives."""
        return Aliasing.PENDING if linked and variable in self.alias_use.each else Aliasing.ONE

    def column(self, variable: Term, ids: Iterable[int | None], *, entities: bool) -> Column:
        """The description of a column with these ids."""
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
        """The relation of some distinct rows of representatives."""
        columns = {}
        for i, variable in enumerate(variables):
            column = self.column(variable, [row[i] for row in rows], entities=True)
            columns[variable] = replace(column, fan=len(rows) / column.distinct)
        return Relation(inline(columns, rows), columns, len(rows), unique=True, rows=rows)
