"""Lets an unnamed element match a variable that is shared across UNION or OPTIONAL.

An *unnamed element* is a thing that an axiom implies but does not name. This module also finds the
places where a query cannot match such elements, so that the user can be told.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from math import prod
from typing import NamedTuple

from rps.logic.cases import check_cases
from rps.logic.places import Places
from rps.logic.unnamed import goal_of
from rps.logic.unnamed_optionals import Layer, optional_part, peeled, stacked, unnamed_rows
from sparql.algebra import (
    BGP,
    Exists,
    Filter,
    Graph,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Query,
    Union,
    union,
)
from sparql.passes.join_patterns import commutes, join_patterns
from sparql.scope import Demand, demand_of, demands, patterns_of, tested_demand
from sparql.terms import Term, is_variable
from sparql.trees import expressions, map_exists, operands, read_by, walk, with_operands


class Joined(NamedTuple):
    """The result of `join_on_unnamed`: the new pattern, and warnings that answers may be wrong.

    There is one warning for each variable whose join across UNION or OPTIONAL may lose matches.
    """

    pattern: Pattern
    warnings: list[str]


def join_on_unnamed(pattern: Pattern, demand: Demand, places: Places) -> Joined:
    """Rewrite UNIONs and OPTIONALs so they can join on nodes that axioms imply but do not name.

    Such a node has no value to compare, so all the triple patterns that match it must be in one
    group. For example, `A . {B UNION C}` becomes `{A . B} UNION {A . C}`.
    """
    joiner = _Joiner(places)
    pattern = joiner.group(pattern, demand) if places else pattern
    warnings = [
        f"answers may be missing or wrong: {name} may match an element that an axiom implies but"
        " does not name, and these groups cannot be joined on it; put the patterns with"
        f" {name} in one group, or inside the OPTIONAL that binds it"
        for name in sorted(joiner.missed)
    ]
    return Joined(pattern, warnings)


def may_match_unnamed(query: Query, places: Places) -> bool:
    """Return whether the query may match a node that an axiom implies but does not name.

    An example is the parent in "every person has a parent". False means that such nodes can be
    ignored: they affect neither the rows nor the notes to the user. `places` says where they can
    occur.
    """
    return any(
        places.open_variables(bgp, query.pattern.variables)
        or any(places.lie_inside(path.path) for path in bgp.paths)
        for bgp, _ in patterns_of(query.pattern, Demand())
    )


def beside_variable_predicates(query: Query, places: Places) -> Iterator[Term]:
    """Yield the variables that may lose matches by also occurring in a pattern like `?s ?p ?o`.

    In `?x :parent ?y . ?y ?p ?o`, the first pattern alone could match ?y to a parent that an axiom
    implies but does not name. A pattern with a variable predicate never matches such a node, so ?y
    is yielded.
    """
    for bgp, demand in patterns_of(query.pattern, demand_of(query)) if places else ():
        if wild := [triple for triple in bgp.triples if is_variable(triple[1])]:
            rest = BGP(tuple(triple for triple in bgp.triples if triple not in wild), bgp.paths)
            opened = places.open_variables(rest, demand.variables)
            yield from (name for name in BGP(tuple(wild)).variables if name in opened)


def left_out_matches(query: Query, places: Places) -> Iterator[tuple[Term, Pattern]]:
    """Yield (variable, check) for each unselected variable that may lose matches.

    An axiom can imply a node without naming it, as in "every person has a parent". Such a node has
    no value, so it cannot match a variable whose value is used, for example by a FILTER. `check` is
    a pattern that has a solution if a match is really lost.
    """
    nodes = list(walk(query.pattern)) if places else []
    read = {name for node in nodes for name in _read(node)}
    read.update(name for node in nodes if isinstance(node, Project) for name in node.header)
    read.difference_update(query.pattern.variables)
    for bgp, demand in patterns_of(query.pattern, demand_of(query)) if read else ():
        for name in sorted(read.intersection(demand.variables - demand.outer)):
            if name in (opened := places.open_variables(bgp, demand.variables - {name})):
                named = Exists(goal_of(bgp, opened - {name}), negated=True)
                yield name, Filter(goal_of(bgp, opened), named)


class _Joiner:
    """A rewriter that lets UNIONs and OPTIONALs join on nodes that axioms imply but do not name.

    For example, `A . {B UNION C}` becomes `{A . B} UNION {A . C}`. `missed` collects the variables
    whose joins it cannot rewrite.
    """

    def __init__(self, places: Places) -> None:
        self.missed: set[Term] = set()
        self._places, self._numbers = places, count()

    def group(self, pattern: Pattern, demand: Demand) -> Pattern:
        """Rewrite a `{ ... }` group, recursively, to allow joins on nodes that axioms imply."""
        if isinstance(pattern, Graph):
            return pattern
        layers, core = peeled(pattern)
        required = (layer for layer in layers if not isinstance(layer, LeftJoin))
        kept = demand.variables.union(*map(_read, required))
        parts = core.parts if isinstance(core, Join) else (core,)
        uses = Counter(name for part in parts for name in part.variables)
        uses.update({name for layer in layers for name in optional_part(layer)})
        shared = {name for name in core.certain.union(*_branch_variables(parts)) if uses[name] > 1}
        shared = {name for name in shared - kept if self._places.may_hold(core, name)}
        if shared and (simpler := _simpler(parts, shared)):
            return union(self.group(stacked(layers, one), demand) for one in simpler)
        holders = (part for part in parts if type(part) is not BGP)
        self.missed.update(name for part in holders for name in shared.intersection(part.variables))
        self.missed.update(self._bound_optionally(layers, parts, kept))
        more = unnamed_rows(layers, parts, kept, self._places, self._numbers) if shared else ()
        return union(self._inside(one, demand) for one in (pattern, *more))

    def _bound_optionally(
        self, layers: list[Layer], parts: tuple[Pattern, ...], kept: frozenset[Term]
    ) -> Iterator[Term]:
        """Yield the variables, bound in an OPTIONAL and used outside it, that risk wrong answers.

        The risk arises if the variable could match a node that an axiom implies but does not name.
        The OPTIONAL misses that match, so the variable stays unbound and joins with any value.

        The pattern searched is the join of `parts`, wrapped in the operators `layers` (OPTIONAL,
        FILTER and so on). Variables in `kept` are skipped.
        """
        members = [*(part.variables for part in parts), *map(optional_part, layers)]
        uses = Counter(name for names in members for name in names)
        optionals = (
            node for node in walk(stacked(layers, Join(parts))) if isinstance(node, LeftJoin)
        )
        for optional in optionals:
            new = set(optional.right.variables) - optional.pattern.certain - kept
            if shared := {name for name in new if uses[name] > 1}:
                for bgp, _ in patterns_of(optional.right, Demand()):
                    yield from shared & self._places.open_variables(bgp, kept)

    def _inside(self, pattern: Pattern, demand: Demand) -> Pattern:
        """Rewrite the patterns that are nested in a group, but not the group's own operators."""
        parts: list[Pattern] = []
        for part, asked in zip(operands(pattern), demands(pattern, demand), strict=True):
            is_own = isinstance(pattern, Layer) and not parts and not isinstance(part, Graph)
            parts.append((self._inside if is_own else self.group)(part, asked))
        tested = tested_demand(pattern, demand)
        return map_exists(with_operands(pattern, parts), lambda part: self.group(part, tested))


def _branch_variables(parts: tuple[Pattern, ...]) -> Iterator[frozenset[Term]]:
    """Yield the variables that each branch of a UNION among the parts is certain to bind."""
    for part in parts:
        yield from (branch.certain for branch in operands(part) if isinstance(part, Union))


def _simpler(parts: tuple[Pattern, ...], shared: set[Term]) -> list[Pattern]:
    """Move one operator out of the join of `parts`, and return the branches of the result.

    `A . {B UNION C}` gives `[A . B, A . C]`. The operator is a UNION, OPTIONAL, MINUS, FILTER or
    BIND with a variable in `shared`. Return [] if none can be moved.
    """
    for i, part in enumerate(parts):
        others = (*parts[:i], *parts[i + 1 :])
        if shared.isdisjoint(part.variables):
            continue
        if isinstance(part, Union):
            if sum(isinstance(one, Union) for one in parts) > 1:
                check_cases(prod(len(one.parts) for one in parts if isinstance(one, Union)))
            return [join_patterns(Join((*others, branch))) for branch in part.parts]
        if isinstance(part, Layer) and commutes(Join(others), part):
            return [replace(part, pattern=join_patterns(Join((part.pattern, *others))))]
    return []


def _read(node: Pattern) -> set[Term]:
    """Return the variables whose values the operator compares or computes with."""
    if isinstance(node, Minus):
        return set(node.right.variables).intersection(node.pattern.variables)
    return {name for expression in expressions(node) for name in read_by(expression)}
