"""Copies the columns that a mapping uses from a table or query into the engine, in one scan."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from rps.engine.duck import DuckDB, copy_rows, quoted_path
from rps.engine.engine import UnreadableLines
from rps.formats.rml.model import MappingError, SqlQuery, SqlTable
from rps.sources.databases.database import Column, Database, SqlError
from rps.sources.databases.natural import natural_form
from rps.sources.mapped.rows import SourceRows, Value, find_name, no_column
from rps.sources.mapped.table_names import TableNames, relation_for

MAX_ROW_BYTES = 1 << 26
_PROGRESS_BYTES = 1 << 24


class DatabaseReader:
    """A reader of a mapping's tables and SQL queries, over one connection."""

    def __init__(self, database: Database, engine: DuckDB, progress: Callable[[str], None]) -> None:
        self.database, self._engine, self._progress = database, engine, progress

    def read(self, source: SqlTable | SqlQuery, references: Collection[str]) -> SourceRows:
        """Copy the columns named in `references` from a table or SQL query to a local Parquet file.

        Each value becomes its natural lexical form, the text that R2RML prescribes for its SQL
        type. Raises MappingError if the database refuses the request.
        """
        relation, notes = self._relation(source)
        try:
            columns = {one.name: one for one in _distinct(self.database.describe(relation), source)}
            names = {written: find_name(written, list(columns)) for written in references}
            read = [columns[name] for name in dict.fromkeys(names.values()) if name]
            file, size = self._copied(source, relation, read)
        except SqlError as error:
            advice = self._advice(str(error))
            raise MappingError(f"the database refuses {source}: {error}{advice}") from None
        values = {one.name: Value(f"c{i}", one.type) for i, one in enumerate(read)}
        return SourceRows(
            file,
            size,
            {written: values[name] for written, name in names.items() if name},
            {w: no_column(source, w, list(columns)) for w, name in names.items() if not name},
            {},
            notes,
        )

    @cached_property
    def _names(self) -> TableNames:
        return TableNames(self.database)

    def _relation(self, source: SqlTable | SqlQuery) -> tuple[str, tuple[str, ...]]:
        """Return `source` as SQL for a FROM clause, and any notes about a missing schema."""
        if isinstance(source, SqlQuery):
            return relation_for(source), ()
        table, notes = self._names.find(source.name)
        return self.database.quoted(*table), notes

    def _advice(self, refusal: str) -> str:
        """Return a hint that suggests a similar table name, or "" if there is none to give.

        There is a hint only if `refusal`, the database's error message, says that a table is
        missing.
        """
        found = re.search(
            r"""relation "(.*?)" does not|Table '(.*?)' doesn|such table: (.*)""", refusal
        )
        with suppress(SqlError):
            if found:
                return self._names.nearest("".join(found.groups("")).rpartition(".")[2])
        return ""

    def _copied(self, source: object, relation: str, columns: Sequence[Column]) -> tuple[Path, int]:
        text, file, reported = self._engine.scratch(), self._engine.scratch(), 0
        with text.open("wb") as out:
            written = 0
            for piece in self.database.export(relation, columns):
                written += out.write(piece)
                if written > reported + _PROGRESS_BYTES:
                    self._progress(f"reading {source}: {(reported := written) // 10**6:,} MB")
        try:
            size = self._engine.rows(copy_rows(_natural_rows(text, columns), file))[0][0]
        except UnreadableLines:
            raise MappingError(
                f"{source} has a value that is not valid UTF-8, or a row of over"
                f" {MAX_ROW_BYTES >> 20} MB; leave it out with a query"
            ) from None
        text.unlink()
        return file, size


def _natural_rows(text: Path, columns: Sequence[Column]) -> str:
    """Return a SELECT that reads the CSV file `text`, which a database has exported.

    It gives the row's number `n`, and each value's lexical form in c0, c1, ...
    """
    names = ["first", *(f"c{i}" for i in range(len(columns)))]
    declared = ", ".join(f"'{name}': 'VARCHAR'" for name in names)
    natural = (f"{natural_form(f'c{i}', one.type)} AS c{i}" for i, one in enumerate(columns))
    size = min(2 * text.stat().st_size + 1024, MAX_ROW_BYTES)
    return (
        f"SELECT {', '.join(['row_number() OVER () AS n', *natural])} FROM"
        f" read_csv({quoted_path(text)}, columns = {{{declared}}}, delim = ',', quote = '\"',"
        " escape = '\"', new_line = '\\n', header = false, auto_detect = false,"
        " hive_partitioning = false, allow_quoted_nulls = false,"
        f" max_line_size = {size}, buffer_size = {size})"
    )


def _distinct(columns: list[Column], source: object) -> list[Column]:
    for name, count in Counter(one.name for one in columns).items():
        if count > 1:
            raise MappingError(f"{source} has two columns named '{name}'; rename one with AS")
    return columns
