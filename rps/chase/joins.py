"""The SQL for one conjunction of atoms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rps.chase.ids import BLANK, MAPPING_NULL, RULE_NULL, is_node
from rps.chase.layout import Row
from rps.logic.rules import BLANK_NODE, DIFFERENT, NAMED, NODE, OUTSIDE, VISIBLE, Atom

_GUARDS = {
    NAMED: f"{{0}} < {BLANK}",
    "!unnamed": f"{{0}} >= {BLANK}",
    BLANK_NODE: f"{{0}} >= {BLANK} AND {{0}} < {MAPPING_NULL}",
    VISIBLE: f"{{0}} < {RULE_NULL}",
    NODE: is_node("{0}"),
    DIFFERENT: "{0} <> {1}",
}


@dataclass(frozen=True)
class Scan:
    """A relation to join: the SQL for it, the name that each of its columns carries, and about how many rows."""

    source: str
    names: tuple[tuple[str, str], ...]
    size: float


class Constants:
    """The constants of the rules of one shape. Those that all share are written in; the others make a table."""

    def __init__(self, vectors: Iterable[tuple[int, ...]]) -> None:
        rows = sorted(set(vectors))
        values = {f"k{i}": sorted(set(column)) for i, column in enumerate(zip(*rows, strict=True))}
        self.fixed = {name: str(column[0]) for name, column in values.items() if len(column) == 1}
        self.varying = {name: column for name, column in values.items() if len(column) > 1}
        places = [int(name[1:]) for name in self.varying]
        table = ", ".join("(" + ", ".join(str(row[i]) for i in places) + ")" for row in rows)
        source = f"(SELECT * FROM (VALUES {table}) k({', '.join(self.varying)}))"
        self.scans = [Scan(source, tuple((name, name) for name in self.varying), 0)] if self.varying else []

    def scan(self, row: Row, size: float, where: str = "true", source: str | None = None) -> Scan:
        tests, first = [where], dict[str, str]()
        for i, name in enumerate(row.terms):
            if name in self.fixed:
                tests.append(f"c{i} = {self.fixed[name]}")
            elif first.setdefault(name, f"c{i}") != f"c{i}":
                tests.append(f"c{i} = {first[name]}")
        loose = sum(name[0] == "v" for name in first)
        shrink = 100.0 if row.table == "triple" and row.terms[0][0] == "k" else 1.0
        select = f"(SELECT * FROM {source or row.table} WHERE {' AND '.join(tests)})"
        return Scan(select, tuple((column, name) for name, column in first.items()), size / shrink * min(loose, 2))


def join(start: list[Scan], rest: list[Scan], guards: Sequence[Atom], wanted: set[str], constants: Constants) -> str:
    """A SELECT with a column for each wanted name that the scans bind, and perhaps with duplicates.

    After `start`, the next scan is the smallest that shares a variable. Names that nothing needs any more are
    projected away between the joins, which keeps the work on a long path polynomial.
    """
    order = _order(start, rest)
    select, bound, pending = "SELECT 1 AS one", list[str](), list(guards)
    for i, scan in enumerate(order):
        later = wanted | {name for other in order[i + 1 :] for _, name in other.names}
        source = _reduced(scan, order[max(i + 1, len(start)) :]) if i else scan.source
        if i and any(name not in {*later, *bound, *(t for g in pending for t in g.args)} for _, name in scan.names):
            needed = {*later, *bound, *(t for g in pending for t in g.args)}
            used = [column for column, name in scan.names if name in needed]
            source = f"(SELECT DISTINCT {', '.join(used) or '1 AS one'} FROM {source} d)"
            scan = Scan(source, tuple(pair for pair in scan.names if pair[0] in used), scan.size)
        place = {name: f"b.{column}" for column, name in scan.names} | {name: f"a.{name}" for name in bound}
        on = " AND ".join(f"a.{name} = b.{column}" for column, name in scan.names if name in bound) or "true"
        known = constants.fixed | place
        ready = [guard for guard in pending if all(term in known for term in guard.args)]
        pending = [guard for guard in pending if guard not in ready]
        later |= {term for guard in pending for term in guard.args}
        bound = [name for name in place if name in later]
        distinct = "DISTINCT " if i + 1 < len(order) and any(n[0] == "v" and n not in later for n in place) else ""
        outputs = ", ".join(f"{place[name]} AS {name}" for name in bound) or "1 AS one"
        tables = f"({select}) a JOIN {source} b ON {on}" if i else f"{source} b"
        select = f"SELECT {distinct}{outputs} FROM {tables} WHERE {_tests(ready, known)}"
    return select if order else f"{select} WHERE {_tests(pending, constants.fixed)}"


def _reduced(scan: Scan, later: list[Scan]) -> str:
    """A large relation without the rows that a much smaller one would reject later: a semi-join."""
    source, own = scan.source, {name: column for column, name in scan.names if name[0] == "v"}
    for other in later:
        on = " AND ".join(f"x.{own[name]} = y.{column}" for column, name in other.names if name in own)
        if on and scan.size > max(100_000, 100 * other.size):
            source = f"(SELECT x.* FROM {source} x SEMI JOIN {other.source} y ON {on})"
    return source


def _order(start: list[Scan], rest: list[Scan]) -> list[Scan]:
    order, rest = list(start), list(rest)
    while rest:
        bound = {name for scan in order for _, name in scan.names if name[0] == "v"}

        def cost(scan: Scan, bound: set[str] = bound) -> tuple[bool, bool, float]:
            own = {name for _, name in scan.names if name[0] == "v"}
            return bool(own and bound and not own & bound), not own <= bound, scan.size

        order.append(min(rest, key=cost))
        rest.remove(order[-1])
    return order


def _tests(guards: Iterable[Atom], known: dict[str, str]) -> str:
    tests = ["true"]
    for predicate, args in guards:
        terms = [known[term] for term in args]
        if predicate == OUTSIDE:
            excluded = ", ".join(terms[1:] or ["-1"])
            other = f"EXISTS (SELECT 1 FROM same s WHERE s.rep = {terms[0]} AND s.id NOT IN ({excluded}))"
            tests.append(f"({terms[0]} NOT IN ({excluded}) OR {other})")
        elif predicate in _GUARDS:
            tests.append(_GUARDS[predicate].format(*terms))
    return " AND ".join(tests)
