"""Caches what has been found out about a database, for as long as it stays true."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from rps.base.memo import Memo

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A cache key that identifies one version of a database's data."""

    state: Hashable | None


class Facts:
    """One API call's cache of facts about a database, such as its keys.

    Most facts are shared with all calls that see the same version of the data. A *fleeting* fact is
    kept for this call only, because it can change even if the data does not. Examples are the rows
    of an SQL view that reads the clock, and anything computed from them.
    """

    def __init__(self, memo: Memo, snapshot: Snapshot) -> None:
        self._memo, self._snapshot = memo, snapshot
        self._fleeting: dict[Hashable, Any] = {}
        self._fleeting_uses = 0

    def get(self, topic: str, key: Hashable, find: Callable[[], T], most: int, lasts: bool) -> T:
        """Return the cached value for `topic` and `key`, calling `find` to compute it on a miss.

        Each `topic` is a separate cache of at most `most` values. If `lasts` is false, the value is
        cached only until the current API call, such as a query, ends.
        """
        if not (self._fleeting and (topic, key) in self._fleeting):
            before = self._fleeting_uses
            found = self._memo.get(self._snapshot, topic, key, find, most)
            if lasts and self._fleeting_uses == before:
                return found
            self._fleeting[topic, key] = self._memo.topic(self._snapshot, topic).pop(key)
        self._fleeting_uses += 1
        fleeting: T = self._fleeting[topic, key]
        return fleeting
