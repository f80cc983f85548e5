"""A peer's tabular data, such as a CSV file, held as a Parquet file of text columns."""

from dataclasses import dataclass
from pathlib import Path

from rps.engine.duck import parquet_rows, quoted_path
from sparql.terms import Term, is_blank


@dataclass(frozen=True)
class Table:
    """A peer's table, such as a CSV file, whose cells are held as text in the Parquet `file`.

    The columns are the row's number `n`, and c0, c1, ... An empty cell is NULL.
    """

    file: Path
    columns: tuple[Term, ...]
    size: int
    node: Term  # a row's node, with `{}` for its number
    notes: tuple[str, ...]
    part: int | None = None  # if small tables share the file, this table's value in column `f`
    name: str = ""  # by which a transform knows the table
    splits: tuple[tuple[Term, str], ...] = ()  # columns of several values, and the text between
    keep_cells: bool = True  # its cells are stored data, and not only for transforms

    @property
    def rows(self) -> str:
        every = parquet_rows(self.file)
        return every if self.part is None else f"(FROM {every} WHERE f = {self.part})"

    @property
    def has_blank_rows(self) -> bool:
        return is_blank(self.node)

    def values(self, column: Term) -> str | None:
        """Return SQL for the list of distinct values in a cell that holds several, as "a; b" does.

        Return None if `column` has no separator in `splits`.
        """
        if (mark := dict(self.splits).get(column)) is None:
            return None
        pieces = f"string_split(c{self.columns.index(column)}, {quoted_path(mark)})"
        return f"list_distinct([nullif(trim(piece), '') FOR piece IN {pieces}])"


def in_quotes(text: str) -> str:
    """Return SQL that quotes and escapes the string `text`, as canonical N-Triples requires.

    The escapes are those of JSON, plus escapes for U+007F, U+FFFE and U+FFFF.
    """
    escaped = f"CAST(to_json({text}) AS VARCHAR)"
    for code in (0x7F, 0xFFFE, 0xFFFF):
        escaped = f"replace({escaped}, chr({code}), '\\u{code:04X}')"
    return escaped
