"""Merges or drops similar SELECTs of a SQL UNION, such as those that a class hierarchy produces."""

from collections.abc import Mapping, Sequence

from rps.sources.virtual.branches import Branch
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.overlaps import overlapping
from rps.sources.virtual.sql import (
    Call,
    Exists,
    Op,
    Rows,
    Scan,
    Value,
    all_of,
    any_of,
    moving,
    product,
    scans_in,
    substituted,
    where,
    with_new_scans,
)


def unite_branches(branches: Sequence[Branch]) -> list[Branch]:
    """Drop each SELECT that another contains, and merge by OR those that differ only in WHERE.

    The set of solutions stays the same, but the number of duplicates may change.
    """
    result: list[Branch] = []
    for group in overlapping(branches):
        kept: list[Branch] = []
        for branch in group:
            if not any(_contains(other, branch) for other in kept):
                kept = [*(other for other in kept if not _contains(branch, other)), branch]
        result += _with_or(kept)
    return result


def _contains(wider: Branch, narrower: Branch) -> bool:
    """Return whether every solution of `narrower` is certain to be a solution of `wider`."""
    narrow = _flat(narrower.rows)
    sources = {scan.source for scan in narrow.scans}
    if not sources.issuperset(scan.source for scan in wider.rows.scans):
        return False
    known = Knowledge(narrow)
    mappings = known.embeddings(_flat(wider.rows))
    return any(_give_the_same(wider, mapping, narrower, known) for mapping in mappings)


def _flat(rows: Rows) -> Rows:
    """Return the FROM and WHERE `rows` with each EXISTS turned into a join."""
    tests = [one for one in rows.conditions if isinstance(one, Exists)]
    flat = rows._replace(conditions=tuple(one for one in rows.conditions if one not in tests))
    for test in tests:
        flat = product(flat, with_new_scans(test.rows))
    return flat


def _give_the_same(
    one: Branch, mapping: Mapping[Scan, Scan], other: Branch, known: Knowledge
) -> bool:
    """Return whether two SELECTs build the same terms, once `mapping` renames `one`'s tables."""

    def signatures(branch: Branch) -> dict[str, object]:
        return {
            name: [(t.frame, *map(known.signature, (guard, *t.pieces))) for guard, t in cases]
            for name, cases in branch.bindings.items()
        }

    moved = Branch(Rows(), one.bindings).substituted(moving(mapping))
    return signatures(moved) == signatures(other)


def _with_or(branches: Sequence[Branch]) -> list[Branch]:
    united: list[Branch] = []
    for branch in branches:
        for i, earlier in enumerate(united):
            if both := _either(earlier, branch):
                united[i] = both
                break
        else:
            united.append(branch)
    return united


def _either(one: Branch, other: Branch) -> Branch | None:
    """Return one SELECT with the solutions of both, or None if they differ in more than filters."""
    scans = one.rows.scans
    if one.rows.optional or other.rows.optional or len(scans) != len(other.rows.scans):
        return None
    # The joins must be the same, or the database would have to try all pairs of rows.
    own_joins, joins = (tuple(filter(_is_join, each.rows.conditions)) for each in (one, other))
    known = Knowledge(Rows(scans, own_joins))
    for mapping in known.embeddings(Rows(other.rows.scans, joins)):
        if len({*mapping.values()}) < len(scans) or not _give_the_same(other, mapping, one, known):
            continue
        theirs = [substituted(condition, moving(mapping)) for condition in other.rows.conditions]
        by_theirs = Knowledge(Rows(scans, tuple(theirs)))
        shared = [condition for condition in one.rows.conditions if by_theirs.implies(condition)]
        if {*own_joins} <= {*shared}:
            by_shared = Knowledge(Rows(scans, tuple(shared)))
            ways = (
                all_of(condition for condition in own if not by_shared.implies(condition))
                for own in (one.rows.conditions, theirs)
            )
            return one.with_rows(where(by_shared.rows, any_of(ways)))
    return None


def _is_join(condition: Value) -> bool:
    is_equality = isinstance(condition, Call) and condition.op in (Op.EQUAL, Op.SAME_VALUE)
    return is_equality and len(scans_in(condition)) > 1
