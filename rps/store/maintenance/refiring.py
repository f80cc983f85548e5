"""Adds and removes the blank nodes that mappings create, after the data has changed."""

from collections import Counter
from collections.abc import Iterator

from rps.chase.existential import Existential, firing_key, firing_names
from rps.chase.joins import Constants, Scan, join
from rps.chase.shapes import Instance, Shape, by_shape
from rps.chase.trace import Round
from rps.engine.duck import local
from rps.engine.layout import Key, columns, union_all
from rps.store.maintenance.deletion import reads, scans
from rps.store.maintenance.revision import Revision


class Refiring(Existential):
    """Updates the blank nodes that mappings make, after facts were added or deleted.

    A *firing* is one application of a mapping to one match. A firing is checked again only if the
    mapping's body or head matches a fact that was added or deleted.
    """

    _model: Revision
    _settled: Counter[Key] | None = None  # the counts at the last `refire`; all heads held then

    def refire(self) -> bool:
        """Create the blank nodes that mappings now need, and find those that are no longer needed.

        The facts about unneeded nodes go to a table `retracted_T` for each table T, for the caller
        to remove. Return whether this step of the rule run now creates any node, counting nodes
        that it had created before the update.
        """
        model, engine, due = self._model, self._model.engine, []
        stage, rules, settled = model.stage + 1, self._rules, self._settled
        self._settled = model.counts.copy()
        if settled is not None and model.next_before is not Round.NODES:
            rules = [r for r in rules if any(model.counts[k] != settled[k] for k in r.reads)]
        if not rules:
            return False
        engine.create("needless", "SELECT firing FROM made_triple LIMIT 0")
        for number, (shape, own, constants) in enumerate(self._in_doubt(rules)):
            key = firing_key(shape, constants)
            names = tuple((name, name) for name in firing_names(shape, constants))
            unsatisfied = self._unsatisfied(shape, own, constants, [Scan("doubted", names, 0)])
            engine.create("wanted", f"SELECT *, {key} AS firing FROM ({unsatisfied})")
            engine.append("needless", f"SELECT {key} FROM doubted EXCEPT SELECT firing FROM wanted")
            made = f"(FROM made_{shape.head[0].table} WHERE stage = {stage})"
            if engine.create(f"triggers{number}", f"FROM wanted ANTI JOIN {made} USING (firing)"):
                due.append((shape, constants, f"triggers{number}"))
        heads = {row.table for rule in self._rules for row in rule.shape.head}
        for table in model.tables:
            needless = f"stage = {stage} AND firing IN (FROM needless)"
            facts = f"SELECT {', '.join(columns(table))} FROM made_{table} WHERE {needless}"
            if engine.create(f"retracted_{table}", facts):
                local(engine).kept.remove(f"made_{table}", needless)
        model.end_round({table for firing in due for table in self._fire(*firing)})
        return any(engine.rows(f"FROM made_{t} WHERE stage = {stage} LIMIT 1") for t in heads)

    def _in_doubt(self, every: list[Instance]) -> Iterator[tuple[Shape, list[Instance], Constants]]:
        """Yield the mappings whose conditions or conclusions may match an added or deleted fact.

        The mappings come from `every`, in groups that differ only in their constants. Each group is
        yielded as (common form, mappings, constants). At that moment, the SQL table `doubted` holds
        the group's matches that must be checked again.
        """
        model = self._model
        changed: Counter[Key] = model.tally("gone_") + model.tally("came_")
        touched = (r for r in every if any(changed[key] for key in (*r.reads, *r.writes)))
        for shape, rules in by_shape(touched).items():
            constants = Constants((rule.constants for rule in rules), model)
            if model.engine.create("doubted", self._near(shape, rules, constants, changed)):
                yield shape, rules, constants

    def _near(
        self, shape: Shape, rules: list[Instance], constants: Constants, changed: Counter[Key]
    ) -> str:
        """Return SQL that finds the matches of the mappings `rules` that an update may affect.

        A match may be affected if it uses an added or deleted fact, or if the mapping's conclusion
        for it fits such a fact. Each row has the values to fill into the conclusion.
        """
        names = firing_names(shape, constants)
        writes = [set(keys) for keys in zip(*(rule.writes for rule in rules), strict=True)]
        selects = []
        for rows, keys in ((shape.body, reads(rules)), (shape.head, writes)):
            either = "(FROM old_{0} UNION ALL SELECT * EXCLUDE (stage) FROM came_{0})"
            every = scans(self._model, rows, keys, constants, either)
            for i, row in enumerate(rows):
                if any(changed[key] for key in keys[i]):
                    own = (
                        f"SELECT {', '.join(columns(row.table))} FROM {p}_{row.table}"
                        for p in ("gone", "came")
                    )
                    start = constants.scan(row, 0, source=f"({' UNION ALL '.join(own)})")
                    rest = [start, *every[:i], *every[i + 1 :]]
                    matches = join(constants.scans, rest, (), set(names), constants)
                    selects.append(f"SELECT {', '.join(names) or '1 AS one'} FROM ({matches})")
        return f"SELECT DISTINCT * FROM ({union_all(selects)})"
