"""A read-only database, overlaid with the rows that were added and removed since it was written."""

from collections.abc import Callable
from typing import Any

_OWN = "memory.overlay"
WORK = "memory.work"  # the schema of all other tables, which hide the overlay's tables
SEARCH_PATH = [WORK, _OWN, "kept.main"]


class Overlay:
    """A writable layer over the read-only DuckDB database that is attached as `kept`.

    For each changed table T, `more_T` has the added rows, and `less_T` has the numbers of the
    removed rows. A view combines these with `kept.main.T`. `run` executes SQL. `patch`, if given,
    is the quoted path of a database with earlier changes to start from.
    """

    def __init__(self, run: Callable[[str], list[tuple[Any, ...]]], patch: str | None) -> None:
        self._run = run
        run(f"DROP SCHEMA IF EXISTS {_OWN} CASCADE; CREATE SCHEMA {_OWN}")
        self.tables = {name for (name,) in run("SHOW TABLES FROM kept.main")}
        self._parts: set[str] = set()
        if patch:
            run(f"ATTACH {patch} AS patch (TYPE duckdb, READ_ONLY)")
            self._parts = {name for (name,) in run("SHOW TABLES FROM patch.main")}
            copies = [f"CREATE TABLE {_OWN}.{p} AS FROM patch.main.{p}" for p in self._parts]
            views = map(self._view, {part.partition("_")[2] for part in self._parts})
            run("; ".join([*copies, *views, "DETACH patch"]))

    @property
    def changes(self) -> list[str]:
        return sorted(self._parts)

    def whole(self, table: str) -> str:
        """Return the SQL name under which to read the current rows of `table`, changes included.

        The name is qualified, so that another table with the same name cannot hide it.
        """
        is_changed = not self._parts.isdisjoint((f"more_{table}", f"less_{table}"))
        return f"{_OWN if is_changed else 'kept.main'}.{table}"

    def added(self, table: str) -> str:
        """Return the name of the table of rows that a table has gained."""
        return self._part("more", table, "*")

    def removed(self, table: str) -> str:
        """Return a SELECT of the rows that a table has lost."""
        places = self._part("less", table, "rowid AS place")
        return f"(SELECT k.* FROM kept.main.{table} k SEMI JOIN {places} ON place = k.rowid)"

    def add(self, table: str, select: str) -> int:
        return int(self._run(f"INSERT INTO {self.added(table)} {select}")[0][0])

    def placed(self, table: str, where: str) -> str:
        """Return a SELECT of the current rows of `table` that pass the SQL test `where`.

        The extra column `place` has a row's number in the read-only file, or NULL for an added row.
        """
        rows = f"(SELECT *, rowid AS place FROM kept.main.{table} WHERE {where})"
        if f"less_{table}" in self._parts:
            rows += f" ANTI JOIN {_OWN}.less_{table} USING (place)"
        if f"more_{table}" in self._parts:
            rows += f" UNION ALL SELECT *, NULL FROM {_OWN}.more_{table} WHERE {where}"
        return f"FROM {rows}"

    def remove(self, table: str, where: str, among: str | None = None) -> None:
        """Remove the rows of `table` that pass the SQL test `where`.

        To avoid a full scan, `among` may name a smaller table that has all the rows to remove. It
        needs the column `place`, with each row's number in the read-only file, as returned by
        `placed`.
        """
        places = self._part("less", table, "rowid AS place")
        rows = f"FROM {among} WHERE {where}" if among else self.placed(table, where)
        found = f"SELECT place FROM ({rows}) WHERE place NOTNULL"
        self._run(f"INSERT INTO {places} {found}")
        if f"more_{table}" in self._parts:
            self._run(f"DELETE FROM {self.added(table)} WHERE {where}")

    def size(self) -> int:
        """Return the most rows that have been added to, or removed from, any one table."""
        counts = [f"(SELECT count(*) FROM {_OWN}.{part})" for part in self._parts]
        return int(self._run(f"SELECT greatest({', '.join(['0', *counts])})")[0][0])

    def _part(self, kind: str, table: str, outputs: str) -> str:
        if (part := f"{kind}_{table}") not in self._parts:
            self._parts.add(part)
            empty = f"SELECT {outputs} FROM kept.main.{table} LIMIT 0"
            self._run(f"CREATE TABLE {_OWN}.{part} AS {empty}; {self._view(table)}")
        return f"{_OWN}.{part}"

    def _view(self, table: str) -> str:
        rows = f"SELECT * EXCLUDE (place) FROM ({self.placed(table, 'true')})"
        return f"CREATE OR REPLACE VIEW {_OWN}.{table} AS {rows}"
