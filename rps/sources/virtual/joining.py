"""Translates a SPARQL join into SQL, one operand at a time.

What is known of the earlier operands, such as their IRI templates, rules out tables for the later
ones.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Protocol

from rps.sources.virtual.branches import UNIT, Binding, Branch, paired
from rps.sources.virtual.context import Context
from rps.sources.virtual.expressions import ONE_OF
from rps.sources.virtual.index import Index, Starts
from rps.sources.virtual.packing import form_of, united
from rps.sources.virtual.paths import repeated
from rps.sources.virtual.simplifying import Simplifier
from rps.sources.virtual.sql import Rows, Unsupported, Value
from rps.sources.virtual.terms import constant, start_of
from rps.sources.virtual.texts import common_start
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Expression,
    Filter,
    Join,
    Pattern,
    Values,
    conjunction,
    conjuncts,
)
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand
from sparql.terms import Term, Triple, is_variable
from sparql.trees import read_by, walk

_FEW_BRANCHES = 16  # if a join would have more, similar branches first go into subqueries
_MOST_BRANCHES = 5_000
_MOST_STARTS = 1_000  # a variable with more prefixes keeps only their common prefix


class Unfolding(Protocol):
    """The part of `unfolding.Unfolder` that a join needs."""

    index: Index
    simplifier: Simplifier

    def solutions(self, pattern: Pattern, demand: Demand, context: Context) -> list[Branch]: ...

    def matches(self, triple: Triple, starts: Starts) -> list[Branch]: ...

    def passes(self, branch: Branch, condition: Expression | None) -> Value: ...


def joined(unfolder: Unfolding, pattern: Pattern, demand: Demand, context: Context) -> list[Branch]:
    """Translate a join or a basic graph pattern, with any FILTERs around it, into SQL SELECTs.

    The UNION ALL of these SELECTs gives the solutions of `pattern`. `demand` says which variables
    the caller reads, and whether duplicates matter.
    """
    waiting, tests, starts = _with_values_as_tests(*_flattened(pattern, demand.duplicates))
    context = replace(context, starts={**context.starts, **starts})
    read = frozenset(name for test in tests for name in read_by(test))
    asked = replace(demand, variables=demand.variables | read | _shared(waiting))
    branches, done, due = [UNIT], Join(()), list(tests)
    while branches and waiting:
        known = context.beside(branches, done)
        waiting.remove(part := _next(unfolder.index, waiting, done.certain, known.starts))
        done = Join((*done.parts, part))
        branches = _product(branches, _of_part(unfolder, part, asked, known, tests))
        # A test must wait for each part that may bind one of its variables.
        unsettled = set(Join(tuple(waiting)).variables) - done.certain
        ready = [test for test in due if unsettled.isdisjoint(read_by(test))]
        due = [test for test in due if test not in ready]
        branches = _filtered(unfolder, branches, ready)
        branches = unfolder.simplifier.simplified(branches, duplicates=demand.duplicates)
    return _filtered(unfolder, branches, due)


def _flattened(pattern: Pattern, duplicates: bool) -> tuple[list[Pattern], list[Expression]]:
    """Split a pattern into the subpatterns that it joins, and the FILTER conditions around it.

    A basic graph pattern is split into single triple patterns. But if `duplicates` matter, its
    triple patterns stay together, since they need a DISTINCT of their own.
    """

    def parts(node: Pattern) -> Iterator[Pattern]:
        if isinstance(node, BGP) and (split := split_paths(node)) is not node:
            yield from parts(split)
        elif isinstance(node, Join):
            yield from (own for part in node.parts for own in parts(part))
        elif isinstance(node, BGP):
            if duplicates and node.triples:
                yield Distinct(BGP(node.triples))
            else:
                yield from (BGP((triple,)) for triple in node.triples)
            yield from (BGP(paths=(path,)) for path in node.paths)
        else:
            yield node

    tests: list[Expression] = []
    while isinstance(pattern, Filter):
        tests += conjuncts(pattern.condition)
        pattern = pattern.pattern
    return list(parts(pattern)), tests


def _with_values_as_tests(
    parts: list[Pattern], tests: list[Expression]
) -> tuple[list[Pattern], list[Expression], Starts]:
    """Turn the VALUES blocks of a join into FILTER conditions, which can become SQL's IN.

    A block is converted only if it has no UNDEF, has no duplicate row, and the other `parts` bind
    all its variables. Return three things:

    - the parts that remain;
    - `tests` plus the new conditions;
    - for each variable of a converted block, the prefixes that its value may start with.
    """
    others = [part for part in parts if not isinstance(part, Values)]
    bound, narrowed = Join(tuple(others)).certain, dict[Term, Collection[str]]()
    for part in (part for part in parts if isinstance(part, Values)):
        if not ({*part.header} <= part.certain & bound and len({*part.rows}) == len(part.rows)):
            others.append(part)
            continue
        tests = [*tests, _as_test(part)]
        for i, name in enumerate(part.header):
            own = {start_of(constant(row[i] or "")) for row in part.rows}
            narrowed[name] = own if len(own) <= _MOST_STARTS else [common_start(list(own))]
    return others, tests, narrowed


def _as_test(values: Values) -> Expression:
    if len(values.header) == 1:
        return Call(ONE_OF, (*values.header, *(term or "" for (term,) in values.rows)))
    pairs = (zip(values.header, row, strict=True) for row in values.rows)
    rows = (tuple(Call(ONE_OF, (name, term or "")) for name, term in own) for own in pairs)
    return Call("||", tuple(Call("&&", row) for row in rows))


def _shared(parts: Sequence[Pattern]) -> set[Term]:
    names = [name for part in parts for name in part.variables]
    return {name for name in names if names.count(name) > 1}


def _next(index: Index, parts: list[Pattern], bound: Collection[Term], starts: Starts) -> Pattern:
    """Choose which of the patterns `parts` to join next.

    Property paths come last, so that they can start from the values that other patterns have found.
    Apart from that, prefer a pattern that uses one of the already `bound` variables, and then the
    pattern that the triples maps can match in the fewest ways.
    """

    def cost(part: Pattern) -> tuple[bool, bool, int]:
        bgps = [node for node in walk(part) if isinstance(node, BGP)]
        ends = [end for bgp in bgps for path in bgp.paths for end in (path.subject, path.object)]
        is_linked = any(name in bound for name in part.variables) or not all(map(is_variable, ends))
        triples = (triple for bgp in bgps for triple in bgp.triples)
        return bool(ends), not is_linked, sum(len(index.matching(one, starts)) for one in triples)

    return min(parts, key=cost) if parts[1:] else parts[0]


def _of_part(
    unfolder: Unfolding,
    part: Pattern,
    demand: Demand,
    context: Context,
    tests: Sequence[Expression],
) -> list[Branch]:
    """Translate one `part` of a join into SELECTs.

    If it is a property path, the FILTER conditions `tests` help to choose the end to start from.
    """

    def test_on(name: Term) -> Callable[[Binding], Value] | None:
        own = conjunction(test for test in tests if read_by(test) == {name})
        if own is None:
            return None
        return lambda binding: unfolder.passes(Branch(Rows(), {name: binding}), own)

    def edges(pattern: Pattern, names: Collection[Term]) -> list[Branch]:
        return unfolder.solutions(pattern, Demand(frozenset(names)), Context())

    if not isinstance(part, BGP):
        return unfolder.solutions(part, demand, context)
    if part.triples:
        return unfolder.matches(part.triples[0], context.starts)
    return unfolder.simplifier.distinct(repeated(part.paths[0], context.around, edges, test_on))


def _product(left: list[Branch], right: list[Branch]) -> list[Branch]:
    """Join each SELECT of `left` with each SELECT of `right` whose solutions may agree with it."""

    def pairs() -> Iterator[Branch]:
        return filter(None, (paired(one, other) for one in left for other in right))

    if left[1:] and right[1:] and len(list(islice(pairs(), _FEW_BRANCHES + 1))) > _FEW_BRANCHES:
        left, right = _by_forms(left), _by_forms(right)
    if len(found := list(islice(pairs(), _MOST_BRANCHES + 1))) > _MOST_BRANCHES:
        raise Unsupported("so many combinations of triples maps")
    return found


def _by_forms(branches: Sequence[Branch]) -> list[Branch]:
    """Merge into one UNION the SELECTs that build their variables from the same term templates.

    For example, all SELECTs that build ?x as `person/{id}` can then take part in one join, instead
    of one join each.
    """
    groups: dict[object, list[Branch]] = {}
    for branch in branches:
        forms = ((name, form_of(t)) for name, cases in branch.bindings.items() for _, t in cases)
        groups.setdefault(frozenset(forms), []).append(branch)
    return [united(group) if group[1:] else group[0] for group in groups.values()]


def _filtered(unfolder: Unfolding, branches: list[Branch], tests: list[Expression]) -> list[Branch]:
    passing = (one.where(unfolder.passes(one, conjunction(tests))) for one in branches)
    return [one for one in passing if not one.is_empty] if tests else branches
