"""A bag of solutions as a SELECT, with what is known about its columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from math import prod

from rps.evaluation.values import FIELDS, NULLS, Kinds, fields_of
from sparql.terms import Term

WEIGHT = "w"  # the column that says how often a row counts
COUNTS_ALIASES = (
    "counts_aliases"  # the one that says if a row counts an entity once for each spelling
)


class Aliasing(Enum):
    """How a column holds a sameAs group."""

    ONE = auto()  # by its representative alone
    PENDING = auto()  # by its representative, and the row stands for one row a spelling
    EACH = auto()  # by any member, which is just that term


@dataclass(frozen=True)
class Column:
    """Ids of the graph, or if `computed`, the fields of a value."""

    name: str
    kinds: Kinds
    nullable: bool = False
    computed: bool = False
    aliasing: Aliasing = Aliasing.ONE
    span: tuple[int, int] | None = None  # the least and the greatest id
    among: frozenset[int] | None = None  # the representatives that it may hold, if they are few
    distinct: float = 1e9
    fan: float = 2.0  # about how many rows share a term
    sized: bool = False  # the column `group_size` comes with it, which saves a join

    @property
    def group_size(self) -> str:
        return f"{self.name}_n"

    @property
    def physical(self) -> list[str]:
        if not self.computed:
            return [self.name, self.group_size] if self.sized else [self.name]
        return [f"{self.name}_{field}" for field in fields_of(self.kinds)]

    @property
    def identity(self) -> list[str]:
        """The columns that tell its terms apart. The first is NULL where it is unbound."""
        return [f"{self.name}_text", f"{self.name}_tag"] if self.computed else [self.name]

    def read(self, physical: str, table: str = "") -> str:
        """One of the columns of a wider form of this one."""
        if physical in self.physical:
            return table + physical
        field = physical.rpartition("_")[2]
        return NULLS[field] if field in FIELDS else "CAST(NULL AS INTEGER)"


@dataclass(frozen=True)
class Relation:
    sql: str
    columns: Mapping[Term, Column] = field(default_factory=dict)
    size: float = 1  # about how many rows
    weighted: bool = False
    counts_aliases: bool = False
    order: tuple[tuple[str, bool], ...] = ()  # columns to sort by, and whether descending
    unique: bool = False  # no two rows are equal
    rows: Sequence[tuple[int, ...]] | None = None  # the ids, where a lookup has found them all
    depth: int = 0  # of the SELECTs within one another

    @property
    def physical(self) -> list[str]:
        of_variables = [name for column in self.columns.values() for name in column.physical]
        extra = [WEIGHT] * self.weighted + [COUNTS_ALIASES] * self.counts_aliases
        return of_variables + extra + [name for name, _ in self.order]

    @property
    def order_by(self) -> str:
        keys = (f"{n} {'DESC NULLS LAST' if down else 'NULLS FIRST'}" for n, down in self.order)
        return f" ORDER BY {', '.join(keys)}" if self.order else ""

    @property
    def distinct_size(self) -> float:
        return min(self.size, prod(min(c.distinct, self.size) for c in self.columns.values()))

    def certain(self, variable: Term) -> bool:
        return variable in self.columns and not self.columns[variable].nullable

    def pending(self, variables: Iterable[Term] | None = None) -> list[Term]:
        names = self.columns if variables is None else [v for v in variables if v in self.columns]
        return [name for name in names if self.columns[name].aliasing is Aliasing.PENDING]

    def selected(self, tail: str = "", given: Mapping[str, str] | None = None) -> Relation:
        """These columns, from `self.sql` as the table `a`, or else as they are `given`."""
        outputs = listed({name: (given or {}).get(name, f"a.{name}") for name in self.physical})
        sql = f"SELECT {outputs} FROM ({self.sql}) a {tail}"
        return replace(self, sql=sql, rows=None, depth=self.depth + 1)

    def where(self, test: str, share: float = 1) -> Relation:
        if test in ("true", "false"):
            return self if test == "true" else NOTHING
        return replace(self.selected(f"WHERE {test}"), size=self.size * share)

    def with_column(self, variable: Term, column: Column) -> Relation:
        """The description alone; `selected` makes the SQL fit it."""
        return replace(self, columns={**self.columns, variable: column})

    def without_group_sizes(self) -> Relation:
        """Without the sizes of groups, which would only widen the keys of a grouping."""
        columns = {
            name: replace(c, sized=False) if c.sized else c for name, c in self.columns.items()
        }
        return replace(self, columns=columns)

    def only(self, variables: Iterable[Term]) -> Relation:
        """The bare columns, as a set."""
        if self.rows == []:
            return self
        columns = {name: self.columns[name] for name in variables if name in self.columns}
        unique = self.unique and len(columns) == len(self.columns)
        return Relation(self.sql, columns, self.size, unique=unique, depth=self.depth)


UNIT = Relation("SELECT 1 AS one", unique=True, rows=[()])
NOTHING = Relation("SELECT 1 AS one WHERE false", size=0, unique=True, rows=[])


def listed(outputs: Mapping[str, str]) -> str:
    texts = (sql if sql == f"a.{name}" else f"{sql} AS {name}" for name, sql in outputs.items())
    return ", ".join(texts) or "1 AS one"


def inline(columns: Mapping[Term, Column], rows: Sequence[Sequence[int | None]]) -> str:
    """A SELECT of rows of ids. A list in a string parses far faster than VALUES does."""
    if not columns or not rows:
        nulls = listed({column.name: "CAST(NULL AS INTEGER)" for column in columns.values()})
        return f"SELECT {nulls} FROM range({len(rows)})"
    cells = (str(list(ids)).replace("None", "NULL") for ids in zip(*rows, strict=True))
    named = zip(columns.values(), cells, strict=True)
    return "SELECT " + listed({c.name: f"unnest(CAST('{ids}' AS INTEGER[]))" for c, ids in named})
