"""Splits a pattern with many variables into pieces that have only a few variables each.

One piece has the pattern's triple patterns. Each other piece, called a *computation*, has BINDs,
FILTERs, OPTIONALs or MINUSes, with the triple patterns that bind their inputs. Each computation can
then be evaluated into its own narrow table, instead of one table with a column for every variable.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from automata.graphs import components
from sparql.algebra import (
    BGP,
    UNIT,
    Extend,
    Filter,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Unary,
    conjuncts,
)
from sparql.terms import Term, Triple
from sparql.trees import mentioned


class Factors(NamedTuple):
    """The parts of a split pattern. Their join has the solutions of the original pattern."""

    triples: BGP
    computations: list[Project]


@dataclass(frozen=True)
class _Step:
    """A BIND, an OPTIONAL, a MINUS, or one condition of a FILTER."""

    operator: Unary  # with UNIT in the place of its operand
    reads: frozenset[Term]  # the variables that the step takes from the pattern before it
    binds: tuple[Term, ...]
    private: frozenset[Term]  # the variables that the step mentions, but neither reads nor binds


def factors_of(pattern: Pattern, header: Sequence[Term]) -> Factors | None:
    """Rewrite a pattern as a join of its triple patterns and some small subqueries.

    The subqueries take over the BINDs, FILTERs, OPTIONALs and MINUSes. For example, `?s :name ?n ;
    :age ?a BIND(?a + 1 AS ?b)` gives the two triple patterns and `SELECT ?a ?b { ?s :age ?a BIND(?a
    + 1 AS ?b) }`. A computed variable such as ?b is selected only if it is in `header`.

    Return None if the pattern has any other operator, or if matching all its triple patterns first
    would change its meaning.
    """
    parts = list(_flattened(pattern))
    steps = [part for part in parts if isinstance(part, _Step)]
    whole = BGP(tuple(t for part in parts if isinstance(part, BGP) for t in part.triples))
    computed = [name for step in steps for name in step.binds]
    bound = {*whole.variables, *computed}
    is_bound_twice = len(bound) < len(whole.variables) + len(computed)
    is_captured = any(not bound.isdisjoint(step.private) for step in steps)
    if None in parts or is_bound_twice or is_captured or not bound.issuperset(header):
        return None
    computations = []
    for places in _linked([step.reads.union(step.binds) for step in steps]):
        names = {name for i in places for name in (*steps[i].reads, *steps[i].binds)}
        inputs = [name for name in whole.variables if name in names]
        inner: Pattern = _binding(inputs, whole)
        for i in places:
            inner = replace(steps[i].operator, pattern=inner)
        outputs = [name for name in computed if name in names and name in header]
        computations.append(Project(inner, (*inputs, *outputs)))
    return Factors(whole, computations)


def _flattened(node: Pattern) -> Iterator[BGP | _Step | None]:
    """Flatten a group pattern into its basic graph patterns and the operators applied to them.

    Each BIND, FILTER condition, OPTIONAL and MINUS is yielded as a `_Step`. None is yielded for
    anything else, such as a UNION or a property path.
    """
    if isinstance(node, Join):
        for part in node.parts:
            yield from _flattened(part)
    elif isinstance(node, Filter):
        yield from _flattened(node.pattern)
        yield from (_step(Filter(UNIT, test), node.pattern) for test in conjuncts(node.condition))
    elif isinstance(node, Extend | LeftJoin | Minus):
        yield from _flattened(node.pattern)
        yield _step(replace(node, pattern=UNIT), node.pattern)
    else:
        yield node if isinstance(node, BGP) and not node.paths else None


def _step(operator: Unary, operand: Pattern) -> _Step:
    """Work out which variables a BIND, FILTER, OPTIONAL or MINUS reads, and which it binds.

    `operand` is the pattern that the operator is applied to. After `?s :age ?a`, the operator
    `BIND(?a + 1 AS ?b)` reads ?a and binds ?b.
    """
    names = frozenset(mentioned(operator))
    reads = names.intersection(operand.variables)
    binds = tuple(name for name in operator.variables if name not in reads)
    return _Step(operator, reads, binds, names.difference(reads, binds))


def _binding(names: Sequence[Term], whole: BGP) -> BGP:
    """Return a few triple patterns of `whole` that together bind the variables `names`.

    If the chosen patterns have different subjects, return all of `whole` instead. Without the
    patterns that connect them, their join could have far more solutions than `whole` has.
    """
    few: list[Triple] = []
    for name in names:
        if not any(name in triple for triple in few):
            few.append(next(triple for triple in whole.triples if name in triple))
    return BGP(tuple(few)) if len({subject for subject, _, _ in few}) <= 1 else whole


def _linked(sets: Sequence[frozenset[Term]]) -> list[list[int]]:
    """Return the indexes of the sets, grouped so that no two groups share a variable."""
    edges: dict[int | Term, list[int | Term]] = {i: sorted(own) for i, own in enumerate(sets)}
    for place, own in enumerate(sets):
        for name in own:
            edges.setdefault(name, []).append(place)
    return [sorted(i for i in members if isinstance(i, int)) for members in components(edges)]
