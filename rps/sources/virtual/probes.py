"""Asks a database about the values in its tables. Each probe may read a whole table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from rps.sources.databases.database import Constraints, Kind, Reading
from rps.sources.virtual.link import Link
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

_SAMPLE = 100  # values that are fetched at a time to find characters in
_IN_MOMENTS = " :+"  # the special characters of dates and times


def readings_in_use(link: Link, column: Column, readings: Sequence[Reading]) -> tuple[Reading, ...]:
    """Return the readings that apply to some value of a column. A single one needs no test."""
    cases = [(Call(own.test or "", (column,)), Const(str(i))) for i, own in enumerate(readings)]
    numbers = _distinct(Rows((column.scan,)), choice(cases, Kind.TEXT))
    rows = _rows(link, Select(Rows((numbers,)), (Column(numbers, "c0", Kind.TEXT),)))
    used = tuple(own for i, own in enumerate(readings) if any(row[0] == str(i) for row in rows))
    return (replace(used[0], test=None),) if len(used) == 1 else used


def is_unambiguous(link: Link, text: Value) -> bool:
    """Return whether no two rows of a table give this text from different parts."""
    (scan,) = scans_in(text)

    def probe() -> bool:
        parts = [part for part in operands(text, Op.CONCAT) if not isinstance(part, Const)]
        own = _distinct(where(Rows((scan,)), not_null(text)), text, *parts)
        count = Call(Op.COUNT, (), Kind.INTEGER)
        texts = Call(Op.COUNT_DISTINCT, (Column(own, "c0", Kind.TEXT),), Kind.INTEGER)
        ((rows, different),) = _rows(link, Select(Rows((own,)), (as_text(count), as_text(texts))))
        return rows == different

    return isinstance(scan.source, Table) and link.remembered("splits", _key(link, text), probe)


def special_characters(link: Link, text: Value) -> str:
    """Return all the characters in a text's values that a template encodes, and perhaps more."""
    found = set[str]()
    for origin in _origins(text):
        if isinstance(origin, Const):
            found.update(SPECIAL.findall(origin.text or ""))
        elif origin.kind in (Kind.TEXT, Kind.PADDED):
            probe = partial(_special_in_table, link, as_text(origin))
            found.update(link.remembered("characters", _key(link, origin), probe))
        else:
            found.update(_IN_MOMENTS)
    return "".join(sorted(found))


def _special_in_table(link: Link, text: Value) -> set[str]:
    found, rest = set[str](), text
    while True:
        rows = Rows(tuple(scans_in(text)), (Call(Op.HAS_SPECIAL, (rest,)),))
        samples = _rows(link, Select(rows, (rest,), length=_SAMPLE))
        if not (new := {mark for (own,) in samples for mark in SPECIAL.findall(own or "")} - found):
            return found
        found |= new
        for mark in sorted(new):
            rest = Call(Op.REPLACE, (rest, Const(mark), Const("")), Kind.TEXT)


def _origins(text: Value) -> Iterator[Value]:
    """Yield the constants and the values of tables that a text is made of."""
    if isinstance(text, Column) and isinstance(source := text.scan.source, Subquery):
        for select in (*source.selects, *filter(None, [source.step])):
            yield from _origins(select.values[int(text.name[1:])])
    elif isinstance(text, Call) and isinstance(text.op, Op):
        yield from [Const("%")] * (text.op is Op.ENCODED)
        for arg in text.args[1::2] if text.op is Op.CHOICE else text.args:
            yield from _origins(arg)
    else:
        yield text


def _key(link: Link, value: Value) -> str:
    return print_selects([Select(Rows(tuple(scans_in(value))), (value,))], link.dialect)


def _distinct(rows: Rows, *values: Value) -> Scan:
    return Scan(Subquery((Select(rows, values),), Constraints(), is_distinct=True))


def _rows(link: Link, select: Select) -> list[Sequence[str | None]]:
    return [row for rows in link.batches(print_selects([select], link.dialect)) for row in rows]
