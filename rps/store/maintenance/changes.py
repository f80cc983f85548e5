"""Finds the facts that the files have gained and lost since the graph was last saved."""

from collections.abc import Collection
from dataclasses import dataclass

from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.engine.layout import columns
from rps.engine.terms import learn
from rps.store.maintenance.limits import Rebuild, check_size

QUADS = "quad"


@dataclass(frozen=True)
class Changes:
    """The names of the fact tables that have lost or gained rows since the store was last saved.

    The changed rows of a table T are in the SQL table `stated_T`. There, the column `f` identifies
    the file or other input that a row comes from. The column `copies` says how many times that
    input now has the row, so 0 means that it was removed.
    """

    losing: set[str]  # the tables with a changed row that is no longer stated
    gaining: set[str]  # the tables with a changed row that is stated now

    @property
    def tables(self) -> set[str]:
        return self.losing | self.gaining


def take_changes(kept: StoredFacts, read: StoredFacts, numbers: Collection[int] | None) -> Changes:
    """Update the saved facts `kept` to match the newly `read` facts, and return what changed.

    `numbers` identifies the inputs (such as files) that were read again. None means all inputs.
    """
    engine, other = local(kept.engine), local(read.engine)
    if read.tables - kept.tables:
        raise Rebuild("a relation has a new width")
    tables = {table: [*columns(table), "f"] for table in sorted(kept.tables)}
    if "stored_quad" in engine.kept.tables:
        read.named_graphs.table()
        tables[QUADS] = ["c0", "c1", "c2", "c3", "f", "n"]
    own = "true" if numbers is None else f"f IN ({', '.join(map(str, [-1, *numbers]))})"
    ((size,),) = engine.rows("SELECT count(*) FROM kept.main.stored_triple")
    changes = Changes(set(), set())
    for table, names in tables.items():
        key, stored = ", ".join(names), f"stored_{table}"
        rows = f"SELECT {key}, -1 AS sign FROM {stored} WHERE {own}"
        if table == QUADS or table in read.tables:
            rows += f" UNION ALL SELECT {key}, 1 FROM {other.own(stored)}"
        sums = f"SELECT {key}, sum(sign) AS gain, count_if(sign > 0) AS copies FROM ({rows})"
        if count := engine.create(f"stated_{table}", f"{sums} GROUP BY {key} HAVING gain <> 0"):
            check_size(count, size)
            tests = "bool_or(gain <> copies), bool_or(copies = 0), bool_or(copies > 0)"
            ((had_some, loses, gains),) = engine.rows(f"SELECT {tests} FROM stated_{table}")
            if had_some:
                engine.kept.remove(stored, among(names, f"stated_{table}"))
            if loses:
                changes.losing.add(table)
            if gains:
                changes.gaining.add(table)
                copies = f"SELECT *, unnest(range(CAST(copies AS BIGINT))) FROM stated_{table}"
                engine.kept.add(stored, f"SELECT {key} FROM ({copies})")
    if used := [
        f"SELECT unnest([{', '.join(tables[t])}]) FROM stated_{t}" for t in changes.gaining
    ]:
        new = f"{other.own('terms')} WHERE id IN ({' UNION ALL '.join(used)})"
        learn(engine, f"SELECT term FROM {new}")
    return changes


def among(names: list[str], rows: str) -> str:
    """Return the SQL condition `(a, b) IN (SELECT a, b FROM rows)`, for the column `names` a, b."""
    return f"({', '.join(names)}) IN (SELECT {', '.join(names)} FROM {rows})"
