"""Applies the rules that invent nodes, only where their conclusion does not hold yet.

This is the restricted chase.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rps.chase.datalog import insert_new
from rps.chase.joins import Constants, Scan, join, join_in_steps
from rps.chase.model import Model
from rps.chase.shapes import Instance, Shape, by_shape
from rps.engine.ids import MAPPING_NULL, RULE_NULL
from rps.engine.layout import union_all
from rps.logic.predicates import Guard
from rps.logic.rules import Atom
from rps.logic.wide import LONG


class Existential:
    """An evaluator for rules that invent nodes. It tracks which rules may have new matches."""

    def __init__(self, rules: list[Instance], model: Model) -> None:
        self._model = model
        self._rules = rules
        self._waiting = set(rules)  # the rules whose bodies may have new matches

    def notice(self) -> None:
        """Mark a rule as due to run again if the last round added facts that its body may match."""
        self._waiting.update(
            rule for rule in self._rules if any(key in self._model.fresh for key in rule.reads)
        )

    def fire_together(self) -> None:
        """Apply the rules for one round, all to the facts as they were before the round.

        So the order of the rules cannot change how many nodes they invent.
        """
        model, due = self._model, []
        for number, (shape, rules, constants) in enumerate(self._due()):
            if model.engine.create(f"triggers{number}", self._unsatisfied(shape, rules, constants)):
                due.append((shape, constants, f"triggers{number}"))
        model.end_round({table for firing in due for table in self._fire(*firing)})

    def fire_in_turn(self, limit: int | None = None) -> bool:
        """Apply the rules for one round, one group after another, in a fixed order.

        A group has the rules that differ only in constants (one `Shape`). Each group sees the facts
        that earlier groups added, so fewer nodes are invented than by `fire_together`. Stop and
        return False if rules would be applied more than `limit` times.
        """
        model = self._model
        grown: set[str] = set()
        fired = 0
        for shape, rules, constants in self._due():
            unsatisfied = self._unsatisfied(shape, rules, constants)
            if triggers := model.engine.create("triggers", unsatisfied):
                fired += triggers
                if limit is not None and fired > limit:
                    break
                grown |= self._fire(shape, constants, "triggers")
        model.end_round(grown)
        return limit is None or fired <= limit

    def _due(self) -> Iterator[tuple[Shape, list[Instance], Constants]]:
        """Yield the rules that are due to run, in groups, and clear the set of due rules.

        The rules of a group differ only in their constants. Each group is (common form, rules,
        constants). A rule is skipped if one of its body atoms has no facts.
        """
        counts = self._model.counts
        groups = by_shape(r for r in self._waiting if all(counts[key] for key in r.reads))
        self._waiting.clear()
        for shape, rules in sorted(groups.items(), key=lambda group: group[0]):
            for row in shape.head:
                self._model.ensure(row.table)
            yield shape, rules, Constants((rule.constants for rule in rules), self._model)

    def _unsatisfied(
        self, shape: Shape, rules: list[Instance], constants: Constants, among: Sequence[Scan] = ()
    ) -> str:
        """Return SQL for the matches of the rules' bodies whose conclusions do not hold yet.

        `rules` share the form `shape`, and differ only in their `constants`. Each row has the
        values to fill into the conclusion, and a row number `n`. To restrict the matches, pass
        tables to join them with in `among`.
        """
        model, names = self._model, firing_names(shape, constants)
        body = [
            constants.scan(row, sum(model.counts[key] for key in {rule.reads[i] for rule in rules}))
            for i, row in enumerate(shape.body)
        ]
        first = [*among, *constants.scans]
        matches = join(first, body, shape.guards, set(names), constants, model.check_room)
        if shape.body[1:]:
            model.check_room(matches)
        matched = f"SELECT DISTINCT {', '.join(names) or '1 AS one'} FROM ({matches}) b"
        visible = [Atom(Guard.VISIBLE, (null,)) for null in shape.nulls if shape.mapping]
        head = [constants.scan(row, 1) for row in shape.head]
        start = Scan("matched", tuple((name, name) for name in names), 0)
        if len(head) > LONG:
            model.engine.create("frontiers", matched)
            matched, start = "SELECT * FROM frontiers", replace(start, source="frontiers")
            holds = join_in_steps(model, start, head, visible, constants)
        else:
            holds = join([start], head, visible, set(names), constants)
        same = " AND ".join(f"h.{name} = m.{name}" for name in names) or "true"
        return (
            f"WITH matched AS ({matched}) SELECT m.*, {model.engine.row_number} AS n"
            f" FROM matched m ANTI JOIN ({holds}) h ON {same}"
        )

    def _fire(self, shape: Shape, constants: Constants, triggers: str) -> set[str]:
        """Insert the rule's head for each match in the table `triggers`, inventing new nodes.

        Return the names of the tables written.
        """
        model = self._model
        first = (MAPPING_NULL if shape.mapping else RULE_NULL) + model.nulls
        width = len(shape.nulls)
        values = constants.fixed | {
            null: f"{first + i} + n * {width}" for i, null in enumerate(shape.nulls)
        }
        model.nulls += (model.engine.rows(f"SELECT max(n) FROM {triggers}")[0][0] + 1) * width
        heads: dict[tuple[str, bool], list[str]] = {}  # by table, and whether the fact may exist
        for row in shape.head:
            outputs = ", ".join(
                f"CAST({values.get(name, name)} AS BIGINT) AS c{j}"
                for j, name in enumerate(row.terms)
            )
            heads.setdefault((row.table, set(row.terms).isdisjoint(shape.nulls)), []).append(
                outputs
            )
        if model.trace and shape.mapping:
            keyed = f"SELECT *, {firing_key(shape, constants)} AS made_by FROM {triggers}"
            model.engine.create("firings", keyed)
            stage = len(model.trace.rounds) + 1
            for (table, _), own in heads.items():
                made = [f"SELECT {outputs}, {stage}, made_by FROM firings" for outputs in own]
                model.engine.append(f"made_{table}", f"SELECT * FROM ({union_all(made)}) m")
        for (table, may_exist), own in heads.items():
            facts = [f"SELECT {one}, {2 * model.round + 2} AS r FROM {triggers}" for one in own]
            insert_new(model, table, union_all(facts), {None} if may_exist else set())
        return {row.table for row in shape.head}


def firing_names(shape: Shape, constants: Constants) -> list[str]:
    """Return the names of the SQL columns whose values identify one application of a rule.

    These are the values to fill into the rule's conclusion: one column for each variable or
    constant there. A node that the rule invents needs no column. Nor does a constant in
    `constants.fixed`, which is written directly into the SQL.
    """
    return sorted({n for row in shape.head for n in row.terms} - {*shape.nulls, *constants.fixed})


def firing_key(shape: Shape, constants: Constants) -> str:
    """Return SQL for a hash that identifies one application of a rule, by the facts it adds.

    The same application always gets the same hash. So a node that the rule invents is hashed by its
    variable's name, since its id can vary. A constant is hashed by its id, whether the SQL spells
    it out or reads it from a table.
    """
    terms = (name for row in shape.head for name in (f"'{row.table}'", *row.terms))
    parts = (
        f"'{name}'" if name in shape.nulls else constants.fixed.get(name, name) for name in terms
    )
    return f"md5_number_lower(concat_ws(',', {', '.join(parts)}))"
