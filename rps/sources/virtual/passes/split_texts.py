"""Replaces a comparison of two concatenations by comparisons of their columns, where safe.

Such concatenations come from templates like `{a}-{b}`.
"""

from collections.abc import Callable

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.sql import (
    Call,
    Op,
    Value,
    all_of,
    equal,
    moving,
    scans_in,
    substituted,
    where,
)
from rps.sources.virtual.texts import can_be_split


def split_texts(branch: Branch, is_unambiguous: Callable[[Value], bool]) -> Branch:
    """Replace an equality such as `a || '-' || b = c || '-' || d` by `a = c AND b = d`.

    This is correct if the text shows where each part ends, as when `a` and `c` are integers. It is
    also correct if both sides read the same table and `is_unambiguous` returns true. That function
    checks that no two rows of the table build the same text from different parts.
    """

    def split(condition: Value) -> Value:
        match condition:
            case Call(Op.EQUAL, (Call(Op.CONCAT) as one, Call(Op.CONCAT) as other)):
                is_clear = _form(one) == _form(other) and can_be_split(one)
                if is_clear or (read_alike(one, other) and is_unambiguous(one)):
                    return all_of(map(equal, one.args, other.args))
        return condition

    rows = branch.rows
    return branch.with_rows(where(rows._replace(conditions=()), *map(split, rows.conditions)))


def _form(text: Call) -> list[object]:
    return [part.kind if scans_in(part) else part for part in text.args]


def read_alike(one: Value, other: Value) -> bool:
    """Return whether two SQL expressions differ only in which alias of one table they read."""
    scans, others = scans_in(one), scans_in(other)
    if len(scans) != 1 or len(others) != 1:
        return False
    (scan,), (twin,) = scans, others
    return scan.source is twin.source and substituted(one, moving({scan: twin})) == other
