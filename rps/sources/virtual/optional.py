"""Translates OPTIONAL, with a LEFT JOIN only where one is needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Branch, are_compatible, guarded, merged
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.packing import pack, variables_of
from rps.sources.virtual.passes.keyed_optional import keyed_optional
from rps.sources.virtual.passes.same_row_optional import same_row_optional
from rps.sources.virtual.passes.split_texts import split_texts
from rps.sources.virtual.simplifying import Simplifier
from rps.sources.virtual.sql import (
    FALSE,
    Column,
    Const,
    LeftJoined,
    Rows,
    Subquery,
    Value,
    all_of,
    columns_in,
    not_null,
    product,
)


def left_joined(
    left: Branch, right: Sequence[Branch], test: Callable[[Branch], Value], simplifier: Simplifier
) -> Branch:
    """Return one SELECT for `left OPTIONAL { right }`, where `right` is a union of SELECTs.

    `test` returns the condition of the OPTIONAL's FILTER, given the bindings of both sides.
    """

    def condition(other: Branch) -> Value:
        if (compatible := are_compatible(left, other)) == FALSE:
            return FALSE
        both = Branch(product(left.rows, other.rows), merged(left.bindings, other.bindings))
        return all_of([compatible, test(both)])

    matching = [other for other in right if condition(other) != FALSE]
    if not matching:
        return left
    if len(matching) == 1:
        (other,), on = matching, condition(matching[0])
        if same_row := same_row_optional(left, other, on, simplifier.is_unambiguous):
            return same_row
        if len(other.rows.scans) == 1 and not other.rows.optional:
            other = split_texts(other.where(on), simplifier.is_unambiguous)
            if keyed := keyed_optional(left, other):
                return keyed
            if (has_match := _sign_of_a_match(other.rows)) is not None:
                return _attached(left, other, has_match)
    # A subquery with one more column, which is NULL only where there is no match.
    names = variables_of(matching)
    packed = pack(matching, names, ())
    mark = Const("1", Kind.INTEGER)
    selects = tuple(replace(one, values=(*one.values, mark)) for one in packed.selects)
    other = packed.read(Subquery(selects, packed.constraints()))
    has_match = not_null(Column(other.rows.scans[0], f"c{len(selects[0].values) - 1}", mark.kind))
    return _attached(left, other.where(condition(other)), has_match)


def _sign_of_a_match(rows: Rows) -> Value | None:
    """Return a SQL condition that is true where a LEFT JOIN with `rows` found a match.

    The condition is `c IS NOT NULL`, for a column c of `rows` that is never NULL in a match. Return
    None if there is no such column.
    """
    known = Knowledge(rows)
    read = (column for condition in rows.conditions for column in columns_in(condition))
    own = (column for column in read if column.scan in rows.scans and known.is_not_null(column))
    return next(map(not_null, own), None)


def _attached(left: Branch, right: Branch, has_match: Value) -> Branch:
    """Return `left` LEFT JOIN `right`, with the WHERE of `right` as the ON condition.

    `right` must read one table. Its variables are bound where the condition `has_match` holds.
    """
    joined = LeftJoined(right.rows.scans[0], all_of(right.rows.conditions))
    found = {name: guarded(cases, has_match) for name, cases in right.bindings.items()}
    rows = left.rows._replace(optional=(*left.rows.optional, joined))
    return Branch(rows, merged(left.bindings, found))
