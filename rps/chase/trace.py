"""Records the stages in which facts were derived, so that they can be updated in place later.

Stage 0 is what the full rules (which invent no nodes) derive from stored facts. Each later stage
begins with a round that depends on facts being absent, such as one in which mappings make nodes.
The stage also includes all that the full rules derive next.

After `tracing.close`, the column `r` of a fact is twice its stage, plus one if transitivity added
the fact. Each table T then has up to two side tables:

    helper_T   the facts of helpers, which queries do not see
    made_T     the facts of each firing of a mapping, with its `stage` and the key of the `firing`
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any, Self

from rps.engine.layout import TRIPLES, Key
from rps.logic.predicates import Helper


class Round(StrEnum):
    """A kind of round whose result depends on facts being absent, as with NOT EXISTS.

    For example, a mapping makes a node only if its head does not hold yet. The chase tries the
    kinds in the order listed here.
    """

    VIEWS = auto()
    NODES = auto()
    STRATUM = auto()  # the views that waited until no rule added more


@dataclass
class Trace:
    """A record of how the rules derived the facts, used to update a saved result in place.

    It identifies the rules that ran, and has the number of facts after each stage. A new stage
    begins with each round that depends on facts being absent, such as one in which mappings make
    nodes.
    """

    programs: list[str] = field(default_factory=list)  # a digest for each set of rules that ran
    rounds: list[Round] = field(default_factory=list)  # the rounds that began stages 1, 2, ...
    counts: list[Counter[Key]] = field(default_factory=list)  # at the end of stages 0, 1, ...
    helpers: dict[Helper, int] = field(default_factory=dict)
    is_regular: bool = True  # no term was replaced by another after stage 0
    starts: list[int] = field(default_factory=list)
    merges: int = 0
    tables: set[str] = field(default_factory=set)

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> Self:
        """Rebuild a trace from the result of `state()`."""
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

    @property
    def side_tables(self) -> list[str]:
        """Return the names of the extra tables that are kept only for updating the facts later."""
        helpers = (f"helper_{table}" for table in self.tables - {TRIPLES})
        return [*helpers, *(f"made_{table}" for table in self.tables)]

    @property
    def is_helper(self) -> str:
        """Return a SQL test for the rows that hold facts of internal (helper) predicates.

        The test does not apply to the table `triple`.
        """
        return f"c0 IN ({', '.join(map(str, [-1, *self.helpers.values()]))})"
