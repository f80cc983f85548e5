"""The SQL tables that hold the facts while rules are applied to them, round after round.

Terms are stored as ids. Terms that owl:sameAs links share one id, which the table `same` gives for
each of them.

The column `r` says when a fact was added: 2n for round n, or 2n + 1 if transitivity added it in
that round. Facts are also counted by predicate, to tell which rules can fire and in what order to
join.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, Self

from rps.chase.trace import Trace
from rps.engine.engine import Engine
from rps.engine.facts import StoredFacts
from rps.engine.ids import is_node
from rps.engine.layout import (
    TRIPLES,
    Key,
    Row,
    columns,
    empty,
    mentioning,
    represented,
    row_of,
    union_all,
)
from rps.logic.predicates import is_helper
from rps.logic.rules import Atom, Relation, generic
from sparql.terms import SAME_AS, TYPE, Term, is_variable

_WORTH_KEEPING = 300  # from this many rows, `listed` creates a table
_MOVED = "(SELECT id, rep FROM same WHERE id <> rep)"


class NoRoom(Exception):
    """Raised if the join for a rule's body has more matches than the limit `Model.room`."""


def widened(key: Key) -> set[Key]:
    """Return the keys in `Model.counts` under which a fact is counted, given its own `key`.

    A key is (table, predicate, class), where None means "any". So `(t, p, c)` gives itself, `(t, p,
    None)` and `(t, None, None)`.
    """
    return {key, (key[0], key[1], None), (key[0], None, None)}


class Model:
    """A working copy of the stored facts, in SQL tables, to which rules add derived facts.

    With `graphs`, only those named graphs are copied. Only the run of rules that builds a model
    writes to it. Later work reads it, or applies rules to a copy from `extended`.
    """

    FRESH = ""  # FRESH + a table's name is a table that includes the last round's new facts
    trace: Trace | None = None
    stored_size: int | None = None  # how many distinct facts the model began with, if known
    room: int | None = None  # the most matches that one join may have

    def __init__(
        self, stored: StoredFacts, graphs: Sequence[Term] | None = None, *, traced: bool = False
    ) -> None:
        self._begin(stored, stored.engine.aside())
        self.trace = Trace() if traced else None
        self.engine.create(
            "same", "SELECT CAST(0 AS BIGINT) AS id, CAST(0 AS BIGINT) AS rep WHERE false"
        )
        self.resolve([TYPE, SAME_AS])
        self.stored_size = 0
        for table in self.tables:
            source = stored.default_graph(graphs) if table == TRIPLES else f"stored_{table}"
            facts = f"SELECT DISTINCT {', '.join(columns(table))} FROM {source}"
            self.stored_size += self.engine.create(table, f"SELECT *, 0 AS r FROM ({facts}) d")
        if not self._merge():
            self._count_all()

    @classmethod
    def restored(cls, stored: StoredFacts, state: Mapping[str, Any]) -> Self:
        """Rebuild a model from the result of `state()`. Its tables must be attached already."""
        model = cls.__new__(cls)
        model._begin(stored, stored.engine)
        model.tables, model.ids = set(state["tables"]), dict(state["ids"])
        model.round, model.nulls, model.merges, model.stored_size = state["numbers"]
        model.counts = Counter({(t, p, k): count for t, p, k, count in state["counts"]})
        return model

    def state(self) -> dict[str, Any]:
        """Return everything but the tables, as JSON values that `restored` can read back."""
        return {
            "tables": sorted(self.tables),
            "ids": {term: id for term, id in self.ids.items() if not is_helper(term)},
            "numbers": [self.round, self.nulls, self.merges, self.stored_size],
            "counts": [[*key, count] for key, count in self.counts.items()],
        }

    def extended(self, room: int | None = None) -> Self:
        """Return a copy-on-write copy of this model, to which more rules can be applied.

        In the copy, a join with more than `room` matches raises NoRoom. None means no limit.
        """
        model = copy(self)
        model.engine, model.trace, model.room = self.engine.aside(), None, room
        model.tables, model.ids, model._listed = set(self.tables), dict(self.ids), {}
        model.counts, model.fresh = self.counts.copy(), self.fresh.copy()
        return model

    def check_room(self, matches: str) -> None:
        """Raise NoRoom if a SELECT has more than `room` rows. Counting stops at that limit."""
        if self.room is not None:
            some = f"SELECT 1 FROM ({matches}) m LIMIT {self.room + 1}"
            if self.engine.rows(f"SELECT count(*) FROM ({some}) s")[0][0] > self.room:
                raise NoRoom

    def create_in_room(self, table: str, select: str) -> None:
        """Create `table` from a SELECT; raise NoRoom if it has more rows than the limit `room`.

        Unlike `check_room` followed by a CREATE, this runs the SELECT only once.
        """
        if self.room is None:
            self.engine.create(table, select)
        elif self.engine.create(table, f"FROM ({select}) m LIMIT {self.room + 1}") > self.room:
            raise NoRoom

    def _begin(self, stored: StoredFacts, engine: Engine) -> None:
        self.stored = stored
        self.engine = engine
        self.tables = set(stored.tables)
        self._listed: dict[tuple[tuple[int, ...], ...], str] = {}
        self.round = 0
        self.nulls = 0
        self.merges = 0  # how often groups grew
        self.counts: Counter[Key] = Counter()
        self.fresh: Counter[Key] = Counter()  # what the last round added
        self.ids: dict[Term, int] = {}  # the representative of each constant that the rules use

    @property
    def size(self) -> int:
        return sum(count for (_, predicate, _), count in self.counts.items() if predicate is None)

    @property
    def has_groups(self) -> bool:
        return self.merges > 0

    def forget_helpers(self) -> None:
        """Delete the intermediate results of earlier rules, so that new rules can reuse the names.

        These results are the facts of the predicates that `rps` adds for its own use (`Helper`).
        """
        helpers = {id for name, id in self.ids.items() if Atom(name, ()).is_helper}
        for table in {table for table, id, _ in +self.counts if id in helpers}:
            ids = ", ".join(str(id) for t, id, _ in self.counts if t == table and id in helpers)
            self.engine.create(table, f"SELECT * FROM {table} WHERE c0 NOT IN ({ids})")
            for key in [key for key in self.counts if key[0] == table and key[1] in helpers]:
                self.counts[table, None, None] -= self.counts.pop(key)

    def resolve(self, terms: Iterable[Term]) -> None:
        """Record each term's id in `self.ids`. Terms that owl:sameAs links get the same id."""
        if not (wanted := set(terms)):
            return
        raw = self.stored.ids(wanted)
        moved = {}
        if self.has_groups:
            listed = self.engine.table_of(([raw[term]] for term in wanted), 1)
            moved = dict(
                self.engine.rows(
                    f"SELECT id, rep FROM same JOIN ({listed}) l ON id = CAST(c0 AS BIGINT)"
                )
            )
        self.ids.update({term: moved.get(raw[term], raw[term]) for term in wanted})

    def aliases(self, terms: Iterable[Term]) -> dict[Term, Term]:
        """Find the `terms` that owl:sameAs makes equal, and map each to the first of its group.

        The first of a group is not a key itself. If `:a` and `:b` are linked, the terms `:a`, `:b`
        and `:c` give `{:b: :a}`.
        """
        if not self.has_groups:
            return {}
        ordered = [TYPE, SAME_AS, *sorted(terms)]
        self.resolve(term for term in ordered if term not in self.ids)
        first: dict[int, Term] = {}
        return {
            term: first[self.ids[term]]
            for term in ordered
            if first.setdefault(self.ids[term], term) != term
        }

    def holds(self, relations: Iterable[Relation]) -> set[Relation]:
        """Return the `relations` that have at least one fact.

        Predicates that `rps` adds for intermediate results (`Helper`) are never returned.
        """
        rows = {
            relation: row_of(generic(relation))
            for relation in relations
            if not is_helper(relation[0])
        }
        self.resolve(
            {term for row in rows.values() for term in row.terms if not is_variable(term)}
            - self.ids.keys()
        )
        return {relation for relation, row in rows.items() if self.counts[self.key(row)]}

    def key(self, row: Row) -> Key:
        """Return the key under which `counts` has the number of facts that may match a pattern.

        The key is (table, predicate id, class id). For example, `?x a :C` has both ids, `?x :p ?y`
        has None for the class, and `?x ?p ?y` has None for both.
        """
        if row.table != TRIPLES:
            return row.table, self.ids[row.terms[0]], None
        predicate = self.ids.get(row.terms[1])
        return (
            TRIPLES,
            predicate,
            self.ids.get(row.terms[2]) if predicate == self.ids[TYPE] else None,
        )

    def helper_key(self, helper: Atom) -> Key:
        """Return the key under which `counts` has the number of facts of the predicate of `helper`.

        That predicate is one that `rps` adds for an intermediate result. Unlike `key`, this method
        also works if no rule has used the predicate yet.
        """
        return f"rel{len(helper.args)}", self.ids.get(helper.predicate, -1), None

    def listed(self, rows: tuple[tuple[int, ...], ...]) -> str:
        """Return SQL for a table (c0, c1, ...) of these rows of ids.

        A long list is stored as a table once, so that it is not parsed again.
        """
        names = [f"c{i}" for i in range(len(rows[0]))]
        if len(rows) < _WORTH_KEEPING:
            values = ", ".join(f"({', '.join(map(str, row))})" for row in rows)
            return f"(SELECT * FROM (VALUES {values}) k({', '.join(names)}))"
        if rows not in self._listed:
            table = self._listed[rows] = f"listed{len(self._listed)}"
            ids = ", ".join(f"CAST({name} AS BIGINT) AS {name}" for name in names)
            self.engine.create(
                table, f"SELECT {ids} FROM ({self.engine.table_of(rows, len(names))}) g"
            )
        return self._listed[rows]

    def ensure(self, table: str) -> None:
        """Create a table, unless the model has it."""
        if table not in self.tables:
            self.engine.create(table, empty(table, "r"))
            self.tables.add(table)

    def add(self, table: str, select: str, held: str | None) -> int:
        """Append the rows of a SELECT that the table lacks, and return their number.

        The SELECT's rows must be distinct. They are compared only with the table's rows that pass
        the SQL test `held`, or with no rows if `held` is None.
        """
        if held:
            same = " AND ".join(f"o.{c} = n.{c}" for c in columns(table))
            others = f"SELECT {', '.join(columns(table))} FROM {table} WHERE {held}"
            select = f"SELECT n.* FROM ({select}) n ANTI JOIN ({others}) o ON {same}"
        return self.engine.append(table, select)

    def end_round(self, grown: Iterable[str]) -> None:
        """Finish a round of rule application: count the new facts, and apply new sameAs links.

        `grown` names the tables to which the round added facts.
        """
        self.round += 1
        self.fresh = self._count(grown, f"r >= {2 * self.round}", self.FRESH)
        self.counts.update(self.fresh)
        if self.fresh[TRIPLES, self.ids[SAME_AS], None]:
            self._merge()

    def substitute(self, pairs: str) -> None:
        """Replace blank nodes that rules invented by other terms, in all facts.

        `pairs` is a SQL query with the columns `id` (the node) and `rep` (its replacement). If it
        has any rows, the change counts as one round of rule application.
        """
        if not self.engine.create("replaced", pairs):
            return
        if self.trace:
            self.trace.is_regular = False
        self.round += 1
        link = f"c1 = {self.ids[SAME_AS]} AND c0 = c2 AND c0 IN (SELECT id FROM replaced)"
        self.engine.delete(TRIPLES, link)
        self._move("replaced")
        self._count_all()

    def _merge(self) -> bool:
        """Give terms linked by sameAs one shared id in all facts; return whether any group grew."""
        merges = self.merges
        while self._group(TRIPLES):
            before = dict(self.ids)
            self.resolve(before)
            self._move(_MOVED)
            for table in self.tables if self.round and before != self.ids else ():
                # The rules have other constants now, so every fact is new to them.
                fresh = f"SELECT {', '.join(columns(table))}, {2 * self.round} AS r FROM {table}"
                self.engine.create(table, fresh)
            self._count_all()
            if before[SAME_AS] == self.ids[SAME_AS] and not self._same_as_has_aliases():
                break
        return self.merges > merges

    def _count_all(self) -> None:
        self.counts = self._count(self.tables, "true")
        is_new = f"r >= {2 * self.round}"
        self.fresh = self._count(self.tables, is_new) if self.round else self.counts.copy()

    def _same_as_has_aliases(self) -> bool:
        return self.has_groups and bool(
            self.engine.rows(f"SELECT 1 FROM same WHERE rep = {self.ids[SAME_AS]} LIMIT 1")
        )

    def _group(self, table: str) -> bool:
        """Merge the sameAs links in `table` into the alias table `same`; return whether it had any.

        It finds connected components: each node points to its least neighbour, and the pointers are
        followed to their ends.
        """
        engine = self.engine
        nodes = " AND ".join(is_node(c) for c in ("c0", "c2"))
        where = f"c1 = {self.ids[SAME_AS]} AND c0 <> c2 AND {nodes}"
        links = engine.create(
            "links",
            f"SELECT greatest(c0, c2) AS id, least(c0, c2) AS rep FROM {table} WHERE {where}",
        )
        found = links > 0
        while links:
            engine.create("moved", "SELECT id, min(rep) AS rep FROM links GROUP BY id")
            while engine.rows("SELECT 1 FROM moved a JOIN moved b ON a.rep = b.id LIMIT 1"):
                engine.create("moved", _follow("moved"))
            engine.create(
                "same",
                f"SELECT DISTINCT id, rep FROM ({_follow('same')} UNION ALL SELECT id, rep FROM"
                " moved UNION ALL SELECT rep, rep FROM moved) u",
            )
            ends = (
                "SELECT coalesce(a.rep, l.id) AS x, coalesce(b.rep, l.rep) AS y FROM links l "
                "LEFT JOIN moved a ON a.id = l.id LEFT JOIN moved b ON b.id = l.rep"
            )
            links = engine.create(
                "links",
                f"SELECT DISTINCT greatest(x, y) AS id, least(x, y) AS rep FROM ({ends}) e WHERE x"
                " <> y",
            )
        self.merges += found
        return found

    def _move(self, moves: str) -> None:
        """Replace ids in all facts, and mark the changed facts as new.

        `moves` is a SQL table with the columns `id` (the old id) and `rep` (its replacement).
        """
        for table in self.tables:
            moving = mentioning(table, f"SELECT id FROM {moves} m")
            rows = represented(table, f"(SELECT * FROM {table} WHERE {moving})", moves)
            if self.engine.create("moving", f"SELECT DISTINCT * FROM ({rows}) d"):
                self.engine.delete(table, moving)
                self.add(table, f"SELECT *, {2 * self.round} AS r FROM moving", "true")
        self.engine.drop("moving")

    def _count(self, tables: Iterable[str], where: str, prefix: str = "") -> Counter[Key]:
        """Count the facts that pass the SQL test `where`, by table, predicate and class."""
        selects = []
        for table in tables:
            is_type = f"CASE WHEN c1 = {self.ids[TYPE]} THEN c2 END"
            key = "c0 AS p, CAST(NULL AS BIGINT) AS k"
            if table == TRIPLES:
                key = f"c1 AS p, {is_type} AS k"
            rows = f"SELECT {key} FROM {prefix}{table} WHERE {where}"
            selects.append(f"SELECT '{table}' AS t, p, k, count(*) FROM ({rows}) x GROUP BY p, k")
        counts: Counter[Key] = Counter()
        for table, predicate, kind, count in (
            self.engine.rows(union_all(selects)) if selects else ()
        ):
            for wider in widened((table, predicate, kind)):
                counts[wider] += count
        return counts


def _follow(table: str) -> str:
    return (
        f"SELECT a.id, coalesce(b.rep, a.rep) AS rep FROM {table} a LEFT JOIN moved b ON a.rep ="
        " b.id"
    )
