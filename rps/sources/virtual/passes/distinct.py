"""Removes duplicate solutions in SQL, and omits DISTINCT where table keys make it needless."""

from collections.abc import Callable, Sequence
from functools import partial

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.overlaps import overlapping
from rps.sources.virtual.packing import united
from rps.sources.virtual.sql import Op, Rows, Value, operands


def distinct(
    branches: Sequence[Branch], can_split: Callable[[Branch, Value], bool]
) -> list[Branch]:
    """Return SELECTs that together give each solution of `branches` once.

    `can_split(branch, text)` says whether two rows of `branch` that agree on the concatenation
    `text`, such as `a || b`, must also agree on `a` and on `b`.
    """
    return [
        group[0]
        if not group[1:] and _is_a_set(group[0], partial(can_split, group[0]))
        else united(group, distinct=True)
        for group in overlapping(branches)
    ]


def _is_a_set(branch: Branch, can_split: Callable[[Value], bool]) -> bool:
    """Return whether the tables' keys prove that the SELECT `branch` has no duplicate solutions.

    That is so if the values in a solution identify one row of each table. `can_split` says whether
    a concatenation, such as `a || b`, determines its parts.
    """
    terms = filter(None, map(branch.certain, branch.bindings))
    values = (value for term in terms for value in term.values)
    fixed = Knowledge(branch.rows).determined(values, (), can_split)
    if not fixed.issuperset(branch.rows.scans):
        return False
    for scan, condition in branch.rows.optional:
        match = Knowledge(Rows((scan,), operands(condition, Op.AND)))
        if scan not in (fixed := match.determined((), fixed, can_split)):
            return False
    return True
