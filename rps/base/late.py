"""Libraries that take long to import, and that some commands do without."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any


class Late:
    """A module that is imported when it is first used."""

    def __init__(self, module: str | Callable[[], ModuleType]) -> None:
        self._load = partial(import_module, module) if isinstance(module, str) else module

    def __getattr__(self, attribute: str) -> Any:
        value = vars(self)[attribute] = getattr(self._load(), attribute)
        return value
