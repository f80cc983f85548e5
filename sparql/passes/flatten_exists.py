"""Inlines simple subqueries inside EXISTS, because triple stores disagree on their meaning."""

from collections.abc import Iterator
from itertools import count

from sparql.algebra import BGP, Distinct, Filter, Join, LeftJoin, Pattern, Project, Union, Values
from sparql.passes.rename_apart import renamed
from sparql.terms import hidden
from sparql.trees import bottom_up, map_exists, mentioned, operands, walk, with_operands

_PLAIN = BGP | Values | Join | Union | Filter | Project | Distinct


def flatten_exists(pattern: Pattern) -> Pattern:
    """Replace each simple subquery inside an EXISTS by the subquery's WHERE pattern.

    A subquery is simple if it has only joins, unions and filters. Its DISTINCT is dropped, since
    EXISTS does not count solutions. The variables that the subquery does not select get new names.
    """
    numbers = count()
    return bottom_up(pattern, lambda node: map_exists(node, lambda own: _flat(own, numbers)))


def _flat(node: Pattern, numbers: Iterator[int]) -> Pattern:
    if isinstance(node, Join | Union | Filter | LeftJoin):
        return with_operands(node, [_flat(part, numbers) for part in operands(node)])
    if not all(isinstance(part, _PLAIN) for part in walk(node)):
        return node
    if isinstance(node, Project):
        local = sorted(mentioned(node.pattern) - set(node.header))
        names = {name: hidden(f"tested{next(numbers)}") for name in local}
        return _flat(renamed(node.pattern, names), numbers)
    return _flat(node.pattern, numbers) if isinstance(node, Distinct) else node
