"""A copy of the kept triples near a change, so that few statements of an update scan them all."""

from rps.engine.duck import DuckDB
from rps.engine.layout import TRIPLES, mentioning


class Near:
    """Each method returns a table of rows as `Overlay.placed` gives them: at least those it names.

    A row that the table has lost since an earlier call is still there.
    """

    def __init__(self, database: DuckDB, table: str) -> None:
        self._database, self._table = database, table
        self._near, self._seen = f"near_{table}", f"seen_{table}"
        self._is_empty = True

    def about(self, subjects: str) -> str:
        """Those whose subject is one of a SELECT's ids."""
        return self._copy(subjects, everywhere=False)

    def around(self, ids: str) -> str:
        """Those that hold one of them."""
        return self._copy(ids, everywhere=True)

    def _copy(self, ids: str, everywhere: bool) -> str:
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
