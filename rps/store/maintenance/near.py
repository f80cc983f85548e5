"""Caches the saved triples about the terms that an update touches, to avoid full scans."""

from rps.engine.duck import DuckDB
from rps.engine.layout import TRIPLES, mentioning


class Near:
    """A cache of the saved triples that mention given ids, so that an update need not rescan all.

    The cache is a table with the columns of `Overlay.placed`. Rows are never removed from it, even
    if they are deleted from the saved table. So a caller gets the rows of all earlier calls too,
    and must filter them.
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
        """Add to the cache the triples of any new ids in the SELECT `ids`; return its table's name.

        An id is new if no earlier call asked for it. It is matched as the subject or, with
        `everywhere`, in any position.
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
