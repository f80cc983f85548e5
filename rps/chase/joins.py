"""Writes the SQL that joins one conjunction of atoms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from rps.chase.model import Model
from rps.engine.ids import is_of
from rps.engine.layout import Row
from rps.logic.guards import PASSES
from rps.logic.predicates import Guard
from rps.logic.rules import Atom

_MOST_SCANS = 8  # in one step of a long join


class Unknown(str):
    """The name of the SQL column that holds a rule's variable."""


class Parameter(str):
    """The name of the SQL column that holds a rule's constant."""


def parameter(place: int) -> Parameter:
    return Parameter(f"k{place}")


@dataclass(frozen=True)
class Scan:
    """One input of a SQL join: a table or subquery (`source`), and its estimated number of rows.

    `names` pairs each of its columns with the name of the rule's variable or constant that it
    holds.
    """

    source: str
    names: tuple[tuple[str, str], ...]
    size: float

    @property
    def unknowns(self) -> dict[str, str]:
        """Map each variable that this input binds to its SQL column."""
        return {name: column for column, name in self.names if isinstance(name, Unknown)}


class Constants:
    """The constants of a group of rules that differ only in constants, and so share one SQL query.

    For the rules "every A is a B" and "every C is a D", the constants are (A, B) and (C, D). A
    constant that is the same in all the rules is `fixed`, and is written into the SQL. The
    `varying` constants form a table with a row for each rule. `scans` lists that table, if any, as
    an input for the join.
    """

    def __init__(self, vectors: Iterable[tuple[int, ...]], model: Model) -> None:
        rows = sorted(set(vectors))
        columns = enumerate(zip(*rows, strict=True))
        values: dict[str, list[int]] = {parameter(i): sorted(set(ids)) for i, ids in columns}
        self.fixed = {name: str(column[0]) for name, column in values.items() if len(column) == 1}
        self.varying = {name: column for name, column in values.items() if len(column) > 1}
        places = [i for i, name in enumerate(values) if name in self.varying]
        self.scans = []
        if self.varying:
            source = model.listed(tuple([tuple([row[i] for i in places]) for row in rows]))
            names = tuple((f"c{i}", name) for i, name in enumerate(self.varying))
            self.scans.append(Scan(source, names, 0))

    def scan(self, row: Row, size: float, where: str = "true", source: str | None = None) -> Scan:
        """Return a subquery (`Scan`) of the facts that match the atom `row` and the SQL `where`.

        `size` is about how many facts it reads. `source` replaces the atom's usual table, if given.
        """
        tests, first = [where], dict[str, str]()
        for i, name in enumerate(row.terms):
            if name in self.fixed:
                tests.append(f"c{i} = {self.fixed[name]}")
            elif first.setdefault(name, f"c{i}") != f"c{i}":
                tests.append(f"c{i} = {first[name]}")
        loose = sum(isinstance(name, Unknown) for name in first)
        shrink = 100.0 if row.table == "triple" and isinstance(row.terms[0], Parameter) else 1.0
        select = f"(SELECT * FROM {source or row.table} WHERE {' AND '.join(tests)})"
        return Scan(
            select,
            tuple((column, name) for name, column in first.items()),
            size / shrink * min(loose, 2),
        )


def join(
    start: list[Scan],
    rest: list[Scan],
    guards: Sequence[Atom],
    wanted: set[str],
    constants: Constants,
    check: Callable[[str], None] = lambda _: None,
) -> str:
    """Return a SELECT of the `wanted` columns from the join of the tables in `start` and `rest`.

    `guards` are filters that the rows must pass. The result may have duplicates. The tables in
    `start` are joined first. After that, small tables that share a variable are preferred.

    Between joins, SELECT DISTINCT drops unneeded columns, which keeps the work on a long path
    polynomial. But a LIMIT on the result cannot stop a DISTINCT early. So `check` is called with
    the SQL of each join that feeds a DISTINCT and may multiply rows. It can raise an exception if
    that join is too big.
    """
    order = _order(start, rest, wanted)
    select, bound, pending = "SELECT 1 AS one", list[str](), list(guards)
    for i, scan in enumerate(order):
        later = wanted | {name for other in order[i + 1 :] for _, name in other.names}
        source = _reduced(scan, order[max(i + 1, len(start)) :]) if i else scan.source
        needed = {*later, *bound, *(term for guard in pending for term in guard.args)}
        if i and any(name not in needed for _, name in scan.names):
            used = [column for column, name in scan.names if name in needed]
            source = f"(SELECT DISTINCT {', '.join(used) or '1 AS one'} FROM {source} d)"
            scan = Scan(source, tuple(pair for pair in scan.names if pair[0] in used), scan.size)
        place = {name: f"b.{column}" for column, name in scan.names}
        place |= {name: f"a.{name}" for name in bound}
        on = (
            " AND ".join(f"a.{name} = b.{column}" for column, name in scan.names if name in bound)
            or "true"
        )
        known = constants.fixed | place
        ready = [guard for guard in pending if all(term in known for term in guard.args)]
        pending = [guard for guard in pending if guard not in ready]
        later |= {term for guard in pending for term in guard.args}
        branches = not (set(bound) <= {name for _, name in scan.names} or len(place) == len(bound))
        bound = [name for name in place if name in later]
        narrows = any(isinstance(name, Unknown) and name not in later for name in place)
        distinct = "DISTINCT " if narrows and i + 1 < len(order) else ""
        outputs = ", ".join(f"{place[name]} AS {name}" for name in bound) or "1 AS one"
        tables = f"({select}) a JOIN {source} b ON {on}" if i else f"{source} b"
        if distinct and branches:
            check(f"SELECT 1 FROM {tables} WHERE {_tests(ready, known)}")
        select = f"SELECT {distinct}{outputs} FROM {tables} WHERE {_tests(ready, known)}"
    return select if order else f"{select} WHERE {_tests(pending, constants.fixed)}"


def join_in_steps(
    model: Model, start: Scan, rest: list[Scan], guards: Sequence[Atom], constants: Constants
) -> str:
    """Return a SELECT of the rows of `start` that join with all the tables in `rest`.

    The time to plan a statement grows much faster than its length, so a long join is run a few
    tables at a time, with the intermediate result in the table `partial`. The columns of `start`
    must be named after the variables that they hold.
    """
    wanted = {name for _, name in start.names}
    rest = _order([start], rest, wanted)[1:]
    while len(rest) > _MOST_SCANS:
        step, rest = rest[:_MOST_SCANS], rest[_MOST_SCANS:]
        later = wanted.union(*(scan.unknowns for scan in rest), *(guard.args for guard in guards))
        bound = dict.fromkeys(name for scan in (start, *step) for _, name in scan.names)
        select = join([start, *step], [], (), later, constants)
        if not model.engine.create("partial", f"SELECT DISTINCT * FROM ({select}) p"):
            return f"SELECT {', '.join(sorted(wanted)) or '1 AS one'} FROM partial"
        start = Scan("partial", tuple((name, name) for name in bound if name in later), 0)
    return join([start], rest, guards, wanted, constants)


def _reduced(scan: Scan, later: list[Scan]) -> str:
    """Return SQL for the rows of `scan`, filtered early to make the join cheaper.

    `later` has the tables still to be joined. If one is much smaller than a large `scan`, the rows
    of `scan` that have no match in that table are dropped.
    """
    source, own = scan.source, scan.unknowns
    for other in later:
        on = " AND ".join(
            f"x.{own[name]} = y.{column}" for column, name in other.names if name in own
        )
        if on and scan.size > max(100_000, 100 * other.size):
            source = f"(SELECT x.* FROM {source} x SEMI JOIN {other.source} y ON {on})"
    return source


def _order(start: list[Scan], rest: list[Scan], wanted: set[str]) -> list[Scan]:
    """Order the tables of a join: `start`, then the cheapest next, with cross products last.

    Of equally cheap tables, those with `wanted` variables come last, since their values must be
    carried through all later joins.
    """
    order, rest = list(start), list(rest)
    while rest:
        bound = {name for scan in order for name in scan.unknowns}

        def cost(scan: Scan, bound: set[str] = bound) -> tuple[bool, bool, float, int]:
            own = set(scan.unknowns)
            is_product = bool(own and bound and not own & bound)
            return is_product, not own <= bound, scan.size, len(own & wanted)

        order.append(min(rest, key=cost))
        rest.remove(order[-1])
    return order


def _tests(guards: Iterable[Atom], known: dict[str, str]) -> str:
    """Translate a rule's `guards`, which are filters such as "?x is a literal", to a SQL condition.

    `known` maps each variable and constant of the rule to its SQL expression.
    """
    tests = ["true"]
    for predicate, args in guards:
        terms = [known[term] for term in args]
        if predicate == Guard.OUTSIDE:
            excluded = ", ".join(terms[1:] or ["-1"])
            other = (
                f"EXISTS (SELECT 1 FROM same s WHERE s.rep = {terms[0]} AND s.id NOT IN"
                f" ({excluded}))"
            )
            tests.append(f"({terms[0]} NOT IN ({excluded}) OR {other})")
        elif predicate is Guard.DIFFERENT:
            tests.append(" <> ".join(terms))
        elif predicate in PASSES:
            tests.append(is_of(PASSES[predicate], *terms))
    return " AND ".join(tests)
