"""Reads a peer's tables (CSV, Parquet, spreadsheets, DataFrames) and turns them into triples.

DuckDB first copies each table to a Parquet file in which every cell is text.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rps.base.table_file import DataFrame, TableFile
from rps.engine.duck import DuckDB, copy_rows, parquet_rows, quoted_path
from rps.engine.engine import UnreadableLines
from rps.engine.inputs import Input, Recipe
from rps.engine.tables import Table, in_quotes
from rps.errors import InputError, RpsError, choose
from rps.formats.delimited import Layout, read_layout, tidy
from rps.formats.sheets import (
    COMPOUND_FILE,
    PARQUET,
    ROW_NUMBER,
    ROW_TABLE,
    SPREADSHEET_SUFFIXES,
    ZIP,
    column_iri,
)
from rps.formats.text import first_bytes, suffix
from rps.logic.wanted import ALL, Wanted
from rps.sources.typed_tables import TextColumns, damaged, frame_columns, parquet_columns
from sparql.terms import XSD, Term, literal

_SMALL = 1 << 17  # bytes; for a smaller file, a separate statement costs more than the reading
_LONGEST_LINE = 1 << 24  # bytes


@dataclass(frozen=True)
class Cells:
    """The cells of a table, stored as text in the Parquet `file`.

    The file has a column `n` with the row number, from 1, and the table's columns as c0, c1 and so
    on. An empty cell is NULL.
    """

    file: Path
    names: tuple[str, ...]  # of the columns, with each run of white space as one space
    size: int  # rows
    notes: tuple[str, ...] = ()
    part: int | None = None  # if small tables share the file, its value in their column `f`


@dataclass(frozen=True, eq=False)
class TableRecipe(Recipe):
    """The settings for loading one of a peer's tables, which is a file or a DataFrame."""

    table: TableFile | DataFrame
    name: str  # by which a transform knows the table
    keep_cells: bool

    @property
    def split(self) -> Mapping[str, str]:
        """Return the separator, such as ";", of each column whose cells hold several values."""
        return (self.table.split or {}) if isinstance(self.table, TableFile) else {}

    def __str__(self) -> str:
        return str(self.table) if isinstance(self.table, TableFile) else "a DataFrame"

    @property
    def key(self) -> Hashable:
        settings = self.table.settings if isinstance(self.table, TableFile) else {}
        return repr(settings), self.name, self.keep_cells

    @property
    def files(self) -> Sequence[Path]:
        return [Path(self.table.file)] if isinstance(self.table, TableFile) else []

    @property
    def unwatched(self) -> str | None:
        return None if isinstance(self.table, TableFile) else "a DataFrame"


def read_cells(database: DuckDB, table: TableFile | DataFrame) -> Cells:
    """Read a CSV, TSV or Parquet file, a sheet of a spreadsheet, or a DataFrame."""
    if isinstance(table, TableFile):
        table.refuse_settings(["split"], "the source of a mapping")
    opened = _open(database, table)
    return _read(database, opened) if isinstance(opened, Layout) else opened


def read_names(database: DuckDB, table: TableFile) -> Sequence[str]:
    """Return the names of a table's columns."""
    return _open(database, table).names


def load_tables(database: DuckDB, inputs: Sequence[Input]) -> dict[int, Table]:
    """Load the `inputs` that are tables, and return them by their index in `inputs`.

    Small CSV files with the same width and dialect are read with one SQL statement.
    """
    cells: dict[int, Cells] = {}
    alike: dict[object, dict[int, Layout]] = {}
    recipes = {
        n: one.content for n, one in enumerate(inputs) if isinstance(one.content, TableRecipe)
    }
    for number, recipe in recipes.items():
        opened = _open(database, recipe.table)
        if isinstance(opened, Cells):
            cells[number] = opened
            continue
        is_small = opened.body.stat().st_size < _SMALL and opened.is_plain and not recipe.split
        kind = (len(opened.names), opened.dialect) if is_small else number
        alike.setdefault(kind, {})[number] = opened
    for layouts in alike.values():
        together = _read_together(database, layouts)
        for number, layout in layouts.items():
            cells[number] = together.get(number) or _read(database, layout)
    nodes = {number: inputs[number].own_term("_:r{}", number) for number in recipes}
    return {n: _table(recipe, nodes[n], cells[n]) for n, recipe in recipes.items()}


def by_file(tables: Iterable[Table]) -> list[list[Table]]:
    """Group the tables by the Parquet file that holds their cells; small tables share one."""
    groups: dict[Path, list[Table]] = {}
    for table in tables:
        groups.setdefault(table.file, []).append(table)
    return list(groups.values())


def write_triples(
    database: DuckDB, tables: Sequence[Table], target: Path, wanted: Wanted = ALL
) -> int:
    """Write an N-Triples line for each cell in a `wanted` column, and return how many.

    The `tables` must share one Parquet file, as a group from `by_file` does.
    """
    return database.write(_lines(database, tables, "' '", "' .'", wanted), target)


def write_numbered_triples(
    database: DuckDB, tables: Sequence[Table], target: Path, wanted: Wanted
) -> int:
    """Write the tables' cells as triples, each tagged with its table's number; return how many.

    Each nonempty cell in a `wanted` column gives a line of `target` with four tab-separated fields:
    subject, predicate, object and that number. The number is the table's index in the `inputs` of
    `load_tables`. The `tables` must share one Parquet file.
    """
    return database.write(_lines(database, tables, "chr(9)", "chr(9) || f", wanted), target)


def write_row_triples(database: DuckDB, table: Table, verb: Term, target: Path) -> int:
    """Write one triple per row of `table` to the N-Triples file `target`, and return how many.

    The subject is the row's node and the predicate is `verb`. The object is the row's number if
    `verb` is ROW_NUMBER, and the table's name if it is ROW_TABLE.
    """
    before, after = map(quoted_path, table.node.split("{}"))
    value = {
        ROW_NUMBER: f"""'"' || n || '"^^<{XSD}integer>'""",
        ROW_TABLE: quoted_path(literal(table.name)),
    }[verb]
    line = f"{before} || n || {after} || ' {verb} ' || {value} || ' .'"
    return database.write(f"SELECT {line} FROM {table.rows}", target)


def _lines(
    database: DuckDB, tables: Sequence[Table], between: str, end: str, wanted: Wanted
) -> str:
    """Return a SELECT that turns each nonempty cell of a `wanted` column into a triple, as text.

    The subject identifies the row, the predicate is the column's IRI, and the object is the cell's
    value. `between` and `end` are SQL expressions: the separator between the terms, and the text
    that ends the line.
    """
    headings = [[*table.node.split("{}"), *table.columns] for table in tables]
    source, texts = tables[0].rows, list(map(quoted_path, headings[0]))
    if tables[1:]:
        rows = [[table.part, *own] for table, own in zip(tables, headings, strict=True)]
        given = database.table_of(rows, len(rows[0]))
        texts = [f"h{i}" for i in range(len(texts))]
        joined = f"({given}) h(part, {', '.join(texts)}) ON f = CAST(part AS INTEGER)"
        source = f"{parquet_rows(tables[0].file)} JOIN {joined}"
    before, after, *columns = texts
    starts = (f"{before} || n || ({after} || {between} || {c} || {between})" for c in columns)
    single, lists = [], []
    for i, start in enumerate(starts):
        names = {table.columns[i] for table in tables}
        if not (chosen := [name for name in names if wanted.has((name, 2))]):
            continue
        if len(chosen) < len(names):
            listed = ", ".join(map(quoted_path, chosen))
            start = f"CASE WHEN {columns[i]} IN ({listed}) THEN {start} END"
        if values := tables[0].values(tables[0].columns[i]):  # such a table is alone in its file
            lists.append(f"[{start} || {in_quotes('one')} || {end} FOR one IN {values}]")
        else:
            single.append(f"{start} || {in_quotes(f'c{i}')} || {end}")
    lines = f"CAST([{', '.join(single)}] AS VARCHAR[])"
    lines = f"list_concat({lines}, {', '.join(lists)})" if lists else lines
    select = f"SELECT unnest({lines}) AS line FROM {source}"
    return f"SELECT line FROM ({select}) WHERE line IS NOT NULL"


def _open(database: DuckDB, table: TableFile | DataFrame) -> Cells | Layout:
    """Read a Parquet file or a DataFrame at once, and return its `Cells`.

    For a text file or a spreadsheet, return a `Layout`: its header and CSV rows, still to be read.
    """
    if not isinstance(table, TableFile):
        return _read_typed(database, frame_columns(database, table))
    path = Path(table.file)
    start = first_bytes(path)
    if start == PARQUET:
        columns = parquet_columns(database, table)
        try:
            return _read_typed(database, columns)
        except RpsError as error:
            raise (damaged(table) if "DuckDB failed" in str(error) else error) from None
    if start in (ZIP, COMPOUND_FILE):
        from rps.formats.workbooks.reading import read_sheet

        return read_sheet(table, database.scratch())
    if suffix(path) in SPREADSHEET_SUFFIXES and b"<" in start:
        raise InputError(
            f"{path}: this is HTML or XML under a spreadsheet's name; open it in a spreadsheet"
            " program and save it as .xlsx"
        )
    return read_layout(table, database.scratch())


def _read_typed(database: DuckDB, columns: TextColumns) -> Cells:
    file = database.scratch()
    return Cells(file, tuple(columns.names), _keep(database, columns.select, file))


def _read(database: DuckDB, layout: Layout) -> Cells:
    """Copy a CSV table's nonblank rows to a Parquet file, and return them as `Cells`.

    The rows come from the temporary file `layout.body`, which is then deleted. If the CSV dialect
    is unusual, or DuckDB cannot parse the rows, they are first rewritten as standard CSV. Raise
    InputError on bad quoting or a wrong number of cells.
    """
    file = database.scratch()
    try:
        if not layout.is_plain:
            raise UnreadableLines
        size = _keep(database, _filled_rows([layout]), file)
    except (UnreadableLines, RpsError):
        size = _keep(database, _filled_rows([tidy(layout, database.scratch())]), file)
    layout.body.unlink()
    return Cells(file, tuple(layout.names), size, layout.notes)


def _read_together(database: DuckDB, layouts: Mapping[int, Layout]) -> dict[int, Cells]:
    """Read CSV files of the same width and dialect with one SQL statement.

    If the statement fails, split the files into two halves and try each half. A file that ends up
    alone is not read, and is missing from the result.
    """
    if len(layouts) < 2:
        return {}
    file, number = database.scratch(), f"{list(layouts)}[CAST(file_index AS INTEGER) + 1] AS f"
    rows = f"SELECT row_number() OVER () AS n, * FROM ({_filled_rows([*layouts.values()], number)})"
    numbered = (
        f"SELECT * REPLACE (row_number() OVER (PARTITION BY f ORDER BY n) AS n) FROM ({rows})"
    )
    try:
        database.rows(copy_rows(f"{numbered} ORDER BY f", file))
    except (UnreadableLines, RpsError):
        pairs, half = list(layouts.items()), len(layouts) // 2
        first, second = (_read_together(database, dict(p)) for p in (pairs[:half], pairs[half:]))
        return first | second
    sizes = dict(database.rows(f"SELECT f, count(*) FROM {parquet_rows(file)} GROUP BY f"))
    for layout in layouts.values():
        layout.body.unlink()
    return {
        n: Cells(file, tuple(own.names), sizes.get(n, 0), own.notes, part=n)
        for n, own in layouts.items()
    }


def _table(recipe: TableRecipe, node: Term, cells: Cells) -> Table:
    splits = tuple(
        (column_iri(choose(f"{recipe}: 'split' names no column:", name, cells.names)), mark)
        for name, mark in recipe.split.items()
    )
    columns = tuple(map(column_iri, cells.names))
    return Table(
        cells.file,
        columns,
        cells.size,
        node,
        cells.notes,
        cells.part,
        recipe.name,
        splits,
        recipe.keep_cells,
    )


def _keep(database: DuckDB, select: str, file: Path) -> int:
    """Write a SELECT's rows to a Parquet file, numbered in a column `n`, and return how many."""
    numbered = f"SELECT row_number() OVER () AS n, * FROM ({select})"
    return int(database.rows(copy_rows(numbered, file))[0][0])


def _filled_rows(layouts: Sequence[Layout], *more: str) -> str:
    """Return a SELECT of the nonblank rows of CSV files that have the same width and dialect.

    `more` has SQL for extra output columns.
    """
    layout, files = layouts[0], ", ".join(quoted_path(own.body) for own in layouts)
    names = [f"c{i}" for i in range(len(layout.names))]
    columns = ", ".join(f"'{name}': 'VARCHAR'" for name in names)
    quote = quoted_path(layout.dialect.quote)
    blank = " AND ".join(f"coalesce(trim({name}), '') = ''" for name in names)
    size = min(2 * max(own.body.stat().st_size for own in layouts) + 1024, _LONGEST_LINE)
    return (
        f"SELECT {', '.join([*names, *more])} FROM read_csv([{files}], columns = {{{columns}}},"
        f" delim = {quoted_path(layout.dialect.separator)}, quote = {quote}, escape = {quote},"
        " header = false, new_line = '\\n', auto_detect = false, hive_partitioning = false,"
        f" max_line_size = {size}, buffer_size = {size}) WHERE NOT ({blank})"
    )
