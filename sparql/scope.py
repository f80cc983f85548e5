"""Works out what the rest of a query needs from each of its parts."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

from sparql.algebra import (
    BGP,
    Distinct,
    Extend,
    Filter,
    Graph,
    Group,
    Join,
    LeftJoin,
    Minus,
    OrderBy,
    Pattern,
    Project,
    Query,
    Reduced,
    Slice,
)
from sparql.terms import Term, is_blank
from sparql.trees import expressions, is_volatile, map_exists, operands, read_by, with_operands


@dataclass(frozen=True)
class Demand:
    """What the rest of a query needs from a pattern: which variables, and whether duplicates count.

    The pattern's other variables are local to it.
    """

    variables: frozenset[Term] = frozenset()  # the variables that the rest of the query reads
    duplicates: bool = False  # whether duplicate solutions matter
    outer: frozenset[Term] = frozenset()  # under EXISTS, the variables that may be bound outside


def demand_of(query: Query) -> Demand:
    fresh_nodes = any(is_blank(term) for triple in query.template for term in triple)
    return Demand(frozenset(query.pattern.variables), query.form == "SELECT" or fresh_nodes)


def demands(pattern: Pattern, demand: Demand) -> list[Demand]:
    """Return a `Demand` for each operand of `pattern`: what the rest of the query needs of it.

    `demand` says what is needed of `pattern` itself: which variables, and whether duplicates count.
    """
    own = expressions(pattern)
    read = frozenset(chain.from_iterable(map(read_by, own)))
    names, duplicates, outer = demand.variables | read, demand.duplicates, demand.outer
    match pattern:
        case Join() | LeftJoin():
            names |= _shared(operands(pattern))
        case Minus():
            shared = _shared(operands(pattern))
            return [Demand(names | shared, duplicates, outer), Demand(shared | outer, False, outer)]
        case Graph():
            names |= {pattern.name}
        case Project():
            names, outer = frozenset(pattern.header), outer.intersection(pattern.header)
        case Group():
            names = read.union(pattern.keys, outer)
            duplicates = any(each.counts_duplicates for each in pattern.aggregations)
        case Distinct() | Reduced():
            names, duplicates = names.union(pattern.variables), False
        case Slice():
            names, duplicates = names.union(pattern.per), True
    if isinstance(pattern, Extend | Filter | LeftJoin | OrderBy) and any(map(is_volatile, own)):
        duplicates = True
    return [Demand(names, duplicates, outer)] * len(operands(pattern))


def tested_demand(pattern: Pattern, demand: Demand) -> Demand:
    """Return what the query needs from the EXISTS subpatterns in the expressions of `pattern`.

    For `?x :p ?y FILTER EXISTS { ?y :q ?z }`, the needed variables are ?x and ?y: those that may be
    bound outside the EXISTS. Duplicates never matter. `demand` says what the query needs from
    `pattern` itself.
    """
    outer = demand.outer.union(*(operand.variables for operand in operands(pattern)))
    return Demand(outer, False, outer)


def replace_patterns(
    pattern: Pattern, demand: Demand, replacement: Callable[[BGP, Demand], Pattern]
) -> Pattern:
    """Replace each basic graph pattern outside GRAPH by `replacement(bgp, needs)`.

    `needs` says which of its variables the rest of the query reads, and whether duplicates matter.
    `demand` says the same for `pattern` as a whole.
    """
    if isinstance(pattern, BGP):
        return replacement(pattern, demand)
    if isinstance(pattern, Graph):
        return pattern
    asked = zip(operands(pattern), demands(pattern, demand), strict=True)
    new = with_operands(pattern, [replace_patterns(part, own, replacement) for part, own in asked])
    return map_exists(
        new, lambda tested: replace_patterns(tested, tested_demand(pattern, demand), replacement)
    )


def patterns_of(pattern: Pattern, demand: Demand) -> list[tuple[BGP, Demand]]:
    """Return each basic graph pattern outside GRAPH, with what the rest of the query needs of it.

    A `Demand` says which variables are needed, and whether duplicates matter. `demand` says that
    for `pattern` as a whole.
    """
    found = []

    def note(bgp: BGP, asked: Demand) -> Pattern:
        found.append((bgp, asked))
        return bgp

    replace_patterns(pattern, demand, note)
    return found


def optional_variables(pattern: Pattern) -> frozenset[Term]:
    """Return the variables that only an OPTIONAL binds."""
    return frozenset(pattern.variables) - _required(pattern)


def _required(pattern: Pattern) -> set[Term]:
    parts = operands(pattern)[:1] if isinstance(pattern, LeftJoin | Minus) else operands(pattern)
    below = {name for part in operands(pattern) for name in part.variables}
    own = set(pattern.variables) - below
    return own.union(*map(_required, parts)).intersection(pattern.variables)


def _shared(parts: tuple[Pattern, ...]) -> frozenset[Term]:
    seen: set[Term] = set()
    shared: set[Term] = set()
    for part in parts:
        shared |= seen.intersection(part.variables)
        seen.update(part.variables)
    return frozenset(shared)
