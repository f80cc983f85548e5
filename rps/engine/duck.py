"""The default SQL engine: DuckDB, running inside this process."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pyoxigraph as ox

from rps.base.late import Late
from rps.base.options import Options
from rps.engine.cursor import Cursor, T
from rps.engine.engine import DICTIONARY, Engine, UnreadableLines, megabytes
from rps.engine.overlay import SEARCH_PATH, WORK, Overlay
from rps.errors import InputError, RpsError
from rps.formats.rdf import write_draft
from rps.formats.text import longest_line, stamp_of

if TYPE_CHECKING:
    import duckdb
    import numpy as np
else:
    duckdb = Late("duckdb")

_MOST_READERS = 4  # scans in `intern`; each takes megabytes, so wider rows get a single scan
_PATCH_BLOCK = 1 << 14  # bytes; each column takes a block at least
_TRIPLES = ox.RdfFormat.N_TRIPLES
# Optimisers to turn off. The first mistakes a join on a class or predicate for a selective join.
# The second takes time quadratic in the size of a union.
_HARMFUL = "join_order, projection_pullup"
_FOR_MANY_ROWS = "common_subplan, compressed_materialization"


class DuckDB(Engine):
    """A database in memory, which spills to the temporary folder."""

    recursive = True
    row_number = "(row_number() OVER () - 1)"
    kept: Overlay  # once a database is attached
    _abandon: Callable[[], object]  # gives up the tables of a scope

    def __init__(self, options: Options) -> None:
        super().__init__(options.spill)
        config: dict[str, Any] = {
            "preserve_insertion_order": False,
            "temp_directory": str(self.folder / "spill"),
            "autoinstall_known_extensions": False,
            "max_expression_depth": 100_000,
            "disabled_optimizers": _HARMFUL,
            "fsync_mode": "NONE",  # a store's folder flushes each file once, when it is whole
            "async_threads": 0,  # their queue holds what a slow disk has not taken yet
        }
        if options.memory_limit:
            config["memory_limit"] = f"{megabytes(options.memory_limit)}MB"
        if options.threads is not None:
            if options.threads < 1:
                raise InputError("the number of threads is at least 1")
            config["threads"] = self.threads = options.threads
        self._runner = ThreadPoolExecutor(1, "duckdb")
        self._config = config
        self._connected: Cursor | None = None
        self._declared: list[str] = []  # statements that wait for the connection
        self._defined: set[str] = set()
        self._file: os.stat_result | None = None  # the status of the attached file
        self._untouched: object = None  # the attached patch's version, until a table is written
        self._parent: DuckDB | None = None  # of a scope
        self._written: set[str] = set()  # the tables created in this scope
        self._abandoned: list[str] = []  # the schemas of scopes that are no longer used
        self._path = ["memory.main"]  # where names are looked up
        self._attached: set[str] = set()  # the attached tables that no new table hides yet

    @property
    def _main(self) -> Cursor:
        """Return the connection. The first statement opens it, since some calls need none."""
        if self._connected is None:
            self._definer = duckdb.connect(config=self._config)  # closing it drops its functions
            cursor = Cursor(self._definer, self._runner, self.folder)
            with suppress(RpsError):  # as in a notebook that has no widgets, and so shows no bar
                cursor.rows("SET enable_progress_bar = false")
            for statement in self._declared:
                cursor.rows(statement)
            self._connected = cursor
        return self._connected

    def save(self, tables: Sequence[str], file: Path, block: int = 1 << 18) -> None:
        """Copy `tables` to the new database `file`, keeping the order of their rows.

        `block` is the size of the file's storage blocks, in bytes.
        """
        self._run(f"ATTACH {quoted_path(file)} AS saved (TYPE duckdb, BLOCK_SIZE {block})")
        self._run("SET preserve_insertion_order = true")
        copies = "".join(f"CREATE TABLE saved.{table} AS FROM {table}; " for table in tables)
        self._run(f"BEGIN; {copies} COMMIT; CHECKPOINT saved; DETACH saved")
        self._run("SET preserve_insertion_order = false")

    def has_attached(self, file: Path) -> bool:
        return self._file is not None and os.path.samestat(self._file, file.stat())

    def attach(self, file: Path, patch: Path | None = None) -> None:
        """Open the database `file` that `save` wrote, and apply the changes saved in `patch`.

        Calling this again resets the engine to the saved state: all other tables are dropped. The
        file stays open, so DuckDB's cache of it is kept.
        """
        if self._untouched == [stamp_of(patch) if patch else None]:
            return
        if not self._file:
            self._run(f"ATTACH {quoted_path(file)} AS kept (TYPE duckdb, READ_ONLY)")
            self._file = file.stat()
        self._run("RESET search_path")
        self.kept = Overlay(self._run, quoted_path(patch) if patch else None)
        self._start_anew(patch)

    def save_changes(self, patch: Path) -> None:
        """Write any changes to the attached database to the file `patch`; drop all other tables."""
        if self.kept.changes:
            self.save(self.kept.changes, patch, _PATCH_BLOCK)
        self._start_anew(patch)

    def in_one_go(self, work: Callable[[], T]) -> T:
        """Call `work` in the thread that runs SQL, to save a thread switch for each statement."""
        return self._main.waited_for(work)

    def expect_few_rows(self) -> None:
        """Turn off the optimisers that pay only for many rows, until the next `attach`."""
        self._untouched = None
        self._run(f"SET disabled_optimizers = '{_HARMFUL}, {_FOR_MANY_ROWS}'")

    def create(self, table: str, select: str) -> int:
        self._untouched = None
        size = int(self._run(f"CREATE OR REPLACE TABLE {table} AS {select}")[0][0])
        self._attached.discard(table)
        self._written.add(table)
        return size

    def declare(self, table: str, select: str) -> None:
        if self._connected:
            self.create(table, select)
        else:
            self._declared.append(f"CREATE OR REPLACE TABLE {table} AS {select}")

    def append(self, table: str, select: str) -> int:
        return int(self._run(f"INSERT INTO {self._growing(table)} {select}")[0][0])

    def intern(self, rows: str, names: Sequence[str], table: str, dictionary: str) -> None:
        """Append the rows of the SELECT `rows` to `table`, with each RDF term replaced by its id.

        The columns `names` hold the terms, which are added with their ids to the table
        `dictionary`. The column `f`, which numbers the file or other input that a row came from, is
        copied as it is. The rows are read in one pass, and only by aggregates, so their text is not
        held in memory.
        """
        ids = ", ".join(f"{self.encode(name)} AS {name}" for name in names)
        counted = f"SELECT *, count(*) AS n FROM (SELECT {ids}, f FROM given) GROUP BY ALL"
        copies = f"SELECT *, unnest(CASE n WHEN 1 THEN [0] ELSE range(n) END) FROM ({counted})"
        every = " UNION ALL ".join(f"SELECT {name} AS term FROM given" for name in names)
        if len(names) > _MOST_READERS:
            every = f"SELECT unnest([{', '.join(names)}]) AS term FROM given"
        terms = f"SELECT DISTINCT term FROM ({every})"
        self._run(
            f"WITH given AS MATERIALIZED (SELECT {', '.join(names)}, f FROM ({rows})),"
            f" added AS (INSERT INTO {self._growing(table)} SELECT {', '.join(names)}, f FROM"
            f" ({copies})) INSERT INTO {self._growing(dictionary)} {self.coded(terms)}"
        )

    def delete(self, table: str, where: str) -> None:
        if table in self._attached:
            super().delete(table, where)
        else:
            self._run(f"DELETE FROM {self._growing(table)} WHERE {where}")

    def drop(self, *tables: str) -> None:
        self._written.difference_update(tables)
        names = map(self.own, tables) if self._parent else tables
        self._run("; ".join(f"DROP TABLE IF EXISTS {name}" for name in names))

    def rows(self, select: str) -> list[tuple[Any, ...]]:
        return self._run(select)

    def lines(self, files: Mapping[Path, int]) -> str:
        # A small buffer saves memory, but a line that outgrows it may be lost without an error.
        size = max(2 << 20, *(4 * longest_line(file) for file in files))
        return (
            f"SELECT {list(files.values())}[CAST(file_index AS INTEGER) + 1] AS f, line FROM"
            f" read_csv([{', '.join(map(quoted_path, files))}], columns = {{'line': 'VARCHAR'}},"
            " delim = '\n', quote = '', escape = '', header = false, auto_detect = false,"
            f" hive_partitioning = false, max_line_size = {size}, buffer_size = {size}) WHERE"
            " line IS NOT NULL"
        )

    def cells(self, file: Path, width: int, separator: str) -> str:
        # Read one column too many, or DuckDB would accept a line with an extra empty cell.
        columns = ", ".join(f"'c{i}': 'VARCHAR'" for i in range(width + 1))
        return (
            f"SELECT * EXCLUDE (c{width}) REPLACE (CASE WHEN c{width} IS NULL THEN c0 END AS c0)"
            f" FROM read_csv({quoted_path(file)}, columns = {{{columns}}}, delim = '{separator}',"
            " quote = '', escape = '', header = false, auto_detect = false, hive_partitioning ="
            " false, null_padding = true, nullstr = chr(0))"
        )

    def write(self, select: str, target: Path, *, parts: bool = False) -> int:
        return int(self._run(copy_lines(select, target, parts=parts))[0][0])

    def hash(self, text: str) -> str:
        if self.salt:
            return f"CAST(md5_number_lower({text} || '{self.salt}') >> 4 AS BIGINT)"
        # Alone, hash() often confuses strings that differ only in the last bytes of its 8-byte
        # words.
        return f"CAST(hash({text}, 'salt' || {text}) >> 4 AS BIGINT)"

    def split(self, text: str, separator: str) -> str:
        return f"string_split({text}, {separator})"

    def item(self, array: str, index: int) -> str:
        return f"{array}[{index + 1}]"

    def matches(self, text: str, pattern: str) -> str:
        return f"regexp_full_match({text}, {quoted_path(pattern)})"

    def strictly_parsed(self, select: str, quads: Collection[int]) -> str:
        selects = []
        for (number,) in self._run(f"SELECT DISTINCT f FROM ({select})"):
            written, canonical = self.scratch(), self.scratch()
            self.write(f"SELECT line FROM ({select}) WHERE f = {number}", written)
            try:
                parsed = ox.parse(
                    path=written, format=ox.RdfFormat.N_QUADS if number in quads else _TRIPLES
                )
                write_draft((q.triple for q in parsed) if number in quads else parsed, canonical)
            except SyntaxError:
                raise UnreadableLines from None
            selects.append(self.lines({canonical: number}))
        return " UNION ALL ".join(selects)

    @property
    def in_process(self) -> Self:
        return self

    def localised(self, select: str) -> str:
        return select

    def cursor(self) -> Cursor:
        """Return a new connection that sees the same tables."""
        cursor = Cursor(self._main.connection.cursor(), self._runner, self.folder)
        if self._path[1:]:
            cursor.rows(f"SET search_path = '{','.join(self._path)}'")
        return cursor

    def aside(self) -> Self:
        self.sweep()
        schema = f"memory.aside{next(self._files)}"
        self._run(f"CREATE SCHEMA {schema}")
        scope = copy(self)
        scope._parent, scope._path = self, [schema, *self._path]
        scope._attached, scope._written = set(), set()
        scope._connected = scope.cursor()
        # The collector may run in any thread and amid any statement, so it only notes the name.
        scope._abandon = weakref.finalize(scope, self._abandoned.append, schema)
        return scope

    def sweep(self) -> None:
        """Drop the tables of this engine's temporary copies that are no longer in use.

        `aside` makes such copies.
        """
        while self._abandoned:
            self._run(f"DROP SCHEMA {self._abandoned.pop()} CASCADE")

    def own(self, table: str) -> str:
        """Return `table` with this engine's schema name, so that engine copies can read it."""
        return f"{self._path[0]}.{table}"

    def arrays(self, select: str) -> list[np.ndarray]:
        """Return the columns of a SELECT as arrays. The columns must hold no NULL."""
        return self._main.arrays(select)

    def define(self, name: str, function: Callable[..., Any], *, lists: bool) -> None:
        """Register a Python function under `name`, so that SQL can call it.

        The function takes two strings and returns a string. With `lists`, its second argument and
        its result are lists of strings instead.
        """
        if name not in self._defined:
            kind = "VARCHAR[]" if lists else "VARCHAR"
            create: Any = self._definer.create_function
            create(name, function, ["VARCHAR", kind], kind, null_handling="special")
            self._defined.add(name)

    def release(self) -> None:
        setting = "allocator_bulk_deallocation_flush_threshold"
        self._run(f"SET {setting} = '1KB'; RESET {setting}")

    def close(self) -> None:
        if self._parent:
            self._abandon()
            self._parent.sweep()
            return
        if self._connected:
            self._connected.close()
        self._runner.shutdown()
        super().close()

    def _growing(self, table: str) -> str:
        """Prepare `table` for an INSERT, and return the name of the table to insert into.

        A table in a saved database file is read-only, so its new rows go to a separate table. If
        this engine is a temporary copy of another (see `aside`), it first copies the table, to
        leave the original unchanged. Only the dictionary of terms is shared, and written in place.
        """
        if self._parent and table not in self._written:
            if table == DICTIONARY:
                return self._parent._growing(table)
            self.create(table, f"FROM {table}")
        self._untouched = None
        return self.kept.added(table) if table in self._attached else table

    def _start_anew(self, patch: Path | None) -> None:
        """Reset the engine to the store's saved tables: drop all other tables and scratch files."""
        self._attached, self._path = set(self.kept.tables), SEARCH_PATH
        self._run(
            f"DROP SCHEMA IF EXISTS {WORK} CASCADE; CREATE SCHEMA {WORK}; SET search_path ="
            f" '{','.join(self._path)}'; SET disabled_optimizers = '{_HARMFUL}'"
        )
        for file in self.folder.glob("*.txt"):
            with suppress(PermissionError):  # Windows keeps a file that is mapped
                file.unlink()
        self._untouched = [stamp_of(patch) if patch else None]

    def _run(self, statement: str) -> list[tuple[Any, ...]]:
        return self._main.rows(statement)


def local(engine: Engine) -> DuckDB:
    """Return the DuckDB of an engine: the engine itself, or the one that runs beside Spark."""
    database = engine.in_process
    assert isinstance(database, DuckDB)
    return database


def copy_lines(select: str, target: Path, *, parts: bool = False) -> str:
    """Return a COPY statement that writes the lines from `select` to the file `target`.

    With `parts`, the target is a folder of files. The lines are written as CSV whose quote is the
    empty string. FORCE_QUOTE is for speed: without it, DuckDB checks each byte for a need to quote.
    """
    options = "FORMAT csv, HEADER false, QUOTE '', ESCAPE '', FORCE_QUOTE *"
    options += ", PER_THREAD_OUTPUT, FILENAME_PATTERN 'part-{i}', FILE_EXTENSION 'nt'" * parts
    return f"COPY ({select}) TO {quoted_path(target)} ({options})"


def copy_rows(select: str, target: Path, *, in_order: bool = False) -> str:
    """Return the statement that writes Parquet, in small groups of rows to save memory."""
    options = "FORMAT parquet, ROW_GROUP_SIZE 30000" + ", PRESERVE_ORDER true" * in_order
    return f"COPY ({select}) TO {quoted_path(target)} ({options})"


def parquet_rows(file: Path) -> str:
    return f"read_parquet({quoted_path(file)}, hive_partitioning = false)"


def quoted_path(text: Path | str) -> str:
    return "'" + str(text).replace("'", "''") + "'"
