"""A cache whose entries are dropped when the object that they were computed from is freed."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")


class Memo:
    """A cache for the results of pure functions, which the calls on one `System` share.

    Each result is stored under its *owner*, the immutable object that it was computed from, and is
    dropped when the owner is garbage-collected. So nothing is ever invalidated, and dropping a
    result changes no answer.
    """

    def __init__(self) -> None:
        self._topics: WeakKeyDictionary[object, dict[str, dict[Hashable, Any]]]
        self._topics = WeakKeyDictionary()

    def get(
        self, owner: object, topic: str, key: Hashable, compute: Callable[[], T], most: int = 500
    ) -> T:
        """Return the cached result for `key`, or else call `compute` and cache its result.

        `owner` is the object that the result depends on, and `topic` names the kind of result. For
        each owner and topic, only the `most` most recently used results are kept.
        """
        results = self.topic(owner, topic)
        result: T = results.pop(key) if key in results else compute()
        results[key] = result
        if len(results) > most:
            del results[next(iter(results))]
        return result

    def topic(self, owner: object, topic: str) -> dict[Hashable, Any]:
        """Return the dict that caches the results of kind `topic` for the object `owner`.

        A function that computes several results at once reads and fills this dict directly.
        """
        return self._topics.setdefault(owner, {}).setdefault(topic, {})
