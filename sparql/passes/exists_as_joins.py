"""Writes EXISTS over a subquery as a join or a MINUS, which all triple stores evaluate alike."""

from sparql.algebra import (
    Distinct,
    Exists,
    Filter,
    Join,
    Minus,
    Pattern,
    Project,
    Slice,
    conjuncts,
    filtered,
)
from sparql.trees import operands, walk, with_operands


def exists_as_joins(pattern: Pattern) -> Pattern:
    """Replace EXISTS on a DISTINCT subquery by a join, and NOT EXISTS by a MINUS.

    The subquery and the filtered pattern must both always bind all the subquery's variables. Then a
    solution matches at most one row of the subquery, so the join adds no duplicates.
    Nothing inside another EXISTS is replaced, since stores differ on MINUS there.
    `rename_apart` must have run.
    """
    if isinstance(pattern, Filter):
        pattern = _joined(pattern)
    return with_operands(pattern, [exists_as_joins(part) for part in operands(pattern)])


def _joined(node: Filter) -> Pattern:
    result, rest = node.pattern, []
    for test in conjuncts(node.condition):
        if isinstance(test, Exists) and _is_a_set_of_keys(test.pattern, node.pattern):
            result = Minus(result, test.pattern) if test.negated else Join((result, test.pattern))
        else:
            rest.append(test)
    return filtered(result, rest)


def _is_a_set_of_keys(tested: Pattern, outer: Pattern) -> bool:
    if not (isinstance(tested, Distinct) and isinstance(tested.pattern, Project)):
        return False
    keys = set(tested.variables)
    is_whole = not any(isinstance(node, Slice) for node in walk(tested))
    return is_whole and bool(keys) and keys <= tested.certain & outer.certain
