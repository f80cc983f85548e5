"""The chase: full rules to their fixpoint, then a round of rules with nulls, and again."""

from collections.abc import Callable, Sequence

from rps.chase.datalog import Datalog
from rps.chase.existential import Existential
from rps.chase.model import Model
from rps.chase.shapes import instances
from rps.chase.values import Values
from rps.logic.rules import Rule

# A bounded chase stops at a round with more firings than this and than ten per stored fact.
MIN_FIRINGS = 200_000


def chase(
    model: Model,
    rules: Sequence[Rule],
    max_depth: int | None,
    progress: Callable[[str], None],
    views: Callable[[bool], None] = lambda _: None,
) -> bool:
    """Extend the model by the rules. Returns whether they all hold in the end.

    With `max_depth`, rules other than mappings get that many rounds of nulls. Mappings need no
    bound: each fires at most once for a tuple of IRIs and literals (Dimartino, Theorem 3.1).

    What axioms imply is there before a mapping makes a node: by their own chase if that ends, and
    else by the saturated rules. So the number of made nodes is the same on either way.

    `views` may add a round of facts: before nodes are made, and, told so, when no rule adds more.
    """
    rounds, finished, values = 0, True, Values(model, rules)
    while True:
        encoded = instances(values.rules, model)
        constants = dict(model.ids)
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
                if not model.fresh and max_depth is None:
                    others.fire_in_turn()
                if not model.fresh:
                    views(False)
                if not model.fresh:
                    mappings.fire_together()
                if not model.fresh and finished and max_depth is not None:
                    spare = max(MIN_FIRINGS, 10 * model.stored_size)
                    finished = others.fire_in_turn(0 if rounds == max_depth else spare)
                    rounds += 1
                if not model.fresh:
                    views(True)
                if not model.fresh:
                    return finished
                depth = 1
            mappings.notice()
            others.notice()
            progress(f"chasing: round {model.round}, {model.size:,} facts")
