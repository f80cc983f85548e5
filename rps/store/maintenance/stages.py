"""Updates a store's derived facts after the data changes, without deriving them all again.

The store has a record of how the rules last ran (`Trace`), as a series of stages. An update goes
through the same stages, and reuses the saved facts of each stage that still hold.
"""

from collections.abc import Sequence

from rps.base.remarks import Remarks
from rps.chase.datalog import Datalog, insert_new
from rps.chase.shapes import Encoder, Instance
from rps.chase.trace import Round
from rps.chase.tracing import digest
from rps.chase.values import Values
from rps.engine.layout import columns, row_of
from rps.integration.views import Views
from rps.logic.rules import Rule
from rps.logic.strata import Strata
from rps.logic.views import View
from rps.store.maintenance.changes import Changes
from rps.store.maintenance.deletion import delete_lost, delete_stated
from rps.store.maintenance.limits import Rebuild
from rps.store.maintenance.refiring import Refiring
from rps.store.maintenance.revision import Revision


def rechase(model: Revision, rules: Sequence[Rule], strata: Strata, stated: Changes) -> Remarks:
    """Update the saved derived facts in place, after the sources gain or lose the facts `stated`.

    The result is the same as if all the rules had run from scratch, except for the labels of the
    nodes that mappings make. Return the warnings and notes from evaluating the mappings' WHERE
    clauses again.
    """
    encoded = Encoder(model).instances(Values(model, rules).rules)
    if [digest(encoded)] != model.before.programs:
        raise Rebuild("other rules apply now")
    full = [rule for rule in encoded if not rule.shape.nulls]
    mappings = Refiring([rule for rule in encoded if rule.shape.mapping], model)
    views = _Views(model, rules, strata)
    delete_stated(model, full, stated)
    while True:
        _close(model, full, Values(model, rules))
        model.end_stage()
        if not (kind := _next_round(model, mappings, views)):
            return views.remarks
        model.next_stage(kind)
        for table in model.tables:
            own = f"FROM old_{table} WHERE r >= {2 * model.stage}"
            names = ", ".join(columns(table))
            if kind is Round.NODES:
                model.hide(table, f"FROM ({own}) SEMI JOIN retracted_{table} USING ({names})")
            elif unsolved := views.unsolved(table):
                model.hide(table, f"FROM ({own}) SEMI JOIN ({unsolved}) USING ({names})")
        delete_lost(model, full)


def _close(model: Revision, rules: list[Instance], values: Values) -> None:
    """Apply `rules`, which invent no nodes, to the new facts until nothing more follows."""
    datalog, depth, asked = Datalog(rules, model, resumed=True), 1, False
    while model.fresh:
        asked |= any(model.fresh[key] for key in values.reads)
        datalog.step(depth)
        depth += 1
        if asked and not model.fresh:
            values.extend()


def _next_round(model: Revision, mappings: Refiring, views: "_Views") -> Round | None:
    """Run the next step that may depend on facts being absent, and return the kind of step.

    Such a step either evaluates SPARQL patterns in the rules' bodies, or lets mappings make nodes
    where no suitable node exists. The steps are tried in the same order as in a run from scratch.
    Return None if no step adds anything.
    """
    views.extend(False)
    if model.fresh:
        return Round.VIEWS
    if model.next_before is Round.VIEWS:
        raise Rebuild("the rules now apply in another order")
    if mappings.refire():
        return Round.NODES
    views.extend(True)
    return Round.STRATUM if model.fresh else None


class _Views(Views):
    """An evaluator of the SPARQL patterns in rule bodies, for use while a store is being updated.

    It reuses a pattern's saved solutions if the facts that the pattern reads are unchanged.
    """

    _model: Revision

    def unsolved(self, table: str) -> str | None:
        """Return a SELECT of the rows in `table` that were SPARQL solutions until this update.

        A rule's body may have a SPARQL pattern, such as one with a FILTER, whose solutions the
        store saves as rows. The SELECT finds the saved rows that the pattern no longer gives.
        Return None if `table` holds no pattern's solutions.
        """
        model = self._model
        if ids := [str(model.ids[v]) for v in self._views if row_of(v.atom).table == table]:
            names = ", ".join(columns(table))
            kept = f"SELECT {names} FROM old_{table} WHERE c0 IN ({', '.join(ids)})"
            return f"{kept} EXCEPT FROM solved_{table}"
        return None

    def _evaluate(self, views: list[View]) -> None:
        model = self._model
        changed = model.tally("gone_") + model.tally("came_")
        last, grown, others = model.before.counts[-1], set(), []
        unchanged: dict[str, set[int | None]] = {}  # the ids of views, by their table
        for view in views:
            keys, table = self._keys(view), row_of(view.atom).table
            is_same = not any(changed[key] or model.counts[key] != last[key] for key in keys)
            if is_same and not model.is_regrouped:
                self._seen[view] = self._state(view)
                self.remarks.pop(view, None)  # the persisted remarks hold again
                unchanged.setdefault(table, set()).add(model.ids[view])
            else:
                others.append(view)
        for table, ids in unchanged.items():
            own = f"FROM {model.kept(table)} WHERE c0 IN ({', '.join(map(str, ids))})"
            facts = f"SELECT * REPLACE ({2 * model.round + 2} AS r) {own}"
            if insert_new(model, table, facts, ids):
                grown.add(table)
        model.end_round(grown | self._solve(others) if others else grown)
        for table in {row_of(view.atom).table for view in self._views}:
            model.engine.create(
                f"solved_{table}", f"SELECT {', '.join(columns(table))} FROM came_{table}"
            )
