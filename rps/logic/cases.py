"""Limits the number of cases into which a query is split.

A variable may match either a term in the data or an unnamed element, which an axiom only implies.
Each combination of these choices is one case, so their number can grow exponentially.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeVar

from rps.errors import InputError

MOST_CASES = 256

T = TypeVar("T")


def subsets(items: Sequence[T]) -> Iterator[tuple[T, ...]]:
    """Yield each subset of the items, smallest first. Raise InputError if there are too many."""
    check_cases(2 ** len(items))
    for size in range(len(items) + 1):
        yield from combinations(items, size)


def check_cases(number: int) -> None:
    """Raise InputError if splitting a query into `number` cases would exceed `MOST_CASES`.

    Each case is one choice of the variables that match nodes which axioms imply but do not name.
    """
    if number > MOST_CASES:
        raise InputError(
            f"one group of the query may match unnamed elements in more than {MOST_CASES} ways;"
            " select some of its variables, or split the query"
        )
