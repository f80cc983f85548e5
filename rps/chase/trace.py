"""Records how facts were derived, so that they can be updated in place when the data changes.

The rules run in *stages*. Stage 0 derives all that follows from the stored facts without inventing
nodes. Each later stage begins with a round that depends on some facts being absent. For example, a
mapping creates a blank node only if no suitable node exists yet. The stage then goes on as stage 0
does.

After `tracing.close`, the column `r` of a fact is twice its stage, plus one if transitivity added
the fact. Each table of facts T then has up to two extra tables:

    helper_T   intermediate facts, which the rules use but queries do not see
    made_T     the facts that each application of a mapping added, with its `stage` and a hash
               that identifies the application (`firing`)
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
    """A kind of round of rule applications whose result depends on some facts being absent.

    For example, in a NODES round, a mapping creates a blank node only if no suitable node exists
    yet. When the other rules add no more facts, these kinds are tried in the order listed here.
    """

    VIEWS = auto()
    NODES = auto()
    STRATUM = auto()  # the views that waited until no rule added more


@dataclass
class Trace:
    """A record of one run of the rules, kept so that the derived facts can be updated in place.

    It has a hash of the rules, and the number of facts after each stage of the run. A new stage
    begins whenever a step depends on some facts being absent. For example, a mapping creates a
    blank node only if no suitable node exists yet.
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
        """Return the trace as JSON values, or None if the facts cannot be updated in place."""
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
        """Return the names of the `helper_*` and `made_*` tables, which only later updates use.

        They hold intermediate facts, and a record of the facts that each mapping added.
        """
        helpers = (f"helper_{table}" for table in self.tables - {TRIPLES})
        return [*helpers, *(f"made_{table}" for table in self.tables)]

    @property
    def is_helper(self) -> str:
        """Return a SQL condition that selects intermediate facts, which queries never see.

        These are the facts of the predicates that `rps` invents for its own rules (`helpers`). The
        condition works on any table of facts except `triple`.
        """
        return f"c0 IN ({', '.join(map(str, [-1, *self.helpers.values()]))})"
