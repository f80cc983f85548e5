"""Moves each FILTER condition down to the pattern that binds its variables, to drop rows early."""

from dataclasses import replace

from sparql.algebra import (
    Expression,
    Extend,
    Filter,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Union,
    conjunction,
    conjuncts,
    filtered,
)
from sparql.trees import bottom_up, has_exists, is_volatile, read_by


def push_filters(pattern: Pattern) -> Pattern:
    """Apply each FILTER condition as early as possible: to the operand that binds its variables.

    The rule is that of Schmidt, Meier and Lausen (2010). A condition with EXISTS stays, since it is
    costly to test.
    """
    return bottom_up(pattern, _pushed)


def _pushed(node: Pattern) -> Pattern:
    if isinstance(node, Filter):
        return _placed(node.pattern, conjuncts(node.condition))
    if isinstance(node, LeftJoin) and node.condition is not None:
        conditions = conjuncts(node.condition)
        inner = [c for c in conditions if _fits(c, node.right, set(node.pattern.variables))]
        rest = conjunction(condition for condition in conditions if condition not in inner)
        return replace(node, right=_placed(node.right, inner), condition=rest)
    return node


def _placed(node: Pattern, conditions: list[Expression]) -> Pattern:
    if not conditions:
        return node
    if isinstance(node, Filter):
        return _placed(node.pattern, [*conjuncts(node.condition), *conditions])
    if isinstance(node, Union):
        inner = [condition for condition in conditions if _movable(condition)]
        node = Union(tuple([_placed(part, inner) for part in node.parts]))
    elif isinstance(node, Join):
        inner, parts = [], []
        for part in node.parts:
            own = [c for c in conditions if c not in inner and _fits(c, part, set(node.variables))]
            parts.append(_placed(part, own))
            inner += own
        node = Join(tuple(parts))
    elif isinstance(node, LeftJoin | Minus | Extend) and not _is_volatile(node):
        added = set(node.right.variables if isinstance(node, LeftJoin) else ())
        added.update([node.variable] if isinstance(node, Extend) else ())
        inner = [condition for condition in conditions if _fits(condition, node.pattern, added)]
        node = replace(node, pattern=_placed(node.pattern, inner))
    else:
        inner = []
    return filtered(node, [condition for condition in conditions if condition not in inner])


def _is_volatile(node: Pattern) -> bool:
    return isinstance(node, Extend) and is_volatile(node.expression)


def _movable(condition: Expression) -> bool:
    return not has_exists(condition) and not is_volatile(condition)


def _fits(condition: Expression, operand: Pattern, bound_elsewhere: set[str]) -> bool:
    return _movable(condition) and read_by(condition) & bound_elsewhere <= operand.certain
