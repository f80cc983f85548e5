"""What the files state now and did not, and the reverse."""

from collections.abc import Collection

from rps.chase.layout import columns
from rps.chase.store import Store
from rps.maintenance.limits import Rebuild, check_size

QUADS = "quad"


def take_changes(kept: Store, read: Store, numbers: Collection[int] | None) -> list[str]:
    """Give the kept store the rows that were read anew for those sources, or for all.

    Returns the tables that differ. For each T, `stated_T` has the rows that differ, with a `gain`
    that is negative for those that went.
    """
    engine, other = kept.engine.local, read.engine.local
    if read.tables - kept.tables:
        raise Rebuild("a relation has a new width")
    tables = {table: [*columns(table), "f"] for table in sorted(kept.tables)}
    if "stored_quad" in engine.kept.tables:
        read.read_quads()
        tables[QUADS] = ["c0", "c1", "c2", "c3", "f", "n"]
    own = "true" if numbers is None else f"f IN ({', '.join(map(str, [-1, *numbers]))})"
    ((size,),) = engine.rows("SELECT count(*) FROM kept.main.stored_triple")
    changed = []
    for table, names in tables.items():
        key, stored = ", ".join(names), f"stored_{table}"
        rows = f"SELECT {key}, -1 AS sign FROM {stored} WHERE {own}"
        if table == QUADS or table in read.tables:
            rows += f" UNION ALL SELECT {key}, 1 FROM {other.own(stored)}"
        sums = f"SELECT {key}, sum(sign) AS gain, count_if(sign > 0) AS copies FROM ({rows})"
        if count := engine.create(f"stated_{table}", f"{sums} GROUP BY {key} HAVING gain <> 0"):
            check_size(count, size)
            changed.append(table)
            if engine.rows(f"FROM stated_{table} WHERE gain <> copies LIMIT 1"):
                engine.kept.remove(stored, among(names, f"stated_{table}"))
            copies = f"SELECT *, unnest(range(CAST(copies AS BIGINT))) FROM stated_{table}"
            engine.kept.add(stored, f"SELECT {key} FROM ({copies})")
    if changed:
        used = (f"SELECT unnest([{', '.join(tables[t])}]) FROM stated_{t}" for t in changed)
        new = f"{other.own('terms')} WHERE id IN ({' UNION ALL '.join(used)})"
        kept.learn(f"SELECT term FROM {new}")
    return changed


def among(names: list[str], rows: str) -> str:
    """A test for the rows that a table with the same columns has too."""
    return f"({', '.join(names)}) IN (SELECT {', '.join(names)} FROM {rows})"
