"""Sorted arrays over the triples of a predicate: statistics for the planner, and point lookups.

A statement costs DuckDB about a millisecond, however little it reads. A binary search does not.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rps.chase.duck import DuckDB
from rps.evaluation.dictionary import Dictionary
from rps.evaluation.values import Kinds

SUBJECT, PREDICATE, OBJECT = range(3)


@dataclass(frozen=True)
class Statistics:
    """Of one column."""

    kinds: Kinds
    span: tuple[int, int]  # the least and the greatest id
    distinct: float
    fan: float  # how many rows share a random row's term, which skew drives up
    linked: bool  # a term has several spellings


def statistics(ids: np.ndarray, dictionary: Dictionary) -> Statistics:
    if not len(ids):
        return Statistics(frozenset(), (0, 0), 1, 1, False)
    terms, counts = np.unique(ids, return_counts=True)
    fan = float(np.square(counts, dtype=float).sum() / len(ids))
    span, linked = (int(terms[0]), int(terms[-1])), bool(dictionary.sizes[terms].max() > 1)
    return Statistics(dictionary.kinds_of(terms), span, len(terms), fan, linked)


class Sorted:
    """Triples in the order of one position."""

    def __init__(self, columns: list[np.ndarray], position: int, dictionary: Dictionary) -> None:
        self.columns = columns
        self.views = [column.data for column in columns]
        self._keys = self.views[position]
        self._dictionary = dictionary
        self._statistics: dict[tuple[range, int], Statistics] = {}

    def find(self, id: int) -> range:
        first = bisect_left(self._keys, id)
        return range(first, bisect_right(self._keys, id, first))

    @cached_property
    def rows(self) -> range:
        return range(len(self._keys))

    def statistics(self, rows: range, position: int) -> Statistics:
        if (rows, position) not in self._statistics:
            ids = self.columns[position][rows.start : rows.stop]
            self._statistics[rows, position] = statistics(ids, self._dictionary)
        return self._statistics[rows, position]


class Index:
    """Each array is made when it is first needed."""

    def __init__(self, database: DuckDB, dictionary: Dictionary) -> None:
        self._database = database
        self._dictionary = dictionary
        self._sorted: dict[tuple[int | None, int], Sorted] = {}

    def by(self, predicate: int | None, position: int) -> Sorted:
        """The triples of a predicate, or of all, sorted by subject or by object."""
        if (predicate, position) not in self._sorted:
            order = "s, p, o" if position == SUBJECT else "o, p, s"
            if predicate is None:
                columns = self._database.arrays(f"SELECT s, p, o FROM edge ORDER BY {order}")
            else:
                select = f"SELECT s, o FROM edge WHERE p = {predicate} ORDER BY {order}"
                subjects, objects = self._database.arrays(select)
                columns = [subjects, np.broadcast_to(np.int32(predicate), len(objects)), objects]
            self._sorted[predicate, position] = Sorted(columns, position, self._dictionary)
        return self._sorted[predicate, position]
