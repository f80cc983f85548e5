"""Runs *probes*: queries that check the values in a table. Each probe may read a whole table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from rps.sources.databases.database import Constraints, Kind, Reading
from rps.sources.virtual.lease import Lease
from rps.sources.virtual.printing import print_selects
from rps.sources.virtual.sql import (
    Call,
    Column,
    Const,
    Op,
    Rows,
    Scan,
    Select,
    Subquery,
    Table,
    Value,
    choice,
    not_null,
    operands,
    scans_in,
    where,
)
from rps.sources.virtual.terms import SPECIAL
from rps.sources.virtual.texts import as_text

T = TypeVar("T")

_SAMPLE = 100  # how many values are fetched at a time in the search for special characters
_IN_MOMENTS = " :+"  # the special characters of dates and times


def readings_in_use(
    lease: Lease, column: Column, readings: Sequence[Reading]
) -> tuple[Reading, ...]:
    """Ask the database which types of value `column` holds, and keep only the `readings` for those.

    A `Reading` says how to read values of one type, and has an SQL test that recognises the type.
    If just one reading is left, its test is removed as unnecessary.
    """
    cases = [(Call(own.test or "", (column,)), Const(str(i))) for i, own in enumerate(readings)]
    numbers = _distinct(Rows((column.scan,)), choice(cases, Kind.TEXT))
    rows = _rows(lease, Select(Rows((numbers,)), (Column(numbers, "c0", Kind.TEXT),)))
    used = tuple(own for i, own in enumerate(readings) if any(row[0] == str(i) for row in rows))
    return (replace(used[0], test=None),) if len(used) == 1 else used


def is_unambiguous(lease: Lease, text: Value) -> bool:
    """Return whether a concatenation of one table's columns always determines its parts.

    `text` is the SQL concatenation, and the check runs on the table's current rows. For example, `a
    || b` is ambiguous if one row has ("1", "23") and another ("12", "3"). Return False if `text`
    reads anything but a table.
    """
    (scan,) = scans_in(text)

    def probe() -> bool:
        parts = [part for part in operands(text, Op.CONCAT) if not isinstance(part, Const)]
        own = _distinct(where(Rows((scan,)), not_null(text)), text, *parts)
        count = Call(Op.COUNT, (), Kind.INTEGER)
        texts = Call(Op.COUNT_DISTINCT, (Column(own, "c0", Kind.TEXT),), Kind.INTEGER)
        ((rows, different),) = _rows(lease, Select(Rows((own,)), (as_text(count), as_text(texts))))
        return rows == different

    return isinstance(scan.source, Table) and _remembered(lease, "splits", text, probe)


def special_characters(lease: Lease, text: Value) -> str:
    """Return the characters in the values of the SQL expression `text` that an IRI must encode.

    These are the characters that need percent-encoding, such as a space. The result covers all
    rows, and may have extra characters that occur in none.
    """
    found = set[str]()
    for origin in _origins(text):
        if isinstance(origin, Const):
            found.update(SPECIAL.findall(origin.text or ""))
        elif origin.kind in (Kind.TEXT, Kind.PADDED):
            probe = partial(_special_in_table, lease, as_text(origin))
            found.update(_remembered(lease, "characters", origin, probe))
        else:
            found.update(_IN_MOMENTS)
    return "".join(sorted(found))


def _special_in_table(lease: Lease, text: Value) -> set[str]:
    found, rest = set[str](), text
    while True:
        rows = Rows(tuple(scans_in(text)), (Call(Op.HAS_SPECIAL, (rest,)),))
        samples = _rows(lease, Select(rows, (rest,), length=_SAMPLE))
        if not (new := {mark for (own,) in samples for mark in SPECIAL.findall(own or "")} - found):
            return found
        found |= new
        for mark in sorted(new):
            rest = Call(Op.REPLACE, (rest, Const(mark), Const("")), Kind.TEXT)


def _origins(text: Value) -> Iterator[Value]:
    """Yield the constants and table columns from which the SQL expression `text` builds its value.

    For `'id/' || t.name`, these are `'id/'` and `t.name`. A subquery's column is traced back to the
    expressions that define it. A database-specific function call is yielded whole.
    """
    if isinstance(text, Column) and isinstance(source := text.scan.source, Subquery):
        for select in (*source.selects, *filter(None, [source.step])):
            yield from _origins(select.values[int(text.name[1:])])
    elif isinstance(text, Call) and isinstance(text.op, Op):
        yield from [Const("%")] * (text.op is Op.ENCODED)
        for arg in text.args[1::2] if text.op is Op.CHOICE else text.args:
            yield from _origins(arg)
    else:
        yield text


def _remembered(lease: Lease, topic: str, value: Value, probe: Callable[[], T]) -> T:
    """Return the result of `probe`, a check on `value` in the database, cached if possible."""
    (scan,) = scans_in(value)
    key = print_selects([Select(Rows((scan,)), (value,))], lease.dialect)
    lasts = isinstance(scan.source, Table) and scan.source.is_steady
    return lease.remembered(topic, key, probe, lasts=lasts)


def _distinct(rows: Rows, *values: Value) -> Scan:
    return Scan(Subquery((Select(rows, values),), Constraints(), is_distinct=True))


def _rows(lease: Lease, select: Select) -> list[Sequence[str | None]]:
    return [row for rows in lease.batches(print_selects([select], lease.dialect)) for row in rows]
