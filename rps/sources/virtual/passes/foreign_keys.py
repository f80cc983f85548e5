"""Drops a join whose match a foreign key guarantees."""

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.sql import (
    FALSE,
    Column,
    Exists,
    Op,
    Rows,
    Table,
    Value,
    all_of,
    not_null,
    operands,
    where,
)


def foreign_keys(branch: Branch) -> Branch:
    """Replace an EXISTS that only follows a foreign key by a test that the key is not NULL."""

    def followed(condition: Value) -> Value:
        test = when_guaranteed(condition.rows) if isinstance(condition, Exists) else FALSE
        return condition if test == FALSE else test

    rows = branch.rows
    return branch.with_rows(where(rows._replace(conditions=()), *map(followed, rows.conditions)))


def when_guaranteed(lookup: Rows) -> Value:
    """Return a SQL condition under which a foreign key guarantees that `lookup` finds a row.

    This applies if the subquery `lookup` only fetches the row that a foreign key refers to. The
    condition is then that the key's columns are not NULL. For any other subquery, return FALSE.
    """
    if len(lookup.all_scans) != 1 or not isinstance(table := lookup.all_scans[0].source, Table):
        return FALSE
    links = []  # a column of the child, and one of the parent
    for condition in lookup.all_conditions:
        sides = [side for side in operands(condition, Op.EQUAL) if isinstance(side, Column)]
        sides.sort(key=lambda side: side.scan in lookup.scans)
        if [side.scan in lookup.scans for side in sides] != [False, True]:
            return FALSE
        links.append(sides)
    children = {child.scan for child, _ in links}
    names = {(child.name, parent.name) for child, parent in links}
    for key in children.pop().source.constraints.foreign_keys if len(children) == 1 else ():
        if key.table == table.name and names == {*zip(key.columns, key.referenced, strict=True)}:
            return all_of(not_null(child) for child, _ in links)
    return FALSE
