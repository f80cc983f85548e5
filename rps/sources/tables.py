"""A peer's table, read by DuckDB into a file of text columns, and its triples."""

from pathlib import Path

from rps.engine.duck import DuckDB, copy_rows, parquet_rows, quoted_path
from rps.engine.engine import UnreadableLines
from rps.engine.tables import Table, in_quotes
from rps.errors import InputError, RpsError
from rps.formats.sheets import Layout, column_iri, read_layout, tidy
from rps.formats.text import first_bytes
from rps.sources.staging import Input, own_term


def load_table(database: DuckDB, source: Input, number: int) -> Table:
    path, file, node = source.content, database.scratch(), own_term("_:r{}", source, number)
    assert isinstance(path, Path)
    if first_bytes(path) == b"PAR1":
        names, select = _parquet(database, path)
        return Table(file, tuple(map(column_iri, names)), _keep(database, select, file), node, ())
    layout = read_layout(path, database.scratch())
    try:
        if layout.spaced:
            raise UnreadableLines
        size = _keep(database, _cells(layout), file)
    except (UnreadableLines, RpsError):
        size = _keep(database, _cells(tidy(layout, database.scratch())), file)
    layout.body.unlink()
    return Table(file, tuple(map(column_iri, layout.names)), size, node, tuple(layout.notes))


def write_triples(database: DuckDB, table: Table, target: Path) -> int:
    """As N-Triples: a triple for each cell that is not empty."""
    before, after = map(quoted_path, table.node.split("{}"))
    lines = (
        f"{before} || n || {after} || {quoted_path(f' {name} ')} || {in_quotes(f'c{i}')} || ' .'"
        for i, name in enumerate(table.columns)
    )
    select = f"SELECT unnest([{', '.join(lines)}]) AS line FROM {table.rows}"
    return database.write(f"SELECT line FROM ({select}) WHERE line IS NOT NULL", target)


def _keep(database: DuckDB, select: str, file: Path) -> int:
    numbered = f"SELECT row_number() OVER () AS n, * FROM ({select})"
    return int(database.rows(copy_rows(numbered, file))[0][0])


def _cells(layout: Layout) -> str:
    names = [f"c{i}" for i in range(len(layout.names))]
    columns = ", ".join(f"'{name}': 'VARCHAR'" for name in names)
    quote = quoted_path('"' * layout.quoted)
    blank = " AND ".join(f"coalesce(trim({name}), '') = ''" for name in names)
    return (
        f"SELECT * FROM read_csv({quoted_path(layout.body)}, columns = {{{columns}}},"
        f" delim = {quoted_path(layout.separator)}, quote = {quote}, escape = {quote},"
        " header = false, new_line = '\\n',"
        " auto_detect = false, hive_partitioning = false, max_line_size = 16777216,"
        f" buffer_size = 16777216) WHERE NOT ({blank})"
    )


def _parquet(database: DuckDB, path: Path) -> tuple[list[str], str]:
    link = database.scratch()
    link.symlink_to(path.resolve())  # so that no part of the name is taken for a glob
    source = parquet_rows(link)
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
