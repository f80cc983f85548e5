"""Builds the WITH RECURSIVE query that follows edges for one step or more, as `+` does."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Binding, Branch, by_cases
from rps.sources.virtual.packing import Packed, lay_out
from rps.sources.virtual.sql import (
    Column,
    Const,
    Rows,
    Scan,
    Select,
    Subquery,
    Value,
    equal,
    product,
    where,
)
from sparql.terms import hidden

START, END = hidden("start"), hidden("end")

_FILLERS = {
    Kind.UUID: "00000000-0000-0000-0000-000000000000",
    Kind.BOOLEAN: "false",
    Kind.DATE: "2000-01-01",
    Kind.TIME: "00:00:00",
    Kind.DATE_TIME: "2000-01-01T00:00:00",
    Kind.INSTANT: "2000-01-01T00:00:00Z",
}


def closure(edges: Sequence[Branch], may_start: Callable[[Binding], Value]) -> Branch:
    """Return a recursive SELECT of the distinct node pairs that a path `p+` connects.

    `edges` are the SELECTs whose union gives one step of `p`. Like the result, they bind the
    variables START and END. `may_start` builds the SQL condition that a path's first node must
    meet.
    """
    edges = [one for edge in edges for one in by_cases(edge, (START, END))]
    ends = [edge.bindings[name] for name in (START, END) for edge in edges]
    layout, values = lay_out(ends, 0, is_compared=True)
    rows = zip(edges, values, values[len(edges) :], strict=False)
    packed = Packed(
        tuple(
            Select(edge.rows, tuple(map(_never_null, (*start, *end)))) for edge, start, end in rows
        ),
        {START: layout, END: replace(layout, first=layout.width)},
    )
    # Both parts of the recursion read this subquery, so their columns have the same types.
    steps = Subquery(packed.selects, packed.constraints())
    first, found, further = (packed.read(steps) for _ in range(3))

    def columns(start: Scan, end: Scan) -> tuple[Value, ...]:
        scans = [start] * layout.width + [end] * layout.width
        pairs = enumerate(zip(scans, packed.selects[0].values, strict=True))
        return tuple(Column(scan, f"c{i}", value.kind) for i, (scan, value) in pairs)

    starts: Rows = where(first.rows, may_start(first.bindings[START]))
    (own,), (so_far,), (next_edge,) = first.rows.scans, found.rows.scans, further.rows.scans
    links = map(equal, columns(so_far, so_far)[layout.width :], columns(next_edge, next_edge))
    step = Select(where(product(found.rows, further.rows), *links), columns(so_far, next_edge))
    selects, constraints = (Select(starts, columns(own, own)),), packed.constraints([START, END])
    return packed.read(Subquery(selects, constraints, True, step, so_far))


def _never_null(value: Value) -> Value:
    """Replace a constant NULL by a dummy value of the same kind. Return other values unchanged.

    The recursion joins terms by `=` on all their columns. A column that a term does not use would
    be NULL, and `NULL = NULL` is not true.
    """
    filler = Const(_FILLERS.get(value.kind, "0"), value.kind)
    return filler if value == Const(None, value.kind) else value
