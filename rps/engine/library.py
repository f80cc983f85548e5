"""DuckDB, imported at its first use."""

from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING

from rps.base.late import Late

__all__ = ["duckdb"]

_STANDS_ALONE = "2.0."  # the releases whose compiled module is known to need no more


def _imported() -> ModuleType:
    """The package takes three times as long as its compiled module, and adds nothing we use."""
    with suppress(ImportError, AttributeError):
        import _duckdb

        if _duckdb.__version__.startswith(_STANDS_ALONE):
            return _duckdb
    import duckdb

    return duckdb


if TYPE_CHECKING:
    import duckdb
else:
    duckdb = Late(_imported)
