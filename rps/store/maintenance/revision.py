"""Holds a store's facts during an update, as the saved facts plus the pending changes.

An update repeats the run of the rules that produced the saved facts. That run is divided into
numbered stages (see `Trace`), which the update goes through in order. For each table T:

    old_T    the saved facts, up to and including the current stage
    gone_T   the facts deleted from old_T, each with its batch of deletions (`wave`)
    came_T   the added facts, each with its `stage`
    T        what the rules see: old_T, minus gone_T, plus came_T
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from rps.chase.datalog import insert_new
from rps.chase.model import Model
from rps.chase.trace import Round, Trace
from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.engine.ids import is_node
from rps.engine.layout import TRIPLES, Key, columns, empty, mentioning, represented
from rps.engine.overlay import WORK
from rps.store.maintenance.changes import among
from rps.store.maintenance.limits import MOST_ROUNDS, Rebuild, check_size
from rps.store.maintenance.near import Near
from sparql.terms import SAME_AS

LINKING = f"c0 <> c2 AND {is_node('c0')} AND {is_node('c2')}"  # of a sameAs triple
_MOVED = "SELECT id FROM moved"
_STAMP = "2 * c.stage + c.r % 2"


class Revision(Model):
    """A store's saved facts, together with the pending additions and deletions of an update.

    The changes stay in separate tables until `commit`, but the fact `counts` include them. `before`
    records how the rules derived the saved facts. `trace` records the same for the updated facts.
    """

    FRESH = "came_"
    trace: Trace
    before: Trace
    stage: int
    wave: int
    is_regrouped: bool
    near: Near
    _tallies: dict[str, Counter[Key]]  # by prefix, until such a table is written
    _last_round: int

    @classmethod
    def of(cls, stored: StoredFacts, state: Mapping[str, Any], before: Trace) -> Self:
        model = cls.restored(stored, state)
        model.tables = {t for t in model.tables if f"made_{t}" in local(stored.engine).kept.tables}
        model.ids.update(before.helpers.items())
        model.before, model.trace = before, Trace(before.programs, helpers=before.helpers)
        model.stage, model.wave, model.is_regrouped = 0, 0, False
        model.stored_size, model._last_round = None, model.round + MOST_ROUNDS
        model.counts = before.counts[0].copy()
        for table in model.tables:
            model._make_room(table)
        model.near = Near(local(stored.engine), TRIPLES)
        model._tallies = {"gone_": Counter(), "came_": Counter()}
        model._show_old()
        return model

    @property
    def next_before(self) -> Round | None:
        """Return the kind of round that began the next stage when the saved facts were derived.

        The rules run in rounds, which are grouped into stages (see `Trace`). An update repeats the
        saved stages in order. Return None if no saved stage follows the current one.
        """
        return next(iter(self.before.rounds[self.stage :]), None)

    def kept_of_stage(self) -> Counter[Key]:
        """Count the saved facts that were derived in the current stage, by predicate and class.

        The rules run in numbered stages (see `Trace`), which an update repeats in order. Call this
        only from stage 1 on.
        """
        counts = self.before.counts[self.stage - 1 : self.stage + 1]
        return counts[1] - counts[0] if counts[1:] else Counter()

    def kept(self, table: str) -> str:
        """Return SQL for all the saved facts of `table`, without this update's changes."""
        parts = [table] if table == TRIPLES else [table, f"helper_{table}"]
        return f"({' UNION ALL '.join(f'FROM {local(self.engine).kept.whole(p)}' for p in parts)})"

    def add(self, table: str, select: str, held: str | None) -> int:
        """Add the rows of `select` to `table` as part of this update; return how many were added.

        If `held` is None, every row is added. Otherwise, rows that `table` already has are skipped,
        and `held` is a SQL condition that narrows the search for them. The table of triples ignores
        the text of that condition, and is searched by subject instead.
        """
        if held:
            # Without this table, DuckDB would hash the large side of the join.
            if not self.engine.create("offered", select):
                return 0
            names = _listed(table)
            own = self.about("offered") if table == TRIPLES else f"(FROM {table} WHERE {held})"
            known = f"FROM {own} SEMI JOIN offered USING ({names})"
            select = f"FROM offered ANTI JOIN ({known}) USING ({names})"
        return self._append("came_", table, f"SELECT *, {self.stage} FROM ({select})")

    def about(self, triples: str) -> str:
        """Return a subquery of the current triples whose subject is a subject in table `triples`.

        The subquery may have other current triples too.
        """
        return f"({self._present(TRIPLES, self.old_about(TRIPLES, triples))})"

    def old_about(self, table: str, facts: str) -> str:
        """Return a SELECT of the saved facts of `table` among which to look for rows of `facts`.

        `facts` names another table. For triples, the SELECT may be narrowed to the subjects in
        `facts`. The rules derive facts in stages, and stages that this update has not yet reached
        are left out.
        """
        is_copied = table == TRIPLES
        return self._old(
            self.near.about(f"SELECT c0 FROM {facts}") if is_copied else self.kept(table)
        )

    def old_around(self, table: str, ids: str) -> str:
        """Return a SELECT of the saved facts of `table` that mention an id from the SELECT `ids`.

        The rules derive facts in stages, and stages that this update has not yet reached are left
        out.
        """
        kept = self.near.around(ids) if table == TRIPLES else self.kept(table)
        return f"{self._old(kept)} AND {mentioning(table, ids)}"

    def hide(self, table: str, select: str, wave: int | None = None) -> None:
        """Mark the facts of `select` as deleted from `table`. Counts change only on `recount`.

        `wave` numbers the batch of deletions; by default it is the current batch.
        """
        names = _listed(table)
        new = f"SELECT DISTINCT {names} FROM ({select}) ANTI JOIN gone_{table} USING ({names})"
        self._append("gone_", table, f"SELECT *, {wave or self.wave} FROM ({new})")

    def tally(self, prefix: str, where: str | None = None) -> Counter[Key]:
        """Count the facts that this update has deleted or added, by table, predicate and class.

        `prefix` is "gone_" for the deleted facts, or "came_" for the added facts. `where` is an SQL
        condition on the facts to count.
        """
        if where:
            return self._count(self.tables, where, prefix)
        if prefix not in self._tallies:
            self._tallies[prefix] = self._count(self.tables, "true", prefix)
        return self._tallies[prefix].copy()

    def recount(self) -> Counter[Key]:
        """Update `counts` for the additions and deletions; return the counts of deleted facts."""
        gone, came = self.tally("gone_"), self.tally("came_")
        self.counts = self.before.counts[min(self.stage, len(self.before.rounds))] - gone + came
        self.check_size(gone | came)
        return gone

    def check_size(self, changed: Counter[Key]) -> None:
        check_size(_total(changed), _total(self.before.counts[-1]))

    def end_round(self, grown: Iterable[str]) -> None:
        if self.round > self._last_round:
            raise Rebuild("the change takes many rounds")
        super().end_round(grown)

    def substitute(self, pairs: str) -> None:
        if self.engine.rows(f"{pairs} LIMIT 1"):
            raise Rebuild("a made node is equal to a literal")

    def end_stage(self) -> None:
        """Record the fact counts in `trace`, at the end of one stage of applying the rules.

        Also cancel changes that undo each other: a saved fact that was deleted, and then derived
        again in the same stage as before, counts as unchanged.
        """
        self.trace.counts.append(self.counts.copy())
        for table in {key[0] for key in self.tally("gone_") & self.tally("came_")}:
            names = columns(table)
            both = f"(FROM came_{table} SEMI JOIN gone_{table} USING ({_listed(table)}))"
            same = f"SEMI JOIN {both} c ON {_equal(names)} AND o.r = {_STAMP}"
            if self.engine.create(
                "back", f"SELECT o.* FROM ({self.old_about(table, both)}) o {same}"
            ):
                self._delete("gone_", table, among(names, "back"))
                self._delete("came_", table, among(names, "back"))

    def next_stage(self, kind: Round) -> None:
        """Begin the next stage of applying the rules, and move the latest round's facts into it.

        A new stage begins with each round that depends on facts being absent, such as a round in
        which mappings create nodes. `kind` is the kind of that round. An update must repeat the
        stages that produced the saved facts, so raise Rebuild if this stage began with another kind
        then.
        """
        if self.next_before not in (kind, None):
            raise Rebuild("the rules now apply in another order")
        self.stage += 1
        self.trace.rounds.append(kind)
        self._show_old()
        for table in {key[0] for key in self.tally("came_")}:
            names, came = columns(table), f"came_{table}"
            self.engine.rows(f"UPDATE {came} SET stage = {self.stage} WHERE r >= {2 * self.round}")
            of_stage = f"old_{table} WHERE r >= {2 * self.stage}"
            if self.engine.create("twice", f"FROM {of_stage} AND {among(names, came)}"):
                self._delete("came_", table, f"stage = {self.stage} AND {among(names, 'twice')}")
                self.hide(table, f"FROM twice WHERE {among(names, came)}")

    def freshen(self) -> None:
        """Make the next round of rules treat all facts that this update has added as unprocessed.

        An update replays the stages of the original chase, and each stage uncovers more of the
        saved facts. The added facts must then be joined with those.
        """
        for table in self.tables:
            self.engine.rows(f"UPDATE came_{table} SET r = {2 * self.round}")
        self.fresh = self.tally("came_")

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Run a block, and then discard the facts that were derived in it."""
        trace, tables, counts, start = self.trace, set(self.tables), self.counts.copy(), self.round
        self.trace = None  # type: ignore[assignment]
        yield
        for table in tables if self.round > start else ():
            self._delete("came_", table, f"r >= {2 * start + 2}")
        self.trace, self.tables, self.counts = trace, tables, counts

    def ensure(self, table: str) -> None:
        if table not in self.tables:
            self.tables.add(table)
            self._make_room(table)
            self.engine.rows(f"CREATE VIEW {table} AS SELECT * EXCLUDE (stage) FROM came_{table}")

    def commit(self) -> None:
        """Apply the update's additions and deletions to the saved tables.

        The rules derive facts in stages (see `Trace`). If they now need fewer stages than before
        the update, the saved facts of the surplus stages are deleted too.
        """
        kept, stages = local(self.engine).kept, len(self.before.rounds)
        for table in self.tables:
            names = columns(table)
            if self.stage < stages:
                self.hide(table, f"FROM {self.kept(table)} WHERE r >= {2 * self.stage + 2}")
                kept.remove(f"made_{table}", f"stage > {self.stage}")
            parts = {table: "true"}
            if table != TRIPLES:
                parts = {table: f"NOT {self.trace.is_helper}"}
                parts[f"helper_{table}"] = self.trace.is_helper
            for part, own in parts.items():
                if self.tally("gone_")[table, None, None]:
                    near = (
                        self.near.about("SELECT c0 FROM gone_triple") if table == TRIPLES else None
                    )
                    kept.remove(part, among(names, f"gone_{table}"), near)
                kept.add(
                    part, f"SELECT {', '.join(names)}, {_STAMP} FROM came_{table} c WHERE {own}"
                )
            self.engine.rows(f"DROP VIEW {WORK}.{table}")
        helpers = set(self.trace.helpers.values())
        for key in [key for key in self.counts if key[0] != TRIPLES and key[1] in helpers]:
            self.counts[key[0], None, None] -= self.counts.pop(key)
        check_size(kept.size(), _total(self.before.counts[-1]))

    def check_constants(self, ids: str) -> None:
        """Raise Rebuild if a rule mentions one of the terms whose ids the SELECT `ids` returns.

        Call this before those terms gain or lose owl:sameAs aliases. It also records that aliases
        have changed.
        """
        self.is_regrouped = True
        if not set(self.ids.values()).isdisjoint(id for (id,) in self.engine.rows(ids)):
            raise Rebuild("a link changes for a term that a rule names")

    def _merge(self) -> bool:
        """Merge the terms that newly added owl:sameAs triples link, so that they share one id.

        Return whether there were any such triples. Only the facts with a term whose id changes are
        rewritten.
        """
        engine, links = self.engine, f"came_triple WHERE c1 = {self.ids[SAME_AS]}"
        if not engine.create("ends", f"SELECT unnest([c0, c2]) AS id FROM {links} AND {LINKING}"):
            return False
        if self.stage:
            raise Rebuild("a link follows from a made node, a computed term or a negation")
        self.check_constants("FROM ends")
        self._group("came_triple")
        engine.create("moved", "FROM same SEMI JOIN ends USING (id) WHERE id <> rep")
        self.near.around("FROM ends")  # in one scan; `amend` will ask for the unmoved ones
        for table in self.tables:
            moving, old = mentioning(table, _MOVED), self.old_around(table, _MOVED)
            if engine.create("moving", f"FROM ({self._present(table, old)}) WHERE {moving}"):
                self.hide(table, old)
                self._delete("came_", table, moving)
                rows = represented(table, "moving")
                insert_new(self, table, f"SELECT *, {2 * self.round} AS r FROM ({rows})", {None})
        self.recount()
        self.fresh = self.tally("came_", f"r >= {2 * self.round}")
        return True

    def _make_room(self, table: str) -> None:
        self.engine.create(f"gone_{table}", empty(table, "wave"))
        self.engine.create(f"came_{table}", f"SELECT *, 0 AS stage FROM ({empty(table, 'r')})")

    def _show_old(self) -> None:
        for table in self.tables:
            old = self._old(self.kept(table))
            self.engine.rows(
                f"CREATE OR REPLACE VIEW {WORK}.old_{table} AS {old};"
                f" CREATE OR REPLACE VIEW {WORK}.{table} AS {self._present(table, old)}"
            )

    def _old(self, kept: str) -> str:
        return f"FROM {kept} WHERE r < {2 * self.stage + 2}"

    def _present(self, table: str, old: str) -> str:
        names = _listed(table)
        staying = f"SELECT {names}, r FROM ({old}) ANTI JOIN gone_{table} USING ({names})"
        return f"{staying} UNION ALL SELECT {names}, r FROM came_{table}"

    def _append(self, prefix: str, table: str, select: str) -> int:
        if count := self.engine.append(prefix + table, select):
            self._tallies.pop(prefix, None)
        return count

    def _delete(self, prefix: str, table: str, where: str) -> None:
        self._tallies.pop(prefix, None)
        self.engine.delete(prefix + table, where)


def _total(counts: Counter[Key]) -> int:
    return sum(count for (_, predicate, _), count in counts.items() if predicate is None)


def _listed(table: str) -> str:
    return ", ".join(columns(table))


def _equal(names: list[str]) -> str:
    return " AND ".join(f"o.{name} = c.{name}" for name in names)
