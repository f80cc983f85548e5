"""Updates a store's derived facts after a change, by replaying the saved run of the rules.

The run is divided into stages (see `Trace`), and the saved facts of each stage are reused.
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
    """Update the saved derived facts after the sources change, as if all the rules had run again.

    `stated` has the facts that the sources have gained or lost. The result differs from a full run
    only in the labels of the nodes that mappings make. Return the messages from re-evaluating the
    mappings' SPARQL patterns.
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
    """Run the next round that evaluates the rules' SPARQL patterns or lets mappings make nodes.

    The rounds come in the same order as in a run from scratch. Return the kind of round that ran,
    or None if there is nothing more to add.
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
    """An evaluator of the rules' SPARQL patterns that redoes only those whose inputs changed."""

    _model: Revision

    def unsolved(self, table: str) -> str | None:
        """Return a SELECT of the saved SPARQL solutions in `table` that an update has invalidated.

        Rules can read SPARQL patterns, whose solutions are saved as facts. The SELECT gives the
        rows that were solutions before the update and are not now. Return None if no pattern saves
        its solutions in `table`.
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
