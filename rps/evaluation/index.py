"""Sorted arrays over the triples of a predicate: statistics for the planner, and point lookups.

A statement costs DuckDB about a millisecond, however little it reads. A binary search is far
cheaper.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from rps.base.late import Late
from rps.engine.duck import DuckDB
from rps.evaluation.dictionary import Arrays, Dictionary
from rps.evaluation.values import Kinds

if TYPE_CHECKING:
    import numpy as np
else:
    np = Late("numpy")

SUBJECT, PREDICATE, OBJECT = range(3)


@dataclass(frozen=True)
class Statistics:
    """Statistics on one column (subject, predicate or object) of some triples, to plan joins."""

    kinds: Kinds
    span: tuple[int, int]  # the least and the greatest id
    distinct: float
    fan: float  # how many rows share a random row's term, which skew drives up
    linked: bool  # some entity has several aliases


def statistics(ids: np.ndarray, dictionary: Dictionary) -> Statistics:
    """Compute the statistics of a column of ids."""
    if not len(ids):
        return Statistics(frozenset(), (0, 0), 1, 1, False)
    terms, counts = np.unique(ids, return_counts=True)
    fan = float(np.square(counts, dtype=float).sum() / len(ids))
    span, linked = (int(terms[0]), int(terms[-1])), bool(dictionary.sizes[terms].max() > 1)
    return Statistics(dictionary.kinds_of(terms), span, len(terms), fan, linked)


class Sorted:
    """Triples as three arrays of ids, sorted by one position."""

    def __init__(self, columns: list[np.ndarray], position: int, dictionary: Dictionary) -> None:
        self.columns = columns
        self.views = [column.data for column in columns]
        self._keys = self.views[position]
        self._dictionary = dictionary
        self._statistics: dict[tuple[range, int], Statistics] = {}

    def find(self, id: int) -> range:
        """Return the range of rows that have `id` in the column by which the triples are sorted."""
        first = bisect_left(self._keys, id)
        return range(first, bisect_right(self._keys, id, first))

    @cached_property
    def rows(self) -> range:
        """Return the numbers of all rows."""
        return range(len(self._keys))

    def statistics(self, rows: range, position: int) -> Statistics:
        """Return the statistics of the subjects, predicates or objects (`position`) in `rows`."""
        if (rows, position) not in self._statistics:
            ids = self.columns[position][rows.start : rows.stop]
            self._statistics[rows, position] = statistics(ids, self._dictionary)
        return self._statistics[rows, position]


class Index:
    """The triples of a graph, as arrays that are sorted by subject or by object.

    Each array is built when first needed, or taken from the saved `arrays` of an earlier index. If
    present, `arrays["gone"]` has the triples that updates have removed, and `arrays["came"]` has
    the triples that updates have added. Both have one triple per row.
    """

    def __init__(
        self, database: DuckDB, dictionary: Dictionary, arrays: Arrays | None = None
    ) -> None:
        self._database = database
        self._dictionary = dictionary
        self._arrays = arrays
        self._sorted: dict[tuple[int | None, int], Sorted] = {}

    def by(self, predicate: int | None, position: int) -> Sorted:
        """Return the triples of a predicate, or all triples, sorted by SUBJECT or by OBJECT."""
        if (predicate, position) not in self._sorted:
            order = "spo" if position == SUBJECT else "ops"
            columns = self._all(order) if predicate is None else self._of(predicate, order[::2])
            if self._arrays and "came" in self._arrays:
                gone, came = (
                    _with_predicate(self._arrays[name], predicate) for name in ("gone", "came")
                )
                columns = _amended(columns, position, gone, came)
            self._sorted[predicate, position] = Sorted(columns, position, self._dictionary)
        return self._sorted[predicate, position]

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield `(name, array)` for each sorted array that a store saves to rebuild this index."""
        for order, names in (("spo", "spo"), ("ops", "spo"), ("pso", "so"), ("pos", "so")):
            columns = self._select(names, order, "true")
            yield from zip((f"{order}_{name}" for name in names), columns, strict=True)
        predicates, sizes = self._database.arrays(
            "SELECT p, count(*) FROM edge GROUP BY p ORDER BY p"
        )
        yield from (("verbs", predicates), ("firsts", np.concatenate([[0], sizes.cumsum()])))

    def _all(self, order: str) -> list[np.ndarray]:
        """Return the three columns of all triples, sorted in the order "spo" or "ops"."""
        if self._arrays:
            return [self._arrays[f"{order}_{name}"] for name in "spo"]
        return self._select("spo", order, "true")

    def _of(self, predicate: int, order: str) -> list[np.ndarray]:
        """Return the three columns of a predicate's triples, sorted in the order "so" or "os"."""
        if arrays := self._arrays:
            first, end = arrays["firsts"][arrays["verbs"].searchsorted([predicate, predicate + 1])]
            subjects, objects = (arrays[f"p{order}_{name}"][first:end] for name in "so")
        else:
            subjects, objects = self._select("so", order, f"p = {predicate}")
        return [subjects, np.broadcast_to(np.int32(predicate), len(objects)), objects]

    def _select(self, names: str, order: str, where: str) -> list[np.ndarray]:
        select = f"SELECT {', '.join(names)} FROM edge WHERE {where} ORDER BY {', '.join(order)}"
        return self._database.arrays(select)


def _with_predicate(triples: np.ndarray, predicate: int | None) -> np.ndarray:
    return triples if predicate is None else triples[triples[:, PREDICATE] == predicate]


def _amended(
    columns: list[np.ndarray], position: int, gone: np.ndarray, came: np.ndarray
) -> list[np.ndarray]:
    """Return sorted triples with those in `gone` removed and those in `came` inserted.

    `columns` has the arrays of subjects, predicates and objects, and is sorted by the array at
    index `position`. So is the result.
    """
    if len(gone):
        candidates = np.flatnonzero(np.isin(columns[SUBJECT], gone[:, SUBJECT], kind="table"))
        rows = np.column_stack([column[candidates] for column in columns])
        places = candidates[np.isin(_as_keys(rows), _as_keys(gone))]
        columns = [np.delete(column, places) for column in columns]
    if len(came):
        came = came[came[:, position].argsort()]
        places = columns[position].searchsorted(came[:, position])
        columns = [np.insert(column, places, came[:, i]) for i, column in enumerate(columns)]
    return columns


def _as_keys(triples: np.ndarray) -> np.ndarray:
    """Pack each triple into one 12-byte value, so that NumPy can compare whole triples."""
    return np.ascontiguousarray(triples, dtype=np.int32).view("V12").ravel()
