"""A peer's table, read by DuckDB into a file of text columns, and its triples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rps.engine.duck import DuckDB, copy_rows, parquet_rows, quoted_path
from rps.engine.engine import UnreadableLines
from rps.engine.inputs import Content, Input
from rps.engine.tables import Table, in_quotes
from rps.errors import InputError, RpsError
from rps.formats.sheets import Layout, column_iri, read_layout, tidy
from rps.formats.text import first_bytes

_SMALL = 1 << 17  # bytes, below which a statement of its own costs more than reading the file
_LONGEST_LINE = 1 << 24  # bytes


def load_tables(database: DuckDB, inputs: Sequence[Input]) -> dict[int, Table]:
    """Read the cells of the inputs that are tables. Small files of one layout are read together."""
    tables: dict[int, Table] = {}
    alike: dict[object, dict[int, Layout]] = {}
    for number, given in enumerate(inputs):
        if given.kind is not Content.TABLE or not isinstance(path := given.content, Path):
            continue
        if first_bytes(path) == b"PAR1":
            names, select = _parquet(database, path)
            size = _keep(database, select, file := database.scratch())
            tables[number] = _table(given, number, file, names, size)
            continue
        layout = read_layout(path, database.scratch())
        is_small = layout.body.stat().st_size < _SMALL and not layout.spaced
        kind = (len(layout.names), layout.separator, layout.quoted) if is_small else number
        alike.setdefault(kind, {})[number] = layout
    for layouts in alike.values():
        together = _read_together(database, inputs, layouts)
        for number, layout in layouts.items():
            tables[number] = together.get(number) or _read(database, inputs[number], number, layout)
            layout.body.unlink()
    return dict(sorted(tables.items()))


def by_file(tables: Iterable[Table]) -> list[list[Table]]:
    """Group the tables that were read together."""
    groups: dict[Path, list[Table]] = {}
    for table in tables:
        groups.setdefault(table.file, []).append(table)
    return list(groups.values())


def write_triples(database: DuckDB, tables: Sequence[Table], target: Path) -> int:
    """Write N-Triples for the filled cells of a group from `by_file`, and return how many."""
    return database.write(_lines(database, tables, "' '", "' .'"), target)


def write_numbered_triples(database: DuckDB, tables: Sequence[Table], target: Path) -> int:
    """Write the triples of tables that share a file as terms between tabs, and each one's input."""
    return database.write(_lines(database, tables, "chr(9)", "chr(9) || f"), target)


def _lines(database: DuckDB, tables: Sequence[Table], between: str, end: str) -> str:
    """Return a SELECT of a line for each filled cell."""
    headings = [[*table.node.split("{}"), *table.columns] for table in tables]
    source, texts = tables[0].rows, list(map(quoted_path, headings[0]))
    if tables[1:]:
        rows = [[table.part, *own] for table, own in zip(tables, headings, strict=True)]
        listed = database.table_of(rows, len(rows[0]))
        texts = [f"h{i}" for i in range(len(texts))]
        joined = f"({listed}) h(part, {', '.join(texts)}) ON f = CAST(part AS INTEGER)"
        source = f"{parquet_rows(tables[0].file)} JOIN {joined}"
    before, after, *columns = texts
    starts = (f"{before} || n || ({after} || {between} || {c} || {between})" for c in columns)
    lines = (f"{start} || {in_quotes(f'c{i}')} || {end}" for i, start in enumerate(starts))
    select = f"SELECT unnest([{', '.join(lines)}]) AS line FROM {source}"
    return f"SELECT line FROM ({select}) WHERE line IS NOT NULL"


def _read(database: DuckDB, given: Input, number: int, layout: Layout) -> Table:
    """Read one file. If DuckDB cannot, Python tidies the file, or says what is wrong with it."""
    file = database.scratch()
    try:
        if layout.spaced:
            raise UnreadableLines
        size = _keep(database, _cells([layout]), file)
    except (UnreadableLines, RpsError):
        size = _keep(database, _cells([tidy(layout, database.scratch())]), file)
    return _table(given, number, file, layout.names, size, layout.notes)


def _read_together(
    database: DuckDB, inputs: Sequence[Input], layouts: Mapping[int, Layout]
) -> dict[int, Table]:
    """Read files of one layout with one statement. If it fails, each half is tried by itself."""
    if len(layouts) < 2:
        return {}
    file, number = database.scratch(), f"{list(layouts)}[CAST(file_index AS INTEGER) + 1] AS f"
    rows = f"SELECT row_number() OVER () AS n, * FROM ({_cells([*layouts.values()], number)})"
    numbered = (
        f"SELECT * REPLACE (row_number() OVER (PARTITION BY f ORDER BY n) AS n) FROM ({rows})"
    )
    try:
        database.rows(copy_rows(f"{numbered} ORDER BY f", file))
    except (UnreadableLines, RpsError):
        pairs, half = list(layouts.items()), len(layouts) // 2
        first, second = (
            _read_together(database, inputs, dict(p)) for p in (pairs[:half], pairs[half:])
        )
        return first | second
    sizes = dict(database.rows(f"SELECT f, count(*) FROM {parquet_rows(file)} GROUP BY f"))
    return {
        n: replace(_table(inputs[n], n, file, own.names, sizes.get(n, 0), own.notes), part=n)
        for n, own in layouts.items()
    }


def _table(
    given: Input, number: int, file: Path, names: list[str], size: int, notes: Sequence[str] = ()
) -> Table:
    node = given.own_term("_:r{}", number)
    return Table(file, tuple(map(column_iri, names)), size, node, tuple(notes))


def _keep(database: DuckDB, select: str, file: Path) -> int:
    numbered = f"SELECT row_number() OVER () AS n, * FROM ({select})"
    return int(database.rows(copy_rows(numbered, file))[0][0])


def _cells(layouts: Sequence[Layout], *more: str) -> str:
    """Return a SELECT of the filled rows of files with one layout, and of `more` columns."""
    layout, files = layouts[0], ", ".join(quoted_path(own.body) for own in layouts)
    names = [f"c{i}" for i in range(len(layout.names))]
    columns = ", ".join(f"'{name}': 'VARCHAR'" for name in names)
    quote = quoted_path('"' * layout.quoted)
    blank = " AND ".join(f"coalesce(trim({name}), '') = ''" for name in names)
    size = min(2 * max(own.body.stat().st_size for own in layouts) + 1024, _LONGEST_LINE)
    return (
        f"SELECT {', '.join([*names, *more])} FROM read_csv([{files}], columns = {{{columns}}},"
        f" delim = {quoted_path(layout.separator)}, quote = {quote}, escape = {quote},"
        " header = false, new_line = '\\n', auto_detect = false, hive_partitioning = false,"
        f" max_line_size = {size}, buffer_size = {size}) WHERE NOT ({blank})"
    )


def _parquet(database: DuckDB, path: Path) -> tuple[list[str], str]:
    source = parquet_rows(database.readable(path))
    try:
        columns = [row[:2] for row in database.rows(f"DESCRIBE SELECT * FROM {source}")]
    except (RpsError, OSError):
        raise InputError(
            f"{path}: the Parquet file is damaged or cut short; write it again"
        ) from None
    cells = []
    for i, (_, kind) in enumerate(columns):
        text = f"CAST(#{i + 1} AS VARCHAR)"
        if kind == "TIMESTAMP WITH TIME ZONE":
            text = f"CAST(make_timestamp(epoch_us(#{i + 1})) AS VARCHAR) || 'Z'"
        if kind.startswith("TIMESTAMP") and "[" not in kind:
            text = f"replace({text}, ' ', 'T')"
        cells.append(f"nullif({text}, '') AS c{i}")
    names = [" ".join(name.split()) for name, _ in columns]
    return names, f"SELECT {', '.join(cells)} FROM {source}"
