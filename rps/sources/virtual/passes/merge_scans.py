"""Removes self-joins, so that triple patterns about the same row share one scan of its table."""

from itertools import combinations

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.sql import Column, Scan, columns_in, moving


def merge_scans(branch: Branch) -> Branch:
    """Remove self-joins: two uses of a table that agree on a key read the same row, so keep one.

    The number of times that each solution occurs stays the same.
    """
    while pair := _same_row(Knowledge(branch.rows)):
        kept, dropped = pair
        scans = tuple(scan for scan in branch.rows.scans if scan is not dropped)
        branch = branch.with_rows(branch.rows._replace(scans=scans))
        branch = branch.substituted(moving({dropped: kept}))
    return branch


def _same_row(known: Knowledge) -> tuple[Scan, Scan] | None:
    pairs = [(a, b) for a, b in combinations(known.rows.scans, 2) if a.source is b.source]
    read = {column for one in known.rows.conditions for column in columns_in(one)} if pairs else ()
    for one, other in pairs:
        agreed = {
            column.name
            for column in read
            if column.scan is one
            and Column(other, column.name, column.kind) in known.equals(column)
        }
        if any(agreed.issuperset(key) for key in one.source.constraints.keys):
            return one, other
    return None
