"""A first pass over a spreadsheet, which checks its size and finds error cells and merged cells.

python-calamine, which then reads the file, allocates a sheet's whole rectangle of cells, and reads
an error as an empty cell.
"""

from dataclasses import dataclass, field
from pathlib import Path

from rps.errors import InputError

MAX_CELLS = 10_000_000  # in the rectangle from A1 to the last row and column that hold a value
MAX_COLUMNS = 2_000  # columns with a name or a value; the engine needs much memory for each
MAX_BYTES = 500_000_000  # unpacked; also the characters of all cells
MAX_RATIO = 200  # unpacked size over file size; checked only above `FREE_BYTES` unpacked
FREE_BYTES = 20_000_000

Cell = tuple[int, int]  # row and column, from 0


@dataclass
class Survey:
    """The size of one spreadsheet sheet, and its error, unreadable and merged cells."""

    height: int = 0
    width: int = 0
    characters: int = 0
    errors: dict[Cell, str] = field(default_factory=dict)  # such as #DIV/0!
    # Why a cell would be read as empty though it is not, with `{}` for the cell's name.
    unreadable: dict[Cell, str] = field(default_factory=dict)
    merged: list[Cell] = field(default_factory=list)  # merged cells that span several rows

    def add(self, row: int, column: int, characters: int = 0) -> None:
        """Record a non-empty cell: extend the sheet's bounds, and count the cell's `characters`."""
        if row >= self.height:
            self.height = row + 1
        if column >= self.width:
            self.width = column + 1
        self.characters += characters


def check_size(path: Path, sheets: list[Survey]) -> None:
    """Raise InputError if the sheets are too large to be held in memory together."""
    if sum(sheet.height * sheet.width for sheet in sheets) > MAX_CELLS:
        largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        corner = cell_name((largest.height - 1, largest.width - 1))
        raise InputError(
            f"{path}: a sheet reaches to {corner}, and the limit is {MAX_CELLS:,} cells; delete"
            " stray cells far from the table, or save the sheet as CSV"
        )
    if sum(sheet.characters for sheet in sheets) > MAX_BYTES:
        raise InputError(
            f"{path}: its cells hold more than the limit of {MAX_BYTES:,} characters; save the"
            " sheet as CSV"
        )


def cell_name(cell: Cell) -> str:
    """Return a cell's name as a spreadsheet shows it.

    >>> cell_name((0, 0)), cell_name((9, 27))
    ('A1', 'AB10')
    """
    letters, rest = "", cell[1] + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{cell[0] + 1}"
