"""Remembers what has been found out about a database, for as long as it holds."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from rps.base.memo import Memo

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One state of a database. What is found out about it is remembered under this object."""

    state: Hashable | None


class Facts:
    """The facts that one call uses.

    A fact is *fleeting* if it may change while the data does not, as the rows of a view that reads
    the clock do. So is each fact that was found with the help of one. Those are kept for this call
    alone, and the others for all calls that see the same snapshot.
    """

    def __init__(self, memo: Memo, snapshot: Snapshot) -> None:
        self._memo, self._snapshot = memo, snapshot
        self._fleeting: dict[Hashable, Any] = {}
        self._fleeting_uses = 0

    def get(self, topic: str, key: Hashable, find: Callable[[], T], most: int, lasts: bool) -> T:
        """Return a fact, which `find` gives unless it is known. A topic holds `most` facts."""
        if not (self._fleeting and (topic, key) in self._fleeting):
            before = self._fleeting_uses
            found = self._memo.get(self._snapshot, topic, key, find, most)
            if lasts and self._fleeting_uses == before:
                return found
            self._fleeting[topic, key] = self._memo.topic(self._snapshot, topic).pop(key)
        self._fleeting_uses += 1
        fleeting: T = self._fleeting[topic, key]
        return fleeting
