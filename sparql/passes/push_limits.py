"""Pushes a LIMIT down to the operands that can safely be cut short."""

from dataclasses import replace

from sparql.algebra import Extend, LeftJoin, Pattern, Project, Slice, Union
from sparql.trees import bottom_up


def push_limits(pattern: Pattern) -> Pattern:
    """Copy a LIMIT with no ORDER BY to the left side of an OPTIONAL, so that it stops early.

    Each solution on the left gives at least one result, and without ORDER BY any n results are a
    right answer.
    """

    def push(node: Pattern) -> Pattern:
        if isinstance(node, Slice) and node.length is not None and not (node.start or node.per):
            return replace(node, pattern=_limited(node.pattern, node.length))
        return node

    return bottom_up(pattern, push)


def _limited(node: Pattern, length: int, worthwhile: bool = False) -> Pattern:
    if isinstance(node, Project | Extend | LeftJoin):
        below = _limited(node.pattern, length, worthwhile or isinstance(node, LeftJoin))
        return replace(node, pattern=below)
    if isinstance(node, Union):
        return Union(tuple([_limited(part, length, worthwhile) for part in node.parts]))
    return Slice(node, 0, length, hint=True) if worthwhile else node
