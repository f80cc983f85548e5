"""Writes AVG as a sum and a count, which every store computes alike."""

from dataclasses import replace

from sparql.algebra import UNIT, Call, Extend, Group
from sparql.terms import XSD, hidden, literal

_ZERO = literal("0", f"{XSD}integer")


def split_averages(group: Group) -> tuple[Group, list[Extend]]:
    """Replace each AVG by a SUM and a COUNT; return the new group, and BINDs for SUM / COUNT."""
    aggregations, divisions = [], []
    for one in group.aggregations:
        if one.function != "AVG":
            aggregations.append(one)
            continue
        total, count = (hidden(f"{name}{one.variable}") for name in ("sum", "count"))
        aggregations.append(replace(one, variable=total, function="SUM"))
        aggregations.append(replace(one, variable=count, function="COUNT"))
        mean = Call("IF", (Call("=", (count, _ZERO)), total, Call("/", (total, count))))
        divisions.append(Extend(UNIT, one.variable, mean))
    return replace(group, aggregations=tuple(aggregations)), divisions
