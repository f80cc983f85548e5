"""Lazy imports of the libraries that are slow to import, and that not every command needs."""

from importlib import import_module
from typing import Any


class Late:
    """A module that is imported when it is first used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, attribute: str) -> Any:
        value = vars(self)[attribute] = getattr(import_module(self._module), attribute)
        return value
