"""Moves BINDs and filters above the joins, so that one source can evaluate the joins."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

from sparql.algebra import Extend, Filter, Join, LeftJoin, Minus, Pattern, Union, join, union
from sparql.trees import (
    expressions,
    has_exists,
    is_volatile,
    mentioned,
    read_by,
    strictly_read_by,
)

Step = Filter | Extend  # an operator that works on one solution at a time

_MOST_CHOICES = 16  # the most branches that a join of unions is multiplied out to


def lift_steps(pattern: Pattern) -> list[Pattern]:
    """Move each BIND and FILTER outward past the joins, as far as the solutions stay the same.

    For example, `{ A FILTER(t) } B` becomes `A B FILTER(t)`, if joining B cannot change a variable
    that `t` reads. For a BIND, B must also not have the variable that the BIND sets.
    Return a list of patterns whose UNION equals `pattern`.
    """
    match pattern:
        case Union(parts):
            lifted = [choice for part in parts for choice in lift_steps(part)]
            return lifted if any(isinstance(one, Step) for one in lifted) else [pattern]
        case Filter(inner) | Extend(inner):
            return [replace(pattern, pattern=choice) for choice in lift_steps(inner)]
        case Join(parts):
            choices = list(map(lift_steps, parts))
            if prod(map(len, choices)) > _MOST_CHOICES:
                choices = [
                    own if len(own) == 1 else [part]
                    for own, part in zip(choices, parts, strict=True)
                ]
            return list(map(_above_join, product(*choices)))
        case LeftJoin(left) | Minus(left):
            return [_above_left(replace(pattern, pattern=choice)) for choice in lift_steps(left)]
    return [pattern]


def _above_join(parts: Sequence[Pattern]) -> Pattern:
    for i, part in enumerate(parts):
        others = Join((*parts[:i], *parts[i + 1 :]))
        if isinstance(part, Step) and _can_pass(part, set(others.variables)):
            return replace(part, pattern=_above_join([*parts[:i], part.pattern, *parts[i + 1 :]]))
    return join(parts)


def _above_left(node: LeftJoin | Minus) -> Pattern:
    left, read = node.pattern, {name for one in expressions(node) for name in read_by(one)}
    if isinstance(left, Step) and _can_pass(left, mentioned(node.right) | read):
        return replace(left, pattern=_above_left(replace(node, pattern=left.pattern)))
    right = union(lift_steps(node.right))
    if isinstance(node, LeftJoin) and isinstance(right, Extend):
        # Where the OPTIONAL has no match, the BIND must fail for want of a variable.
        needs_match = strictly_read_by(right.expression) - set(left.variables)
        if needs_match and right.variable not in read and _can_pass(right, set(left.variables)):
            return replace(right, pattern=_above_left(replace(node, right=right.pattern)))
    return node


def _can_pass(step: Step, names: set[str]) -> bool:
    """Return whether a BIND or FILTER can wait until after a join with the variables `names`."""
    (expression,) = expressions(step)
    if has_exists(expression) or is_volatile(expression):
        return False
    is_bound_there = isinstance(step, Extend) and step.variable in names
    return not is_bound_there and read_by(expression) & names <= step.pattern.certain
