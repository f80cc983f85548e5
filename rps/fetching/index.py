"""Rows in memory, looked up by any of their columns."""

from collections.abc import Iterable, Sequence
from itertools import islice, repeat
from operator import itemgetter

from sparql.terms import Term

Fact = tuple[Term, ...]


def bound_places(pattern: Sequence[Term | None]) -> tuple[int, ...]:
    """Return the positions at which the pattern has a term."""
    return tuple([i for i, term in enumerate(pattern) if term is not None])


class Index:
    """An in-memory set of rows that can be looked up by any combination of columns.

    The hash index for a combination is built when it is first used.
    """

    def __init__(self, rows: Iterable[Fact] = ()) -> None:
        self.rows: dict[Fact, None] = {}
        # For each choice of columns: the rows by their terms there, and how many are indexed.
        self._by: dict[tuple[int, ...], tuple[dict[object, list[Fact]], int]] = {}
        self.add(rows)

    def add(self, rows: Iterable[Fact]) -> None:
        self.rows.update(zip(rows, repeat(None)))

    def matching(self, pattern: Sequence[Term | None]) -> list[Fact]:
        """Return the rows that have the pattern's terms. None matches any term."""
        if not (places := bound_places(pattern)):
            return list(self.rows)
        key = itemgetter(*places)
        index, done = self._by.get(places) or ({}, 0)
        for row in reversed(list(islice(reversed(self.rows), len(self.rows) - done))):
            index.setdefault(key(row), []).append(row)
        self._by[places] = index, len(self.rows)
        return index.get(key(pattern), [])
