"""Applies rules until nothing is new (the chase). Rules that invent no nodes go first."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from rps.chase import tracing
from rps.chase.datalog import Datalog
from rps.chase.existential import Existential
from rps.chase.model import Model
from rps.chase.shapes import Encoder
from rps.chase.trace import Round
from rps.chase.values import Values
from rps.logic.rules import Rule

# A bounded chase may add about this many facts, or ten for each fact derived without nulls if that
# is more.
MIN_ROOM = 100_000


class Between(NamedTuple):
    """Callbacks through which the caller can add facts while rules are being applied.

    They run whenever the rules that invent no nodes can derive nothing more.
    """

    completion: Callable[[], None] | None = None
    # Called with False before nodes are made, and with True when no rule adds more.
    views: Callable[[bool], None] | None = None


_NOTHING_BETWEEN = Between()


def chase(
    model: Model,
    rules: Sequence[Rule],
    max_depth: int | None,
    progress: Callable[[str], None],
    between: Between = _NOTHING_BETWEEN,
    encoder: Encoder | None = None,
) -> str:
    """Apply `rules` until nothing new follows, adding the derived facts to `model`.

    Return "" if that finished, or else a phrase for the limit that stopped it, such as "at
    --max-depth 3". `max_depth` limits the rounds in which rules other than mappings invent nodes.
    Mappings need no limit, since each fires at most once for a tuple of IRIs and literals
    (Dimartino, Algorithm 1 and Theorem 3.1).

    A mapping makes a node only after all that the ontology's axioms imply has been derived. Axioms
    that could run forever are not applied directly for this: their consequences come from
    precomputed rules or from the callback `between.completion`. Either way the mappings see the
    same facts, and so make the same number of nodes.
    """
    encoder = encoder or Encoder(model)
    views = between.views or (lambda _: None)
    values, limits = Values(model, rules), _Limits(model, max_depth or 0)
    while True:
        encoded = encoder.instances(values.rules)
        constants = dict(model.ids)
        if model.trace:
            tracing.begin(model.trace, model, encoded)
        datalog = Datalog([rule for rule in encoded if not rule.shape.nulls], model)
        mappings = Existential([rule for rule in encoded if rule.shape.mapping], model)
        others = Existential(
            [rule for rule in encoded if rule.shape.nulls and not rule.shape.mapping], model
        )
        depth = 0
        while model.ids == constants:  # a merge that moves a constant changes the rules
            if depth == 0 or model.fresh:
                datalog.step(depth)
                depth += 1
            else:
                values.extend()
                if not model.fresh and between.completion:
                    between.completion()
                if not model.fresh and max_depth is None:
                    others.fire_in_turn()
                if not model.fresh:
                    _attempt(model, Round.VIEWS, partial(views, False))
                if not model.fresh:
                    _attempt(model, Round.NODES, mappings.fire_together)
                if not model.fresh and not limits.stop and max_depth is not None:
                    limits.fire(others)
                if not model.fresh:
                    _attempt(model, Round.STRATUM, partial(views, True))
                if not model.fresh:
                    return limits.stop
                depth = 1
            mappings.notice()
            others.notice()
            progress(f"chasing: round {model.round}, {model.size:,} facts")


def _attempt(model: Model, kind: Round, add: Callable[[], None]) -> None:
    """Call `add`, which runs one round of rules and may add facts to `model`.

    If the run is being recorded (`model.trace`) and facts were added, record a round of this
    `kind`.
    """
    if model.trace:
        tracing.attempt(model.trace, model, kind, add)
    else:
        add()


class _Limits:
    """The limits on depth and size for rules that may invent nodes forever.

    `stop` names the limit that was met, or is "".
    """

    def __init__(self, model: Model, depth: int) -> None:
        self.stop = ""
        self._model, self._depth, self._rounds = model, depth, 0
        self._start: tuple[int, int] | None = None  # the facts and nulls before the first round

    def fire(self, rules: Existential) -> None:
        """Apply the node-inventing `rules` for one round, and set `stop` if a limit is reached."""
        model = self._model
        facts, nulls = self._start = self._start or (model.size, model.nulls)
        room, added = max(MIN_ROOM, 10 * facts), model.size - facts
        spare = max(room - added, 0) // max(added // max(model.nulls - nulls, 1), 1)
        is_deep = self._rounds == self._depth
        if not rules.fire_in_turn(0 if is_deep else spare):
            self.stop = f"at --max-depth {self._depth}"
            if not is_deep:
                self.stop = f"at depth {self._rounds}, before it added over {room:,} facts"
        self._rounds += 1
