"""Caches the saved triples about the terms that an update touches, to avoid full scans."""

from rps.engine.duck import DuckDB
from rps.engine.layout import TRIPLES, mentioning


class Near:
    """A cache of the stored triples that mention given term ids, which saves an update full scans.

    The cache is one SQL table that only grows. It keeps the triples of all earlier requests, even
    those since deleted from the store, so callers must filter it. Its columns are those of the
    stored table, plus `place`, the row's number in the file on disk.
    """

    def __init__(self, database: DuckDB, table: str) -> None:
        self._database, self._table = database, table
        self._near, self._seen = f"near_{table}", f"seen_{table}"
        self._is_empty = True

    def about(self, subjects: str) -> str:
        """Return a table with at least the triples whose subject is in the SELECT `subjects`."""
        return self._copy(subjects, everywhere=False)

    def around(self, ids: str) -> str:
        """Return a table with at least the triples that mention an id from the SELECT `ids`."""
        return self._copy(ids, everywhere=True)

    def _copy(self, ids: str, everywhere: bool) -> str:
        """Cache the triples for the ids that the SQL query `ids` selects; return the table's name.

        A triple is copied if its subject is such an id or, with `everywhere`, if any of its terms
        is. Ids that an earlier call has covered are skipped.
        """
        database = self._database
        add = database.create if self._is_empty else database.append
        seen = f" EXCEPT SELECT id FROM {self._seen} WHERE everywhere >= {everywhere}"
        unseen = f"SELECT DISTINCT #1 AS id FROM ({ids})" + seen * (not self._is_empty)
        if database.create("unseen", unseen) or self._is_empty:
            wanted = mentioning(TRIPLES, "FROM unseen") if everywhere else "c0 IN (FROM unseen)"
            rows = f"FROM ({database.kept.placed(self._table, wanted)})"
            add(self._seen, f"SELECT id, {everywhere} AS everywhere FROM unseen")
            add(self._near, rows + f" EXCEPT FROM {self._near}" * (not self._is_empty))
            self._is_empty = False
        return self._near
