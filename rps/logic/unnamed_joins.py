"""Lets an unnamed element match a variable that several patterns of a query share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, product

from rps.errors import InputError
from rps.logic.goals import Goal
from rps.logic.places import Places
from rps.logic.unnamed import apart, cases, goal_of
from sparql.algebra import (
    BGP,
    Distinct,
    Exists,
    Extend,
    Filter,
    Graph,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Query,
    Union,
    join,
    union,
)
from sparql.passes.join_patterns import join_patterns
from sparql.scope import Demand, demand_of, demands, patterns_of, tested_demand
from sparql.terms import Term, hidden
from sparql.trees import (
    bottom_up,
    expressions,
    map_exists,
    map_own_terms,
    mentioned,
    operands,
    read_by,
    walk,
    with_operands,
)

_MOST_BRANCHES = 256

_Layer = LeftJoin | Minus | Filter | Extend  # an operator within a group
_numbers = count()


def join_on_unnamed(pattern: Pattern, demand: Demand, places: Places) -> Pattern:
    """Rewrite each UNION and OPTIONAL that shares a variable which may match an unnamed element.

    Such an element has no value that a join could compare. So the patterns that share the variable
    become one basic graph pattern, in each branch of a UNION.
    """
    if not places or isinstance(pattern, Graph):
        return pattern
    layers, core = _peeled(pattern)
    kept = demand.variables.union(*map(_read, layers))
    optional = {name for layer in layers for name in _optional_part(layer)} - kept
    if branches := _branches(core, kept, optional, places):
        return union(join_on_unnamed(_stacked(layers, one), demand, places) for one in branches)
    more = list(_unnamed_cases(layers, core, kept, optional, places))
    return union(_below(one, demand, places) for one in (pattern, *more))


def may_match_unnamed(query: Query, places: Places) -> bool:
    """Return whether unnamed elements could bear on the query's rows, or on its notes."""
    return any(
        places.open_variables(bgp, query.pattern.variables)
        or any(places.lie_inside(path.path) for path in bgp.paths)
        for bgp, _ in patterns_of(query.pattern, Demand())
    )


def left_out_matches(query: Query, places: Places) -> Iterator[tuple[Term, Pattern]]:
    """Yield each variable that an expression, an aggregate or MINUS keeps from unnamed elements.

    With the variable comes a pattern that has a solution if a match is lost for that reason.
    """
    read = set[Term]().union(*map(_read, walk(query.pattern))) - {*query.pattern.variables}
    for bgp, demand in patterns_of(query.pattern, demand_of(query)) if places and read else ():
        for name in sorted(read.intersection(demand.variables - demand.outer)):
            if name in (opened := places.open_variables(bgp, demand.variables - {name})):
                named = Exists(goal_of(bgp, opened - {name}), negated=True)
                yield name, Filter(goal_of(bgp, opened), named)


def _below(pattern: Pattern, demand: Demand, places: Places) -> Pattern:
    """Rewrite what the operators of a group hold, and leave those operators as they are."""
    parts: list[Pattern] = []
    for part, asked in zip(operands(pattern), demands(pattern, demand), strict=True):
        is_same_group = isinstance(pattern, _Layer) and not parts and not isinstance(part, Graph)
        parts.append((_below if is_same_group else join_on_unnamed)(part, asked, places))
    tested = tested_demand(pattern, demand)
    return map_exists(with_operands(pattern, parts), lambda p: join_on_unnamed(p, tested, places))


def _branches(
    core: Pattern, kept: frozenset[Term], optional: set[Term], places: Places
) -> list[Pattern]:
    """Return the core with each branch of a UNION in its place, if a join needs that."""
    parts = core.parts if isinstance(core, Join) else (core,)
    for i, part in enumerate(parts):
        others = (*parts[:i], *parts[i + 1 :])
        shared = optional.union(*(other.variables for other in others)) - kept
        names = shared.intersection(part.variables) if isinstance(part, Union) else ()
        if any(_may_be_unnamed(core, name, places) for name in names):
            _check_size(parts)
            return [join_patterns(Join((*others, branch))) for branch in operands(part)]
    return []


def _unnamed_cases(
    layers: Sequence[_Layer],
    core: Pattern,
    kept: frozenset[Term],
    optional: set[Term],
    places: Places,
) -> Iterator[Pattern]:
    """Yield the group's solutions in which a variable that an OPTIONAL shares is unnamed."""
    parts = core.parts if isinstance(core, Join) else (core,)
    bgp = next((part for part in parts if type(part) is BGP), None)
    if bgp is None or optional.isdisjoint(bgp.variables):
        return
    others = [part for part in parts if part is not bgp]
    opened = places.open_variables(bgp, kept.union(*(other.variables for other in others)))
    linked = [part for part in apart(bgp, opened)[1] if opened & optional & {*part.variables}]
    opened &= {name for part in linked for name in part.variables}
    rest = apart(bgp, opened)[0]
    for choice in product(*(cases(part, opened, goal_of) for part in linked)):
        unnamed = {name for names, _ in choice for name in names}
        if unnamed & optional:
            own = join(part for part in linked if unnamed.intersection(part.variables))
            needed = [
                kept.union(*(mentioned(_alone(x)) for x in layers if x is not layer))
                for layer in layers
            ]
            pairs = zip(layers, needed, strict=True)
            changed = (_for_unnamed(layer, own, unnamed, names, places) for layer, names in pairs)
            solutions = join([rest, *others, *(case for _, case in choice)])
            yield _stacked(list(filter(None, changed)), solutions)


def _for_unnamed(
    layer: _Layer, own: Pattern, unnamed: set[Term], needed: frozenset[Term], places: Places
) -> _Layer | None:
    """Return an OPTIONAL that finds the unnamed elements again, or None if it cannot match them.

    `own` is the pattern that they matched. The rest of the query reads the `needed` variables.
    """
    if not (shared := unnamed.intersection(_optional_part(layer))):
        return layer
    assert isinstance(layer, LeftJoin)
    tested = {name for expression in expressions(layer) for name in read_by(expression)}
    if tested & shared or not all(_may_be_unnamed(layer.right, name, places) for name in shared):
        return None
    both = join_patterns(Join((own, layer.right)))
    header = [name for name in both.variables if name in needed | tested | own.certain]
    names = {name: hidden(f"unnamed{next(_numbers)}") for name in sorted(unnamed)}
    both = bottom_up(both, lambda node: map_own_terms(node, lambda term: names.get(term, term)))
    right = Distinct(Project(both, tuple(name for name in header if name not in unnamed)))
    return replace(layer, right=right)


def _may_be_unnamed(node: Pattern, name: Term, places: Places) -> bool:
    """Return whether the pattern may have a solution that does not give the variable a name."""
    if name not in node.certain and not isinstance(node, Union | Join):
        return True
    if isinstance(node, BGP):
        return not isinstance(node, Goal) and name in places.allowed(node)
    if isinstance(node, Union | Join):
        quantifier = any if isinstance(node, Union) else all
        return quantifier(_may_be_unnamed(part, name, places) for part in node.parts)
    return isinstance(node, _Layer) and _may_be_unnamed(node.pattern, name, places)


def _check_size(parts: Sequence[Pattern]) -> None:
    size = 1
    for part in parts:
        size *= len(part.parts) if isinstance(part, Union) else 1
    if size > _MOST_BRANCHES and sum(isinstance(part, Union) for part in parts) > 1:
        raise InputError(
            f"the UNIONs of one group multiply to more than {_MOST_BRANCHES} cases, and share a"
            " variable that may match an unnamed element; select that variable, or split the query"
        )


def _peeled(pattern: Pattern) -> tuple[list[_Layer], Pattern]:
    """Return the operators of a group from the last to the first, and what they start from."""
    layers = []
    while isinstance(pattern, _Layer):
        layers.append(pattern)
        pattern = pattern.pattern
    return layers, pattern


def _stacked(layers: Sequence[_Layer], core: Pattern) -> Pattern:
    for layer in reversed(layers):
        core = replace(layer, pattern=core)
    return core


def _alone(layer: _Layer) -> Pattern:
    return replace(layer, pattern=BGP())


def _optional_part(layer: _Layer) -> set[Term]:
    """Return the variables that the operator mentions, if it is an OPTIONAL."""
    return mentioned(_alone(layer)) if isinstance(layer, LeftJoin) else set()


def _read(node: Pattern) -> set[Term]:
    """Return the variables whose values the operator needs. An OPTIONAL can do without any."""
    if isinstance(node, Minus):
        return set(node.right.variables).intersection(node.pattern.variables)
    own = () if isinstance(node, LeftJoin) else expressions(node)
    return {name for expression in own for name in read_by(expression)}
