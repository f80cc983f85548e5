"""Reads a mapping's table file or DataFrame, using the same reader as a peer's `tables`."""

from collections.abc import Sequence

from rps.base.table_file import DataFrame, TableFile
from rps.engine.duck import DuckDB
from rps.evaluation.values import quoted
from rps.formats.rml.model import FileRows
from rps.sources.mapped.rows import SourceRows, Value, find_name, no_column
from rps.sources.tables import read_cells


def table_rows(
    engine: DuckDB, table: TableFile | DataFrame, source: FileRows, references: Sequence[str]
) -> SourceRows:
    """Read a table file or DataFrame for an RML mapping, and return its rows, all as strings.

    `references` are the column names that the mapping uses. The result has SQL for the value of
    each, or an error message if there is no such column.
    """
    cells = read_cells(engine, table)
    values, missing = {}, {}
    for written in references:
        plain = " ".join(written.split())
        alike = None if source.follows_rml_core else find_name(plain, cells.names)
        if name := plain if plain in cells.names else alike:
            values[written] = _value(f"c{cells.names.index(name)}", source.nulls)
        else:
            missing[written] = no_column(source.name, written, cells.names)
    return SourceRows(cells.file, cells.size, values, missing, {}, cells.notes)


def _value(cell: str, nulls: Sequence[str]) -> Value:
    """Return SQL for the text of `cell`, or NULL if that text is among `nulls`.

    The column holds NULL for an empty cell, which counts as the text "".
    """
    text = cell if "" in nulls else f"coalesce({cell}, '')"
    others = ", ".join(quoted(null) for null in nulls if null)
    return Value(f"CASE WHEN {text} NOT IN ({others}) THEN {text} END" if others else text)
