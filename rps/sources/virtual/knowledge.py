"""Works out what is true of every row of a join, from its conditions and its tables' keys."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property

from rps.sources.virtual.sql import (
    Call,
    Column,
    Const,
    Exists,
    Op,
    Rows,
    Scan,
    Value,
    columns_in,
    is_a,
    moving,
    operands,
    scans_in,
    substituted,
)

# These operators are never true of NULL, so they imply that their operands are not NULL.
_STRICT = (Op.EQUAL, Op.NOT_NULL, Op.SAME_VALUE, Op.LESS, Op.AT_MOST)
_MOST_TRIES = 500  # the most partial mappings that `embeddings` tries


class Knowledge:
    """The equalities and other conditions that are known to hold in every row of a SQL join.

    The reasoning is incomplete: a "yes" is certain, but a "no" may mean "unknown".
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._classes: dict[Value, list[Value]] = {}
        for condition in rows.conditions:
            if is_a(condition, Op.EQUAL):
                one, other = map(self.equals, operands(condition, Op.EQUAL))
                if one is not other:
                    both = one + other
                    self._classes.update(dict.fromkeys(both, both))

    def equals(self, value: Value) -> list[Value]:
        """Return all the values that are known to equal `value`, itself too, in a fixed order."""
        return self._classes.get(value) or [value]

    def chosen(self, column: Column) -> Value:
        """Return the representative of all the values that are known to equal `column`.

        Given `a.id = b.id`, both columns have the same representative.
        """
        return self.equals(column)[0]

    def is_not_null(self, value: Value) -> bool:
        if value in self._compared:
            return True
        if not isinstance(value, Column) or value.scan not in self.rows.scans:
            return False
        return value.name in value.scan.source.constraints.not_null

    def implies(self, condition: Value) -> bool:
        """Return whether the condition holds in every row."""
        match condition:
            case Call(Op.AND, parts):
                return all(map(self.implies, parts))
            case Call(Op.OR, parts) if any(map(self.implies, parts)):
                return True
            case Call(Op.EQUAL, (one, other)):
                return other in self.equals(one)
            case Call(Op.NOT_NULL, (value,)):
                return self.is_not_null(value)
            case Exists(rows) if any(True for _ in self.embeddings(rows)):
                return True
        return self.signature(condition) in self._stated

    def signature(self, value: Value, inner: tuple[Scan, ...] = ()) -> Hashable:
        """Return a hashable key for the SQL expression `value`; equal keys mean equal values.

        For example, if `a.id = b.id` is known, then `a.id > 5` and `b.id > 5` get the same key.
        Table aliases inside an EXISTS do not affect the key. For that, recursive calls pass the
        tables of the enclosing EXISTS as `inner`.
        """
        if isinstance(value, Column):
            is_inner = value.scan in inner
            return (inner.index(value.scan), value.name) if is_inner else self.chosen(value)
        if isinstance(value, Exists):
            scans = value.rows.all_scans
            conditions = (self.signature(one, inner + scans) for one in value.rows.conditions)
            optional = (self.signature(on, inner + scans) for _, on in value.rows.optional)
            return tuple(scan.source for scan in scans), frozenset(conditions), tuple(optional)
        if isinstance(value, Const):
            return value
        args = [self.signature(arg, inner) for arg in value.args]
        return value.op, frozenset(args) if value.op in (Op.AND, Op.OR, Op.EQUAL) else tuple(args)

    def embeddings(self, other: Rows) -> Iterator[Mapping[Scan, Scan]]:
        """Yield each mapping of tables which shows that this SQL join contains the join `other`.

        For example, `FROM t a, u b WHERE a.x = 1` contains `FROM t c WHERE c.x = 1`, by mapping c
        to a. The mapped conditions of `other` must follow from this join's conditions. Every row of
        this join then has a match in `other` (Chandra and Merlin, 1977). The search gives up after
        `_MOST_TRIES` steps.
        """
        if other.optional:
            return
        places = {scan: i for i, scan in enumerate(other.scans, 1)}
        due: dict[int, list[Value]] = {}  # by the number of scans that must be mapped first
        for condition in other.conditions:
            last = max((places.get(scan, 0) for scan in scans_in(condition)), default=0)
            due.setdefault(last, []).append(condition)
        partial: list[dict[Scan, Scan]] = [{}]
        for _ in range(_MOST_TRIES):
            if not partial:
                return
            change = moving(mapping := partial.pop())
            if not all(self.implies(substituted(one, change)) for one in due.get(len(mapping), ())):
                continue
            if len(mapping) == len(other.scans):
                yield mapping
                continue
            scan = other.scans[len(mapping)]
            partial += [
                mapping | {scan: own} for own in self.rows.scans if own.source is scan.source
            ]

    def determined(
        self, values: Iterable[Value], given: Iterable[Scan], can_split: Callable[[Value], bool]
    ) -> set[Scan]:
        """Return the tables for which only one row is possible, once `values` are known.

        For example, if `id` is a key of `t`, then knowing `t.id` leaves one row of `t`. `values`
        must not be NULL. The rows of the tables `given` count as known from the start. `can_split`
        says whether knowing a concatenation such as `a || b` also tells `a` and `b`.
        """
        fixed, known = set(given), set[Value]()
        for value in values:
            is_split = is_a(value, Op.CONCAT) and can_split(value)
            known.update(operands(value, Op.CONCAT) if is_split else [value])

        def is_fixed(value: Value) -> bool:
            return value in known or all(column.scan in fixed for column in columns_in(value))

        equated = [*self._classes.values(), *([value] for value in known)]
        while True:
            settled = (value for own in equated if any(map(is_fixed, own)) for value in own)
            names = {(value.scan, value.name) for value in settled if isinstance(value, Column)}
            keyed = {
                scan
                for scan in self.rows.scans
                for key in scan.source.constraints.keys
                if all((scan, name) in names for name in key)
            }
            if keyed <= fixed:
                return fixed
            fixed |= keyed

    @cached_property
    def _compared(self) -> set[Value]:
        strict = (
            one for one in self.rows.conditions if isinstance(one, Call) and one.op in _STRICT
        )
        return {part for one in strict for arg in one.args for part in operands(arg, Op.CONCAT)}

    @cached_property
    def _stated(self) -> set[Hashable]:
        return set(map(self.signature, self.rows.conditions))
