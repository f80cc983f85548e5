"""A peer's table as the engine holds it: a file of text columns."""

from dataclasses import dataclass
from pathlib import Path

from rps.engine.duck import parquet_rows
from sparql.terms import Term, is_blank


@dataclass(frozen=True)
class Table:
    """`file` has the number `n` of each row, and its cells c0, c1, ..., NULL where empty."""

    file: Path
    columns: tuple[Term, ...]
    size: int
    node: Term  # a row's node, with `{}` for its number
    notes: tuple[str, ...]

    @property
    def rows(self) -> str:
        return parquet_rows(self.file)

    @property
    def has_blank_rows(self) -> bool:
        return is_blank(self.node)


def in_quotes(text: str) -> str:
    """SQL for a string in canonical N-Triples, whose escapes are JSON's and three more."""
    escaped = f"CAST(to_json({text}) AS VARCHAR)"
    for code in (0x7F, 0xFFFE, 0xFFFF):
        escaped = f"replace({escaped}, chr({code}), '\\u{code:04X}')"
    return escaped
