"""Drops the SQL conditions that follow from other conditions or from constraints."""

from rps.sources.virtual.branches import Binding, Branch, Case
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.sql import (
    FALSE,
    Call,
    Const,
    Exists,
    Op,
    Rows,
    Value,
    all_of,
    any_of,
    exists,
    is_a,
    operands,
    where,
)


def drop_implied(branch: Branch) -> Branch:
    """Simplify a SQL SELECT by dropping the conditions that its other conditions imply.

    This covers its WHERE clause, and the CASE conditions that choose each SPARQL variable's value.
    An EXISTS is dropped if the outer row itself satisfies the subquery. If a column must equal two
    different constants, the SELECT gets the condition FALSE.
    """
    known = Knowledge(rows := _without_implied(branch.rows, Rows()))

    def plain(binding: Binding) -> Binding:
        return type(binding)(
            Case(all_of(one for one in operands(guard, Op.AND) if not known.implies(one)), term)
            for guard, term in binding
        )

    return Branch(rows, {name: plain(binding) for name, binding in branch.bindings.items()})


def _without_implied(rows: Rows, around: Rows) -> Rows:
    """Drop the WHERE conditions of `rows` that follow from its other conditions or from `around`.

    `rows` is the FROM and WHERE of a query, and `around` is that of the enclosing query.
    """

    def knowing(conditions: list[Value]) -> Knowledge:
        return Knowledge(Rows(around.scans + rows.scans, (*around.conditions, *conditions)))

    kept = [one for one in rows.conditions if is_a(one, Op.EQUAL)]
    known = knowing(kept)
    for condition in kept:
        equals = known.equals(operands(condition, Op.EQUAL)[0])
        if len({value for value in equals if isinstance(value, Const)}) > 1:
            return rows._replace(conditions=(FALSE,))
    # Many conditions imply that a value is not NULL, so those tests come last.
    others = [one for one in rows.conditions if not is_a(one, Op.EQUAL)]
    for condition in sorted(others, key=lambda one: is_a(one, Op.NOT_NULL)):
        if not known.implies(condition):
            kept.append(_simpler(condition, known.rows))
            known = known if is_a(condition, Op.NOT_NULL) else knowing(kept)
    return where(rows._replace(conditions=()), *kept)


def _simpler(condition: Value, around: Rows) -> Value:
    match condition:
        case Exists(rows):
            rows = _without_implied(rows, Rows(around.scans))
            return FALSE if FALSE in rows.conditions else exists(rows)
        case Call(Op.OR, parts):
            return any_of(_simpler(part, around) for part in parts)
    return condition
