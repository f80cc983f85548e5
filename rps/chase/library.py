"""DuckDB, imported at its first use."""

from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from rps.late import Late

__all__ = ["duckdb"]

_STANDS_ALONE = "2.0."  # the releases whose compiled module is known to need no more


def _imported() -> ModuleType:
    """The package takes three times as long as its compiled module, and adds nothing we use."""
    with suppress(ImportError, AttributeError):
        compiled = import_module("_duckdb")
        if compiled.__version__.startswith(_STANDS_ALONE):
            return compiled
    return import_module("duckdb")


if TYPE_CHECKING:
    import duckdb
else:
    duckdb = Late(_imported)
