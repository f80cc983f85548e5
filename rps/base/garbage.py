"""Pauses Python's garbage collector during work that makes millions of tuples."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def no_collection() -> Iterator[None]:
    """Turn off the garbage collector for the block.

    Rows, rules and imports leave no cycles, and the search for cycles takes longer than the work.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
