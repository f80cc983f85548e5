"""Spares later calls the work that an earlier call has done."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")


class Memo:
    """A cache of the results of pure functions of frozen values. A `System` lends it to its calls.

    Each result belongs to an owner, the value that it was computed from, and is dropped when the
    owner is garbage-collected. So nothing is ever invalidated, and forgetting a result changes no
    answer.
    """

    def __init__(self) -> None:
        self._topics: WeakKeyDictionary[object, dict[str, dict[Hashable, Any]]]
        self._topics = WeakKeyDictionary()

    def get(
        self, owner: object, topic: str, key: Hashable, compute: Callable[[], T], most: int = 500
    ) -> T:
        """Return the result for the key, computed if need be.

        A topic keeps only its `most` most recently used results.
        """
        results = self.topic(owner, topic)
        result: T = results.pop(key) if key in results else compute()
        results[key] = result
        if len(results) > most:
            del results[next(iter(results))]
        return result

    def topic(self, owner: object, topic: str) -> dict[Hashable, Any]:
        """Return all the results of a topic, for a function that computes several at once."""
        return self._topics.setdefault(owner, {}).setdefault(topic, {})
