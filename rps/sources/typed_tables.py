"""Turns the typed columns of Parquet files and DataFrames into text, in the forms of XML Schema."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rps.base.table_file import DataFrame, TableFile
from rps.engine.duck import DuckDB, copy_rows, parquet_rows, quoted_path
from rps.errors import InputError, RpsError
from rps.formats.headers import column_names

_FLOATS = ("FLOAT", "DOUBLE")


class TextColumns(NamedTuple):
    """A SELECT of a table's columns as text, named c0, c1, ..., and their original names."""

    select: str
    names: list[str]


def parquet_columns(database: DuckDB, table: TableFile) -> TextColumns:
    """Return a SELECT that reads each column of a Parquet file as text, and the column names."""
    unused = ["separator", "encoding", "comment", "skip", "sheet", "quote"]
    table.refuse_settings(unused + ["header"] * (table.header is False), "a Parquet file")
    file = database.readable(Path(table.file))
    try:
        kinds = _kinds(database, file)
        schema = database.rows(
            f"SELECT name, num_children FROM parquet_schema({quoted_path(file)})"
        )
    except (RpsError, OSError):
        raise damaged(table) from None
    texts = [_text(f"#{i + 1}", kind) for i, kind in enumerate(kinds)]
    return TextColumns(_select(texts, file), column_names(table, _top_names(schema), str(table)))


def damaged(table: TableFile) -> InputError:
    """Return the error for a Parquet file that cannot be read."""
    return InputError(f"{table}: the Parquet file is damaged or cut short; write it again")


def frame_columns(database: DuckDB, frame: DataFrame) -> TextColumns:
    """Return a SELECT that reads each column of a DataFrame as text, and the column names.

    The SELECT reads a Parquet copy of the frame. NaN counts as missing. A whole float is written
    without `.0`, since pandas turns a column of integers with missing values into floats.
    """
    given: Any = frame
    is_pandas, file = hasattr(given, "iloc"), database.scratch()
    if is_pandas:
        given = _with_named_index(given)
    names = column_names(None, [str(name) for name in given.columns], "a DataFrame")
    if not names:
        raise InputError("a DataFrame has no column; give it one, or leave it out")
    with _unreadable_frame():
        special = _write_pandas(database, given, file) if is_pandas else _write_polars(given, file)
    texts = []
    for i, kind in enumerate(_kinds(database, file)):
        text = _text(f"#{i + 1}", kind)
        if kind in _FLOATS:
            text = f"regexp_replace(nullif({text}, 'NaN'), '\\.0$', '')"
        texts.append(special.get(i, text))
    return TextColumns(_select(texts, file), names)


def _with_named_index(frame: Any) -> Any:
    """Return a pandas DataFrame with the named levels of its index as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _write_pandas(database: DuckDB, frame: Any, file: Path) -> dict[int, str]:
    """Write a pandas DataFrame to the Parquet file `file`, with the column names c0, c1, ...

    DuckDB would round zoned times and durations, so they are written as UTC and as seconds. Return
    {column number: SQL that gives the lexical form} for the columns converted in this way.
    """
    import pandas

    columns, special = {}, {}
    for i in range(frame.shape[1]):
        column = frame.iloc[:, i].reset_index(drop=True)
        if isinstance(column.dtype, pandas.CategoricalDtype | pandas.SparseDtype):
            column = column.astype(object)
        if isinstance(column.dtype, pandas.DatetimeTZDtype):
            column, special[i] = column.dt.tz_convert(None), _text(f"c{i}", "TIMESTAMP") + " || 'Z'"
        elif column.dtype.kind == "m":
            column, special[i] = column.dt.total_seconds(), _duration(f"c{i}")
        elif _needs_text(column, pandas):
            column = column.astype("string")
        columns[f"c{i}"] = column
    with closing(database.cursor()) as cursor:
        cursor.rows(f"SET pandas_analyze_sample = {len(frame) + 1}")  # a type must fit every value
        cursor.connection.register("frame", pandas.DataFrame(columns, copy=False))
        cursor.rows(copy_rows("FROM frame", file, in_order=True))
    return special


def _duration(seconds: str) -> str:
    """Return SQL that writes a number of seconds as an xsd:duration."""
    number = f"rtrim(rtrim(CAST(CAST(abs({seconds}) AS DECIMAL(38, 6)) AS VARCHAR), '0'), '.')"
    return f"CASE WHEN {seconds} < 0 THEN '-PT' ELSE 'PT' END || {number} || 'S'"


def _needs_text(column: Any, pandas: Any) -> bool:
    """Return whether DuckDB would refuse a pandas column, or change values to give it one type."""
    if isinstance(column.dtype, pandas.PeriodDtype | pandas.IntervalDtype):
        return True
    uniform = ("string", "boolean", "date", "datetime", "time", "floating", "empty")
    return column.dtype == object and pandas.api.types.infer_dtype(column) not in uniform


def _write_polars(frame: Any, file: Path) -> dict[int, str]:
    """Write a Polars DataFrame to the Parquet file `file`.

    Return {}: unlike with `_write_pandas`, no column needs special SQL to be read back as text.
    """
    import polars

    durations = polars.col(polars.Duration).dt.to_string("iso")
    frame.with_columns(durations, polars.col(polars.Int128).cast(str)).write_parquet(file)
    return {}


@contextmanager
def _unreadable_frame() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"a DataFrame cannot be read: {cause}; convert its unusual columns to text"
        ) from None


def _kinds(database: DuckDB, file: Path) -> list[str]:
    return [row[1] for row in database.rows(f"DESCRIBE SELECT * FROM {parquet_rows(file)}")]


def _top_names(schema: Sequence[tuple[Any, ...]]) -> list[str]:
    """Return the names of the top-level columns, given a Parquet schema as (name, children) rows.

    The names come from the schema because DuckDB would rename a column `a` if there is also an `A`.
    """
    names, nested = [], 0
    for name, children in schema[1:]:
        if nested:
            nested -= 1
        else:
            names.append(name)
        nested += children or 0
    return names


def _select(texts: Sequence[str], file: Path) -> str:
    cells = ", ".join(f"nullif({text}, '') AS c{i}" for i, text in enumerate(texts))
    return f"SELECT {cells} FROM {parquet_rows(file)}"


def _text(column: str, kind: str) -> str:
    """Return SQL for the lexical form of a column's values, given its type in DuckDB."""
    text = f"CAST({column} AS VARCHAR)"
    if kind in _FLOATS:
        infinite = f"WHEN isinf({column}) THEN upper({text})"
        return f"CASE WHEN isnan({column}) THEN 'NaN' {infinite} ELSE {text} END"
    if kind == "TIMESTAMP WITH TIME ZONE":
        return _text(f"make_timestamp(epoch_us({column}))", "TIMESTAMP") + " || 'Z'"
    if kind == "TIMESTAMPTZ_NS":
        return _text(f"make_timestamp_ns(epoch_ns({column}))", "TIMESTAMP") + " || 'Z'"
    if kind == "TIME WITH TIME ZONE":
        return f"regexp_replace({text}, '[+]00$', 'Z')"
    if kind.startswith("TIMESTAMP") and "[" not in kind:
        return f"replace({text}, ' ', 'T')"
    return text
