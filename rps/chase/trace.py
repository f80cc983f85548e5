"""Records the stages of a chase, so that its model can be updated in place later.

A stage is a round that depends on what does not hold, with all that full rules derive from it.
Stage 0 is what full rules derive from stored facts. Once the trace is closed, the column `r` of a
fact is twice its stage, plus one if transitivity added it, and each table T has two beside it:

    helper_T   the facts of helpers, which queries do not see
    made_T     the facts of each firing of a mapping, with its `stage` and the key of the `firing`
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Self

from rps.engine.layout import TRIPLES, columns, empty, verb
from rps.logic.predicates import Helper

if TYPE_CHECKING:
    from rps.chase.model import Key, Model
    from rps.chase.shapes import Instance


class Round(StrEnum):
    """A kind of round that begins a stage, in the order in which the chase tries the kinds."""

    VIEWS = auto()
    NODES = auto()
    STRATUM = auto()  # the views that waited until no rule added more


@dataclass
class Trace:
    """The record of one chase: its rules, its stages, and the counts after each stage."""

    programs: list[str] = field(default_factory=list)  # a digest for each set of rules that ran
    rounds: list[Round] = field(default_factory=list)  # the rounds that began stages 1, 2, ...
    counts: list[Counter[Key]] = field(default_factory=list)  # at the end of stages 0, 1, ...
    helpers: dict[Helper, int] = field(default_factory=dict)
    is_regular: bool = True  # no term took another's place after stage 0
    _starts: list[int] = field(default_factory=list)
    _merges: int = 0
    _tables: set[str] = field(default_factory=set)

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> Self:
        """Return the trace that `state` was saved from."""
        counts = [Counter({(t, p, k): n for t, p, k, n in own}) for own in state["counts"]]
        helpers = {Helper(name): id for name, id in state["helpers"].items()}
        return cls(state["programs"], list(map(Round, state["rounds"])), counts, helpers)

    def state(self) -> dict[str, Any] | None:
        """Return the trace as JSON values, or None if the model cannot be updated in place."""
        if not self.is_regular or len(self.programs) != 1:
            return None
        return {
            "programs": self.programs,
            "rounds": self.rounds,
            "counts": [[[*key, n] for key, n in own.items() if n] for own in self.counts],
            "helpers": {name.name: id for name, id in self.helpers.items()},
        }

    def begin(self, model: Model, rules: Iterable[Instance]) -> None:
        """Record the rules that are about to run, and create the tables for their firings."""
        self.programs.append(digest(rules := list(rules)))
        self.is_regular &= not any(rule.shape.nulls and not rule.shape.mapping for rule in rules)
        for table in {row.table for rule in rules for row in (*rule.shape.body, *rule.shape.head)}:
            model.ensure(table)
        for table in model.tables - self._tables:
            made = f"SELECT *, CAST(0 AS UBIGINT) AS firing FROM ({empty(table, 'stage')})"
            model.engine.create(f"made_{table}", made)
        self._tables |= model.tables

    def attempt(self, model: Model, kind: Round, add: Callable[[], None]) -> None:
        """Call `add`, and record a new stage if it added a fact."""
        start, merges, counts = model.round + 1, model.merges, model.counts.copy()
        add()
        if model.fresh:
            self._merges = self._merges if self.rounds else merges
            self.rounds.append(kind)
            self._starts.append(start)
            self.counts.append(counts)

    def close(self, model: Model) -> list[str]:
        """Stamp each fact with its stage, and return the names of the tables beside the model's."""
        self.is_regular &= not self.rounds or self._merges == model.merges
        self.counts.append(model.counts.copy())
        self.helpers = {name: id for name, id in model.ids.items() if isinstance(name, Helper)}
        stage = " + ".join(["0", *(f"CAST(r >= {2 * start} AS INTEGER)" for start in self._starts)])
        for table in self._tables:
            rows = f"SELECT {', '.join(columns(table))}, 2 * ({stage}) + r % 2 AS r FROM {table}"
            model.engine.create(table, f"{rows} ORDER BY {verb(table)}")
            if table != TRIPLES:
                model.engine.create(f"helper_{table}", f"FROM {table} WHERE {self.is_helper}")
        helpers = (f"helper_{table}" for table in self._tables - {TRIPLES})
        return [*helpers, *(f"made_{table}" for table in self._tables)]

    @property
    def is_helper(self) -> str:
        """Return SQL that tests whether a row of a table other than `triple` is a helper's."""
        return f"c0 IN ({', '.join(map(str, [-1, *self.helpers.values()]))})"


def digest(rules: Iterable[Instance]) -> str:
    """Return a hash of the rules that does not depend on their order."""
    shapes: dict[object, list[tuple[int, ...]]] = {}
    for rule in rules:
        shapes.setdefault(rule.shape, []).append(rule.constants)
    texts = sorted(f"{shape} {sorted(set(constants))}" for shape, constants in shapes.items())
    return sha256("\n".join(texts).encode()).hexdigest()
