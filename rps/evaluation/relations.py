"""A bag of solutions as a SQL SELECT, with what is known about its columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from math import prod

from rps.evaluation.values import FIELDS, NULLS, Kinds, fields_of
from sparql.terms import Term

WEIGHT = "w"  # the column that says how many solutions a row stands for
COUNTS_ALIASES = "counts_aliases"  # the column that says if a row counts an entity once per alias


class Aliasing(Enum):
    """How a column of solutions represents an entity that has several IRIs through owl:sameAs."""

    ONE = auto()  # by the group's representative, and the row counts once
    PENDING = auto()  # by the representative, and the row stands for one row per alias
    EACH = auto()  # by any alias, which stands only for itself


@dataclass(frozen=True)
class Column:
    """A description of the SQL columns that hold one variable in a SELECT of solutions.

    Normally there is one column, of term ids. A `computed` variable, such as the result of a BIND,
    instead has one column for each field of a `Value`, such as its text.
    """

    name: str
    kinds: Kinds
    nullable: bool = False
    computed: bool = False
    aliasing: Aliasing = Aliasing.ONE
    span: tuple[int, int] | None = None  # the least and the greatest id
    among: frozenset[int] | None = None  # the representatives that may occur, if they are few
    distinct: float = 1e9  # about how many different terms occur
    fan: float = 2.0  # about how many rows share a term
    sized: bool = False  # the relation has the column `group_size` too, which saves a join

    @property
    def group_size(self) -> str:
        """Return the name of the SQL column that counts the owl:sameAs aliases of the value."""
        return f"{self.name}_n"

    @property
    def physical(self) -> list[str]:
        """Return the names of the SQL columns that hold this variable."""
        if not self.computed:
            return [self.name, self.group_size] if self.sized else [self.name]
        return [f"{self.name}_{field}" for field in fields_of(self.kinds)]

    @property
    def identity(self) -> list[str]:
        """Return the names of the SQL columns that tell this variable's terms apart.

        The first of these columns is NULL where the variable is unbound.
        """
        return [f"{self.name}_text", f"{self.name}_tag"] if self.computed else [self.name]

    def read(self, physical: str, table: str = "") -> str:
        """Return SQL that reads `physical`, one of the SQL columns that hold this variable.

        `table` is a prefix for the name, such as "a.". If the variable has no such column, return a
        NULL of the right type.
        """
        if physical in self.physical:
            return table + physical
        field = physical.rpartition("_")[2]
        return NULLS[field] if field in FIELDS else "CAST(NULL AS INTEGER)"


@dataclass(frozen=True)
class Relation:
    """A bag of solutions: a SQL SELECT, and a description of each variable's column."""

    sql: str
    columns: Mapping[Term, Column] = field(default_factory=dict)
    size: float = 1  # about how many rows
    weighted: bool = False  # the SELECT has the column WEIGHT
    counts_aliases: bool = False  # the SELECT has the column COUNTS_ALIASES
    order: tuple[tuple[str, bool], ...] = ()  # columns to sort by, and whether descending
    unique: bool = False  # no two rows are equal
    rows: Sequence[tuple[int, ...]] | None = None  # all rows as ids, if they are known without SQL
    depth: int = 0  # how deeply the SELECTs are nested

    @property
    def physical(self) -> list[str]:
        """Return the names of all SQL columns, including the duplicate count and sort keys."""
        of_variables = [name for column in self.columns.values() for name in column.physical]
        extra = [WEIGHT] * self.weighted + [COUNTS_ALIASES] * self.counts_aliases
        return of_variables + extra + [name for name, _ in self.order]

    @property
    def order_by(self) -> str:
        """Return the ORDER BY clause, or an empty string if the rows have no order."""
        keys = (f"{n} {'DESC NULLS LAST' if down else 'NULLS FIRST'}" for n, down in self.order)
        return f" ORDER BY {', '.join(keys)}" if self.order else ""

    @property
    def distinct_size(self) -> float:
        """Estimate the number of distinct rows."""
        return min(self.size, prod(min(c.distinct, self.size) for c in self.columns.values()))

    def certain(self, variable: Term) -> bool:
        """Return whether every row binds the variable."""
        return variable in self.columns and not self.columns[variable].nullable

    def pending(self, variables: Iterable[Term] | None = None) -> list[Term]:
        """Return the variables whose values have yet to be expanded into their owl:sameAs aliases.

        If :a and :b are the same, such a variable holds one id for both, so one row stands for two
        solutions. If `variables` is given, only those are considered.
        """
        names = self.columns if variables is None else [v for v in variables if v in self.columns]
        return [name for name in names if self.columns[name].aliasing is Aliasing.PENDING]

    def selected(self, tail: str = "", given: Mapping[str, str] | None = None) -> Relation:
        """Return this relation with its SQL wrapped as `SELECT <columns> FROM (<sql>) a <tail>`.

        `tail` is further SQL, such as a WHERE clause. The outputs are the columns that this
        relation describes. Each is copied from `a`, unless `given` maps its name to an SQL
        expression.
        """
        outputs = listed({name: (given or {}).get(name, f"a.{name}") for name in self.physical})
        sql = f"SELECT {outputs} FROM ({self.sql}) a {tail}"
        return replace(self, sql=sql, rows=None, depth=self.depth + 1)

    def where(self, test: str, share: float = 1) -> Relation:
        """Keep the rows that pass a SQL test. `share` estimates the fraction that pass."""
        if test in ("true", "false"):
            return self if test == "true" else NOTHING
        return replace(self.selected(f"WHERE {test}"), size=self.size * share)

    def with_column(self, variable: Term, column: Column) -> Relation:
        """Add or replace the description of a variable. Call `selected` to update the SQL too."""
        return replace(self, columns={**self.columns, variable: column})

    def without_group_sizes(self) -> Relation:
        """Drop the columns that count each value's owl:sameAs aliases, as a GROUP BY needs none."""
        columns = {
            name: replace(c, sized=False) if c.sized else c for name, c in self.columns.items()
        }
        return replace(self, columns=columns)

    def only(self, variables: Iterable[Term]) -> Relation:
        """Project the solutions onto `variables`, for a caller that treats them as a set.

        The sort order and the duplicate counts are dropped, but duplicate rows may remain.
        """
        if self.rows == []:
            return self
        columns = {name: self.columns[name] for name in variables if name in self.columns}
        unique = self.unique and len(columns) == len(self.columns)
        return Relation(self.sql, columns, self.size, unique=unique, depth=self.depth)


UNIT = Relation("SELECT 1 AS one", unique=True, rows=[()])
NOTHING = Relation("SELECT 1 AS one WHERE false", size=0, unique=True, rows=[])


def listed(outputs: Mapping[str, str]) -> str:
    """Return the output list of a SELECT, given the SQL expression for each column name."""
    texts = (sql if sql == f"a.{name}" else f"{sql} AS {name}" for name, sql in outputs.items())
    return ", ".join(texts) or "1 AS one"


def inline(columns: Mapping[Term, Column], rows: Sequence[Sequence[int | None]]) -> str:
    """Return a SELECT that gives the constant `rows` of term ids, as a VALUES clause would.

    Each column is written as one string, such as '[1, 2, 3]', which DuckDB parses far faster than
    VALUES.
    """
    if not columns or not rows:
        nulls = listed({column.name: "CAST(NULL AS INTEGER)" for column in columns.values()})
        return f"SELECT {nulls} FROM range({len(rows)})"
    cells = (str(list(ids)).replace("None", "NULL") for ids in zip(*rows, strict=True))
    named = zip(columns.values(), cells, strict=True)
    return "SELECT " + listed({c.name: f"unnest(CAST('{ids}' AS INTEGER[]))" for c, ids in named})
