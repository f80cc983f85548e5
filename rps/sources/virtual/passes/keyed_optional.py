"""Uses a single join for all the OPTIONALs that read the same row of another table."""

from rps.sources.virtual.branches import Branch, guarded, merged
from rps.sources.virtual.knowledge import Knowledge
from rps.sources.virtual.passes.foreign_keys import when_guaranteed
from rps.sources.virtual.sql import (
    TRUE,
    Column,
    LeftJoined,
    Op,
    Rows,
    Scan,
    Value,
    all_of,
    is_a,
    moving,
    not_null,
    operands,
    product,
    scans_in,
    substituted,
)


def keyed_optional(left: Branch, right: Branch) -> Branch | None:
    """Translate `left OPTIONAL { right }` to SQL if `right` looks up one row by key; else None.

    `right` must read a single table, and must already include the conditions that join it to
    `left`.

    The ON clause gets only the conditions on the key, so several OPTIONALs on the same row can
    share one LEFT JOIN. The other conditions decide whether the variables of `right` are bound. If
    a foreign key guarantees that the row exists, an inner join is used.
    """
    (scan,) = right.rows.scans
    if not (links := _on_a_key(scan, right.rows.conditions)):
        return None
    on, lookup = all_of(links.values()), Rows((scan,), tuple(links.values()))
    has_match = not_null(next(iter(links)))
    rest = [one for one in right.rows.conditions if one not in links.values()]
    rows = left.rows._replace(optional=(*left.rows.optional, LeftJoined(scan, on)))
    same = [
        other
        for other, its_on in left.rows.optional
        if other.source is scan.source and substituted(on, moving({scan: other})) == its_on
    ]
    if same:
        rows = left.rows
    elif Knowledge(left.rows).implies(when_guaranteed(lookup)):
        rows, has_match = product(left.rows, lookup), TRUE
    found = {name: guarded(own, all_of([has_match, *rest])) for name, own in right.bindings.items()}
    moved = Branch(Rows(), found).substituted(moving({scan: same[0] if same else scan}))
    return Branch(rows, merged(left.bindings, moved.bindings))


def _on_a_key(scan: Scan, conditions: tuple[Value, ...]) -> dict[Column, Value]:
    """Find the `conditions` that look up one row of the table `scan` by a key.

    Each column of the key needs a condition `column = value`, where the value does not read `scan`.
    Return a dict from each column to its condition, or {} if no key is fully covered.
    """
    given: dict[str, tuple[Column, Value]] = {}
    for condition in conditions:
        sides = operands(condition, Op.EQUAL) if is_a(condition, Op.EQUAL) else ()
        for own, other in zip(sides, sides[::-1], strict=True):
            if isinstance(own, Column) and own.scan is scan and scan not in scans_in(other):
                given[own.name] = own, condition
    keys = (key for key in scan.source.constraints.keys if given.keys() >= {*key})
    return dict(given[name] for name in next(keys, ()))
