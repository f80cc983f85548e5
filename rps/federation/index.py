"""Rows in memory, looked up by any of their columns."""

from collections.abc import Iterable, Sequence

from sparql.terms import Term

Fact = tuple[Term, ...]


def bound_places(pattern: Sequence[Term | None]) -> tuple[int, ...]:
    return tuple([i for i, term in enumerate(pattern) if term is not None])


class Index:
    def __init__(self, rows: Iterable[Fact] = ()) -> None:
        self.rows: dict[Fact, None] = dict.fromkeys(rows)
        self._by: dict[tuple[int, ...], dict[Fact, list[Fact]]] = {}

    def add(self, row: Fact) -> None:
        if row not in self.rows:
            self.rows[row] = None
            for places, index in self._by.items():
                index.setdefault(tuple([row[i] for i in places]), []).append(row)

    def matching(self, pattern: Sequence[Term | None]) -> list[Fact]:
        places = bound_places(pattern)
        if places not in self._by:
            index = self._by[places] = {}
            for row in self.rows:
                index.setdefault(tuple([row[i] for i in places]), []).append(row)
        return self._by[places].get(tuple([term for term in pattern if term is not None]), [])
