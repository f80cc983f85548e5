"""Translates an OPTIONAL without a join, where it only reads rows that are already being read."""

from collections.abc import Callable

from rps.sources.virtual.branches import Branch, guarded, merged
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.passes.merge_scans import merge_scans
from rps.sources.virtual.passes.split_texts import split_texts
from rps.sources.virtual.sql import Value, all_of, product, where


def same_row_optional(
    left: Branch, right: Branch, condition: Value, is_unambiguous: Callable[[Value], bool]
) -> Branch | None:
    """Translate `left OPTIONAL { right }` to SQL without a join, or return None if it needs one.

    No join is needed if keys show that `right` reads only table rows that `left` reads already, as
    for an optional email column in a person's own row. The remaining conditions of `right` then
    decide in which rows its variables are bound.

    `condition` is the join condition. `is_unambiguous` tells whether a concatenation of columns
    determines its parts (see `split_texts`).
    """
    joined = right.with_rows(where(product(left.rows, right.rows), condition))
    both = merge_scans(split_texts(joined, is_unambiguous))
    if both.rows.scans != left.rows.scans or right.rows.optional:
        return None
    known = Knowledge(left.rows)
    matches = all_of(one for one in both.rows.conditions if not known.implies(one))
    found = {name: guarded(binding, matches) for name, binding in both.bindings.items()}
    return Branch(left.rows, merged(left.bindings, found))
