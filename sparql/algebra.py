"""SPARQL's algebra, under the names of SPARQL 1.1 section 18.

Each pattern has `variables`, the variables in scope (section 18.2.1), and `certain`, the variables
that every solution binds. A blank node in a pattern is represented by a variable that `SELECT *`
leaves out.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

from sparql.paths import PropertyPath
from sparql.terms import BASE, Row, Term, Triple, is_iri, is_variable


@dataclass(frozen=True)
class Call:
    """An expression that applies an operator or a function to arguments.

    `function` is an operator such as `+` or `NOT IN`, a keyword such as `STR`, or an IRI.
    """

    function: str
    args: tuple[Expression, ...]
    distinct: bool = False  # DISTINCT in a call of an aggregating extension function

    @property
    def is_extension(self) -> bool:
        """Return whether the function is named by an IRI, as casts are, and not by a keyword."""
        return is_iri(self.function) and self.function not in ("<", "<=")


@dataclass(frozen=True)
class Exists:
    pattern: Pattern
    negated: bool = False


Expression: TypeAlias = Term | Call | Exists


@dataclass(frozen=True)
class Aggregation:
    """One aggregate of a group, and the variable that gets its value.

    COUNT(*) has no operand, and COUNT(DISTINCT *) has the variables that `*` stands for.
    """

    variable: Term
    function: str
    operands: tuple[Expression, ...]
    distinct: bool = False
    star: bool = False
    separator: str = " "

    @property
    def counts_duplicates(self) -> bool:
        return not self.distinct and self.function not in ("MIN", "MAX", "SAMPLE")


class OrderCondition(NamedTuple):
    expression: Expression
    descending: bool = False


class Path(NamedTuple):
    subject: Term
    path: PropertyPath
    object: Term


class Pattern:
    @cached_property
    def variables(self) -> tuple[Term, ...]:
        raise NotImplementedError

    @cached_property
    def certain(self) -> frozenset[Term]:
        raise NotImplementedError


@dataclass(frozen=True)
class BGP(Pattern):
    """A basic graph pattern: a join of triple patterns and property paths.

    `bounds` lists the terms that a variable may take, and `tests` the conditions on a variable.
    Both are hints: the rest of the query drops any solution that breaks them, so applying them here
    is optional.
    """

    triples: tuple[Triple, ...] = ()
    paths: tuple[Path, ...] = ()
    bounds: tuple[tuple[Term, tuple[Term, ...]], ...] = ()
    tests: tuple[tuple[Term, Call], ...] = ()

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        terms = [term for triple in self.triples for term in triple]
        terms += [end for path in self.paths for end in (path.subject, path.object)]
        return _once(filter(is_variable, terms))

    @cached_property
    def certain(self) -> frozenset[Term]:
        return frozenset(self.variables)


@dataclass(frozen=True)
class Values(Pattern):
    header: tuple[Term, ...]
    rows: tuple[Row, ...]

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return self.header

    @cached_property
    def certain(self) -> frozenset[Term]:
        places = enumerate(self.header)
        return frozenset(name for i, name in places if all(row[i] for row in self.rows))


@dataclass(frozen=True)
class Service(Pattern):
    """A SERVICE clause. Another store evaluates its body, so query rewrites do not enter it."""

    endpoint: Term
    body: Pattern
    silent: bool = False

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return _once(filter(is_variable, (self.endpoint, *self.body.variables)))

    @cached_property
    def certain(self) -> frozenset[Term]:
        return frozenset()


@dataclass(frozen=True)
class Nary(Pattern):
    parts: tuple[Pattern, ...]

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return _once(name for part in self.parts for name in part.variables)


@dataclass(frozen=True)
class Join(Nary):
    @cached_property
    def certain(self) -> frozenset[Term]:
        return frozenset(name for part in self.parts for name in part.certain)


@dataclass(frozen=True)
class Union(Nary):
    @cached_property
    def certain(self) -> frozenset[Term]:
        return self.parts[0].certain.intersection(*(part.certain for part in self.parts))


@dataclass(frozen=True)
class Unary(Pattern):
    """An operator that works on the solutions of `pattern`."""

    pattern: Pattern

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return self.pattern.variables

    @cached_property
    def certain(self) -> frozenset[Term]:
        return self.pattern.certain


@dataclass(frozen=True)
class LeftJoin(Unary):
    right: Pattern
    condition: Expression | None = None

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return _once((*self.pattern.variables, *self.right.variables))


@dataclass(frozen=True)
class Minus(Unary):
    right: Pattern


@dataclass(frozen=True)
class Filter(Unary):
    condition: Expression


@dataclass(frozen=True)
class Extend(Unary):
    variable: Term
    expression: Expression
    line: int = field(default=0, compare=False, repr=False)  # in the query text; 0 if generated

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return (*self.pattern.variables, self.variable)


@dataclass(frozen=True)
class Graph(Unary):
    name: Term

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return _once(filter(is_variable, (self.name, *self.pattern.variables)))

    @cached_property
    def certain(self) -> frozenset[Term]:
        return self.pattern.certain.union(filter(is_variable, [self.name]))


@dataclass(frozen=True)
class Group(Unary):
    """Grouping with aggregates: the specification's Group, Aggregation and AggregateJoin.

    Each key is a variable; a computed key is bound by an Extend below the Group.
    """

    keys: tuple[Term, ...]
    aggregations: tuple[Aggregation, ...]

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return (*self.keys, *(aggregation.variable for aggregation in self.aggregations))

    @cached_property
    def certain(self) -> frozenset[Term]:
        return self.pattern.certain.intersection(self.keys)


@dataclass(frozen=True)
class OrderBy(Unary):
    conditions: tuple[OrderCondition, ...]


@dataclass(frozen=True)
class Project(Unary):
    header: tuple[Term, ...]

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return self.header

    @cached_property
    def certain(self) -> frozenset[Term]:
        return self.pattern.certain.intersection(self.header)


@dataclass(frozen=True)
class Distinct(Unary):
    pass


@dataclass(frozen=True)
class Reduced(Unary):
    pass


@dataclass(frozen=True)
class Slice(Unary):
    start: int = 0
    length: int | None = None
    hint: bool = False  # applying this slice is optional
    # The slice applies separately to each value of these variables. SPARQL has no syntax for that.
    per: tuple[Term, ...] = ()


class Dataset(NamedTuple):
    """The names of the graphs in a query's FROM (`default`) and FROM NAMED (`named`) clauses."""

    default: tuple[Term, ...] = ()
    named: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Query:
    """A parsed SELECT, ASK, CONSTRUCT or DESCRIBE query.

    Its `pattern` includes the projection on the variables that the result needs.
    """

    form: str  # SELECT, ASK, CONSTRUCT or DESCRIBE
    pattern: Pattern
    template: tuple[Triple, ...] = ()
    described: tuple[Term, ...] = ()  # the IRIs that DESCRIBE names
    dataset: Dataset | None = None
    base: str = BASE
    prefixes: Mapping[str, str] = field(default_factory=dict, compare=False)
    source: str = field(default="query", compare=False)


UNIT = BGP()  # one solution that binds nothing
U = TypeVar("U", bound=Unary)


@dataclass(frozen=True)
class Modifiers:
    """The solution modifiers at the top of a query or subquery (section 18.2.5)."""

    slice: Slice | None
    unique: Distinct | Reduced | None
    project: Project | None
    order: OrderBy | None
    rest: Pattern


class Peeler:
    """A helper that unwraps a pattern: `take(kind)` removes the top operator if it is a `kind`.

    `rest` is the pattern that remains.
    """

    def __init__(self, pattern: Pattern) -> None:
        self.rest = pattern

    def take(self, kind: type[U]) -> U | None:
        top = self.rest
        if not isinstance(top, kind):
            return None
        self.rest = top.pattern
        return top


def modifiers(pattern: Pattern) -> Modifiers:
    top = Peeler(pattern)
    slice, unique = top.take(Slice), top.take(Distinct) or top.take(Reduced)
    return Modifiers(slice, unique, top.take(Project), top.take(OrderBy), top.rest)


def with_rest(pattern: Pattern, rest: Pattern) -> Pattern:
    """Return `rest` wrapped in the ORDER BY, SELECT, DISTINCT, OFFSET and LIMIT of `pattern`."""
    top = modifiers(pattern)
    for modifier in filter(None, (top.order, top.project, top.unique, top.slice)):
        rest = replace(modifier, pattern=rest)
    return rest


def join(parts: Iterable[Pattern]) -> Pattern:
    flat = [p for part in parts for p in (part.parts if isinstance(part, Join) else [part])]
    flat = [part for part in flat if part != UNIT]
    return Join(tuple(flat)) if len(flat) > 1 else flat[0] if flat else UNIT


def union(parts: Iterable[Pattern]) -> Pattern:
    flat = [p for part in parts for p in (part.parts if isinstance(part, Union) else [part])]
    return Union(tuple(flat)) if len(flat) > 1 else flat[0] if flat else Values((), ())


def filtered(pattern: Pattern, conditions: Iterable[Expression]) -> Pattern:
    condition = conjunction(conditions)
    return pattern if condition is None else Filter(pattern, condition)


def conjunction(conditions: Iterable[Expression]) -> Expression | None:
    flat = [part for condition in conditions for part in conjuncts(condition)]
    return Call("&&", tuple(flat)) if len(flat) > 1 else flat[0] if flat else None


def conjuncts(condition: Expression | None) -> list[Expression]:
    if isinstance(condition, Call) and condition.function == "&&":
        return [part for operand in condition.args for part in conjuncts(operand)]
    return [] if condition is None else [condition]


def _once(terms: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(dict.fromkeys(terms))
