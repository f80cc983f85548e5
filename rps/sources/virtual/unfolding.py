"""Translates SPARQL patterns into unions of SQL SELECTs, which are called *branches*.

Each triple pattern is *unfolded*: it is replaced by the tables from which R2RML triples maps can
produce matching triples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from automata.regex import nullable
from rps.sources.source import LOOSELY
from rps.sources.virtual.branches import (
    UNIT,
    Branch,
    always,
    are_compatible,
    is_bound,
    merged,
)
from rps.sources.virtual.catalog import Catalog
from rps.sources.virtual.context import Context
from rps.sources.virtual.expressions import Expressions
from rps.sources.virtual.grouping import grouped
from rps.sources.virtual.index import Index, Starts
from rps.sources.virtual.joining import joined
from rps.sources.virtual.optional import left_joined
from rps.sources.virtual.ordering import sort_values
from rps.sources.virtual.packing import gathered, pack, variables_of
from rps.sources.virtual.simplifying import Simplifier
from rps.sources.virtual.sql import (
    TRUE,
    SortKey,
    Subquery,
    Unsupported,
    Value,
    all_of,
    any_of,
    exists,
    negated,
    product,
)
from rps.sources.virtual.statements import matches
from rps.sources.virtual.supersets import at_least
from rps.sources.virtual.terms import constant
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Expression,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    OrderBy,
    Pattern,
    Project,
    Reduced,
    Slice,
    Union,
    Values,
    conjuncts,
    modifiers,
)
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand, demands
from sparql.terms import Triple, hidden
from sparql.trees import expressions, mentioned, operands, read_by, walk

_MOST_ROWS = 100  # of a VALUES that cannot become a test, since each row then needs a branch


@dataclass(frozen=True)
class Sequenced:
    """A union of SQL SELECTs, with the ORDER BY, OFFSET and LIMIT that apply to it.

    If any of these three is set, the union has just one SELECT.
    """

    branches: list[Branch]
    order: tuple[SortKey, ...] = ()
    start: int = 0
    length: int | None = None


class Unfolder:
    """A translator from the patterns of one SPARQL query to SQL over a database's tables.

    A pattern becomes a list of SELECTs (`Branch`), whose union gives its solutions. The methods
    raise Unsupported for a pattern that they cannot translate.
    """

    def __init__(self, index: Index, catalog: Catalog, simplifier: Simplifier) -> None:
        self.index, self.simplifier, self._catalog = index, simplifier, catalog

    def sequence(self, pattern: Pattern) -> Sequenced:
        """Return the solutions of a query or subquery, with its ORDER BY, OFFSET and LIMIT."""
        top, names = modifiers(pattern), frozenset(pattern.variables)
        cut = top.slice or Slice(pattern)
        if cut.per:
            raise Unsupported("a LIMIT for each value")
        conditions = top.order.conditions if top.order else ()
        keys = {name for key, _ in conditions for name in read_by(key)} & {*top.rest.variables}
        if isinstance(top.unique, Distinct) and not keys <= names:
            raise Unsupported("DISTINCT with an ORDER BY on other variables")
        rest = Project(top.rest, tuple(dict.fromkeys([*pattern.variables, *sorted(keys)])))
        demand = Demand(names | keys, duplicates=True)
        branches = self.solutions(
            Distinct(rest) if type(top.unique) is Distinct else rest, demand, Context()
        )
        if not branches or not (conditions or top.slice):
            return Sequenced(branches)
        one = gathered(branches)
        values = ((self.expressions(one).value(key), down) for key, down in conditions)
        order = (SortKey(own, down) for binding, down in values for own in sort_values(binding))
        return Sequenced([one.projected(names)], tuple(order), cut.start, cut.length)

    def solutions(self, pattern: Pattern, demand: Demand, context: Context) -> list[Branch]:
        """Translate `pattern` into SELECTs whose UNION ALL gives its solutions.

        They bind only the variables that `demand` lists. A solution may be left out if it cannot
        join with the neighbouring patterns in `context`.
        """
        if demand.duplicates and _is_a_set(pattern):
            whole = Demand(frozenset(pattern.variables))
            branches = self.simplifier.distinct(self.solutions(pattern, whole, context))
        else:
            branches = self._of_operator(pattern, demand, context)
        if all(demand.variables.issuperset(branch.bindings) for branch in branches):
            return branches
        projected = (branch.projected(demand.variables) for branch in branches)
        return self.simplifier.simplified(projected, duplicates=demand.duplicates)

    def matches(self, triple: Triple, starts: Starts) -> list[Branch]:
        """Return SELECTs for the matches of a triple pattern. They may have duplicates.

        `starts` maps some variables to the prefixes that their values must start with. Triples maps
        that cannot produce such values are skipped.
        """
        entries = self.index.matching(triple, starts)
        found = (branch for entry in entries for branch in matches(entry, triple, self._catalog))
        return self.simplifier.simplified(found, duplicates=False)

    def expressions(self, branch: Branch) -> Expressions:
        return Expressions(branch.bindings, partial(self._has_match, branch))

    def passes(self, branch: Branch, condition: Expression | None) -> Value:
        """Translate the FILTER `condition` into a SQL condition on the rows of the SELECT `branch`.

        A part of the condition that is wrapped in `LOOSELY(...)` may be approximated: its SQL keeps
        every row that passes, and perhaps some that fail.
        """
        own = self.expressions(branch)
        return all_of(
            at_least(test.args[0], own)
            if isinstance(test, Call) and test.function == LOOSELY
            else own.has_outcome(test)
            for test in conjuncts(condition)
        )

    def _of_operator(self, pattern: Pattern, demand: Demand, context: Context) -> list[Branch]:
        asked = demands(pattern, demand)

        def below(context: Context = context) -> list[Branch]:
            return self.solutions(operands(pattern)[0], asked[0], context)

        match pattern:
            case BGP() | Join() | Filter():
                return joined(self, pattern, demand, context)
            case Values():
                return list(_listed(pattern))
            case Union(parts):
                found = [one for part in parts for one in self.solutions(part, demand, context)]
                return (
                    found
                    if demand.duplicates
                    else self.simplifier.simplified(found, duplicates=False)
                )
            case LeftJoin():
                return self._optional(pattern, below(), asked[1], demand)
            case Minus(_, right):
                left = below()
                others = (
                    self.solutions(right, asked[1], Context().beside(left, pattern.pattern))
                    if left
                    else []
                )
                tested = (one.where(negated(_shares(one, others))) for one in left)
                return [one for one in tested if not one.is_empty]
            case Extend(_, name, expression):
                values = ((one, self.expressions(one).value(expression)) for one in below())
                return [Branch(one.rows, {**one.bindings, name: own}) for one, own in values]
            case Project(inner, header):
                names = demand.variables.intersection(header)
                return self.solutions(
                    inner, replace(asked[0], variables=names), context.seeing(header)
                )
            case Distinct(inner) | Reduced(inner) | OrderBy(inner):
                return self.solutions(inner, demand, context)
            case Group():
                return self._grouped(pattern, below(Context()))
            case Slice():
                return self._cut(pattern)
        raise Unsupported(type(pattern).__name__)

    def _optional(
        self, node: LeftJoin, left: list[Branch], asked: Demand, demand: Demand
    ) -> list[Branch]:
        added = set(node.right.variables) - node.pattern.certain
        if not left or not (demand.duplicates or added & demand.variables):
            return left
        right = self.solutions(node.right, asked, Context().beside(left, node.pattern))
        test = partial(self.passes, condition=node.condition)
        return [left_joined(one, right, test, self.simplifier) for one in left]

    def _grouped(self, node: Group, branches: list[Branch]) -> list[Branch]:
        if not node.aggregations and not node.keys:
            return [UNIT]
        named = {hidden(f"operand{one.variable}"): one for one in node.aggregations}

        def with_operands(branch: Branch) -> Branch:
            value = self.expressions(branch).value
            own = {name: value(one.operands[0]) for name, one in named.items() if not one.star}
            return Branch(branch.rows, {**branch.projected(node.keys).bindings, **own})

        if node.keys and not branches:
            return []
        return [grouped(list(map(with_operands, branches)), node.keys, named)]

    def _cut(self, node: Slice) -> list[Branch]:
        """Translate a subquery with LIMIT or OFFSET into one SELECT, or none if it has no rows."""
        found = self.sequence(node)
        if not found.branches:
            return []
        packed = pack(found.branches, variables_of(found.branches), ())
        select = replace(
            packed.selects[0], order=found.order, start=found.start, length=found.length
        )
        return [packed.read(Subquery((select,), packed.constraints()))]

    def _has_match(self, branch: Branch, pattern: Pattern) -> Value:
        """Return the SQL condition for `EXISTS { pattern }` in a row of the SELECT `branch`."""
        outer, condition = frozenset(branch.bindings), None
        if isinstance(pattern, Filter):
            condition, pattern = pattern.condition, pattern.pattern
        if not _can_be_joined_later(pattern, outer):
            raise Unsupported("an EXISTS that uses an outer variable in a nested operator")
        demand = Demand(outer.union(read_by(condition) if condition else ()))
        found = []
        for other in self.solutions(pattern, demand, Context().beside([branch], _bound_in(branch))):
            both = Branch(product(branch.rows, other.rows), merged(branch.bindings, other.bindings))
            tested = other.where(are_compatible(branch, other), self.passes(both, condition))
            found += [] if tested.is_empty else [exists(tested.rows)]
        return any_of(found)


def _bound_in(branch: Branch) -> Pattern:
    """Return a placeholder SPARQL pattern with the variables that the SELECT `branch` always binds.

    The placeholder is a VALUES block with no rows. It is for `Context.beside`, which takes a
    pattern rather than SQL.
    """
    return Values(tuple(k for k, own in branch.bindings.items() if is_bound(own) == TRUE), ())


def _is_a_set(pattern: Pattern) -> bool:
    """Return whether the operators alone show that the pattern has no duplicate solutions."""
    match pattern:
        case BGP():
            return split_paths(pattern) is pattern
        case Filter(inner):
            return _is_a_set(inner)
        case Join(parts):
            return all(_is_a_set(part) and part.certain == {*part.variables} for part in parts)
        case Values(_, rows):
            return len(set(rows)) == len(rows)
    return isinstance(pattern, Distinct)


def _listed(values: Values) -> Iterator[Branch]:
    if len(values.rows) > _MOST_ROWS:
        raise Unsupported(f"VALUES with over {_MOST_ROWS} rows")
    for row in values.rows:
        pairs = zip(values.header, row, strict=True)
        yield Branch(UNIT.rows, {name: always(constant(term)) for name, term in pairs if term})


def _shares(branch: Branch, others: Sequence[Branch]) -> Value:
    """Return the SQL condition under which `branch MINUS others` removes a row of `branch`."""
    found = []
    for other in others:
        pairs = ((own, other.bindings.get(name, ())) for name, own in branch.bindings.items())
        has_shared = any_of(all_of([is_bound(own), is_bound(theirs)]) for own, theirs in pairs)
        tested = other.where(are_compatible(branch, other), has_shared)
        found += [] if tested.is_empty else [exists(tested.rows)]
    return any_of(found)


def _can_be_joined_later(pattern: Pattern, outer: frozenset[str]) -> bool:
    """Return whether the pattern can be evaluated alone, and then joined on the `outer` variables.

    That must give the same rows as putting the values of those variables into the pattern first.
    """
    for node in walk(pattern):
        read = {name for one in expressions(node) for name in read_by(one)}
        if isinstance(node, LeftJoin):
            read |= mentioned(node.right)
        may_stay = isinstance(node, BGP) and any(nullable(path.path) for path in node.paths)
        is_closed = may_stay or isinstance(node, Minus | Slice | Group)
        if is_closed and outer & mentioned(node):
            return False
        if read & outer - (operands(node)[0].certain if read else frozenset()):
            return False
    return True
