"""The chase: full rules to their fixpoint, then mappings with nulls, then other existential rules, and again."""

from collections.abc import Callable, Sequence

from rps.chase.datalog import Datalog
from rps.chase.existential import Existential
from rps.chase.model import Model
from rps.chase.shapes import instances
from rps.logic.rules import Rule

MIN_FIRINGS = 200_000  # a bounded chase stops at a round with more firings than this and than ten per stored fact


def chase(model: Model, rules: Sequence[Rule], max_depth: int | None, progress: Callable[[str], None]) -> bool:
    """Extend the model by the rules. Returns whether they all hold in the end.

    With `max_depth`, rules other than mappings get that many rounds of nulls. Mappings need no bound: each fires
    at most once for a tuple of IRIs and literals (Dimartino, Theorem 3.1).
    """
    rounds, finished = 0, True
    while True:
        encoded = instances(rules, model)
        constants = dict(model.ids)
        datalog = Datalog([rule for rule in encoded if not rule.shape.nulls], model)
        mappings = Existential([rule for rule in encoded if rule.shape.mapping], model)
        others = Existential([rule for rule in encoded if rule.shape.nulls and not rule.shape.mapping], model)
        depth = 0
        while model.ids == constants:  # a merge that moves a constant changes the rules
            if depth == 0 or model.fresh:
                datalog.step(depth)
                depth += 1
            else:
                mappings.step()
                if not model.fresh and finished:
                    spare = max(MIN_FIRINGS, 10 * model.stored_size) if max_depth is not None else None
                    finished = others.step(0 if rounds == max_depth else spare)
                    rounds += 1
                if not model.fresh:
                    return finished
                depth = 1
            mappings.notice()
            others.notice()
            progress(f"chasing: round {model.round}, {model.size:,} facts")
