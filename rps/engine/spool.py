"""Appends triples to the output straight from temporary text files, without loading them."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rps.engine.duck import DuckDB
from rps.logic.wanted import Wanted


@dataclass(frozen=True)
class Spooled:
    """A file of distinct lines of N-Triples or N-Quads."""

    file: Path
    size: int
    holds: Wanted  # the classes and properties that its triples may have
    are_cells: bool = False  # it holds a table's cells, which no other table's cells can repeat


def append_spooled(engine: DuckDB, spooled: Sequence[Spooled], target: Path) -> int:
    """Append the distinct lines of the `spooled` files to `target`, and return their number."""
    size = 0
    with target.open("ab") as out:
        for group in _overlapping([one for one in spooled if one.size]):
            file, count = group[0].file, group[0].size
            if group[1:]:
                lines = engine.lines({one.file: 0 for one in group})
                count = engine.write(
                    f"SELECT DISTINCT line FROM ({lines})", file := engine.scratch()
                )
            with file.open("rb") as part:
                shutil.copyfileobj(part, out, 1 << 20)
            if group[1:]:
                file.unlink()
            size += count
    return size


def _overlapping(spooled: Sequence[Spooled]) -> list[list[Spooled]]:
    """Group the files so that no two groups can have the same triple."""
    groups: list[list[Spooled]] = []
    for one in spooled:
        meeting = [group for group in groups if any(_may_meet(one, other) for other in group)]
        groups = [group for group in groups if group not in meeting]
        groups.append([*(other for group in meeting for other in group), one])
    return groups


def _may_meet(one: Spooled, other: Spooled) -> bool:
    return not (one.are_cells and other.are_cells) and one.holds.overlaps(other.holds)
