"""Turns a SQL join that only tests for a match into EXISTS, which does not duplicate rows."""

from functools import partial

from automata.graphs import reachable
from rps.sources.virtual.branches import Branch
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.sql import (
    Column,
    Exists,
    Rows,
    Scan,
    Value,
    columns_in,
    equal,
    product,
    scans_in,
    where,
    with_new_scans,
)


def semi_joins(branch: Branch, *, duplicates: bool) -> Branch:
    """Move each table of a SQL join into an EXISTS, if the output needs none of its columns.

    If `duplicates` is true, the number of rows must not change. A table then moves only if a key
    shows that it has at most one match.
    """
    scans = branch.rows.scans if branch.rows.scans[1:] else ()
    # Try first the scans that repeat rows, since only one of two joined scans can be moved.
    for scan in sorted(scans, key=partial(_has_one_match, branch.rows)):
        if branch.rows.scans[1:] and (not duplicates or _has_one_match(branch.rows, scan)):
            branch = _without(branch, scan, Knowledge(branch.rows)) or branch
    return branch


def keyed_joins(branch: Branch) -> Branch:
    """Turn each SQL EXISTS into a join, if the tables' keys allow it at most one matching row.

    Such a join repeats no row, and the database is free to reorder it.
    """
    for condition in branch.rows.conditions:
        if isinstance(condition, Exists) and not condition.rows.optional and branch.rows.scans:
            rest = tuple(other for other in branch.rows.conditions if other != condition)
            rows = product(branch.rows._replace(conditions=rest), with_new_scans(condition.rows))
            fixed = Knowledge(rows).determined((), branch.rows.scans, lambda _: False)
            if fixed.issuperset(rows.scans):
                branch = branch.with_rows(rows)
    return branch


def _has_one_match(rows: Rows, scan: Scan) -> bool:
    """Return whether a key lets at most one row of the table `scan` join with the other tables."""
    others = (other for other in rows.scans if other is not scan)
    return scan in Knowledge(rows).determined((), others, lambda _: False)


def _without(branch: Branch, scan: Scan, known: Knowledge) -> Branch | None:
    """Move the table `scan` from the join into an EXISTS; None if a solution needs its columns.

    Also return None if two other tables are joined only through `scan`, since the move would leave
    a cross join of those two.
    """

    def stand_in(column: Column) -> Value:
        if column.scan is not scan:
            return column
        equals = (other for other in known.equals(column) if isinstance(other, Column))
        return next((other for other in equals if other.scan is not scan), column)

    needed = (*branch.outputs(), *(one.condition for one in branch.rows.optional))
    if any(c.scan is scan and stand_in(c) == c for value in needed for c in columns_in(value)):
        return None
    read = dict.fromkeys(column for one in branch.rows.conditions for column in columns_in(one))
    links = [equal(column, stand_in(column)) for column in read if stand_in(column) != column]
    changed = branch.substituted(stand_in)
    inner, outer = Rows((scan,), tuple(links)), []
    for condition in changed.rows.conditions:
        if scan not in scans_in(condition):
            outer.append(condition)
        elif isinstance(condition, Exists):
            inner = product(inner, with_new_scans(condition.rows))
        else:
            inner = where(inner, condition)
    if not _are_linked(scans_in(Exists(inner)) & {*branch.rows.scans}, outer):
        return None  # the database would have to try all pairs of their rows
    scans = tuple(other for other in branch.rows.scans if other is not scan)
    return changed.with_rows(
        Rows(scans, (*outer, Exists(with_new_scans(inner))), changed.rows.optional)
    )


def _are_linked(scans: set[Scan], conditions: list[Value]) -> bool:
    """Return whether `conditions` connect all the tables `scans`, so that none is cross joined."""
    if len(scans) < 2:
        return True
    neighbours: dict[Scan, set[Scan]] = {}
    for read in map(scans_in, conditions):
        for scan in read:
            neighbours.setdefault(scan, set()).update(read)
    return reachable([next(iter(scans))], neighbours).keys() >= scans
