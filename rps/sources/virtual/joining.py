"""Joins the parts of a group one by one, so that each narrows what the next must unfold."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Protocol

from automata.regex import nullable
from rps.sources.virtual.branches import UNIT, Binding, Branch, paired
from rps.sources.virtual.expressions import ONE_OF
from rps.sources.virtual.index import Index, Starts
from rps.sources.virtual.packing import form_of, united
from rps.sources.virtual.paths import Around, is_node, repeated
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
    Path,
    Pattern,
    Values,
    conjunction,
    conjuncts,
)
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand
from sparql.terms import Term, Triple, is_variable
from sparql.trees import read_by, walk

_FEW_BRANCHES = 16  # more are united in subqueries before the next join
_MOST_BRANCHES = 5_000
_MOST_STARTS = 1_000  # of one variable


class Unfolding(Protocol):
    """What a join needs of `unfolding.Unfolder`."""

    index: Index
    simplifier: Simplifier

    def solutions(self, pattern: Pattern, demand: Demand, starts: Starts) -> list[Branch]: ...

    def matches(self, triple: Triple, starts: Starts) -> list[Branch]: ...

    def passes(self, branch: Branch, condition: Expression | None) -> Value: ...


def joined(unfolder: Unfolding, pattern: Pattern, demand: Demand, starts: Starts) -> list[Branch]:
    """Return the solutions of triple patterns, paths and other patterns, joined and filtered."""
    parts, tests, starts = _with_values_as_tests(*_flattened(pattern, demand.duplicates), starts)
    paths = [path for part in parts if isinstance(part, BGP) for path in part.paths]
    waiting = [part for part in parts if not (isinstance(part, BGP) and part.paths)]
    read = frozenset(name for test in tests for name in read_by(test))
    asked = replace(demand, variables=demand.variables | read | _shared(parts))
    nodes = {name for part in waiting for name in part.variables if is_node(name, part)}
    done: list[Pattern] = []
    branches, due = [UNIT], list(tests)
    while branches and (waiting or paths):
        known, bound = {**starts, **starts_of(branches)}, Join(tuple(done)).certain
        if waiting:
            waiting.remove(part := _next(unfolder.index, waiting, bound, known))
            found = _of_part(unfolder, part, asked, known)
        else:
            paths.remove(path := max(paths, key=lambda one: _known_ends(one, bound)))
            part = BGP(paths=(path,))
            found = _of_path(unfolder, path, Around(branches, bound, nodes & bound), tests)
            is_in_graph = not nullable(path.path) or not nodes.isdisjoint(part.variables)
            nodes |= {*part.variables} if is_in_graph else set()
        done.append(part)
        branches = _product(branches, found)
        # A test must wait for each part that may bind one of its variables.
        later = Join((*waiting, BGP(paths=tuple(paths)))).variables
        unsettled = set(later) - Join(tuple(done)).certain
        ready = [test for test in due if unsettled.isdisjoint(read_by(test))]
        due = [test for test in due if test not in ready]
        branches = _filtered(unfolder, branches, ready)
        branches = unfolder.simplifier.simplified(branches, duplicates=demand.duplicates)
    return _filtered(unfolder, branches, due)


def starts_of(branches: Sequence[Branch]) -> dict[Term, set[str]]:
    """Return how the terms begin of each variable that all the branches bind in every row."""
    names = branches[0].bindings if branches else ()
    return {
        name: {start_of(branch.bindings[name][0].term) for branch in branches}
        for name in names
        if all(branch.certain(name) for branch in branches)
    }


def _flattened(pattern: Pattern, duplicates: bool) -> tuple[list[Pattern], list[Expression]]:
    """Return the parts of a join, and the tests of its filter.

    Where `duplicates` matter, a basic graph pattern stays whole, since it must be made a set.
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
    parts: list[Pattern], tests: list[Expression], starts: Starts
) -> tuple[list[Pattern], list[Expression], Starts]:
    """Turn each VALUES that only restricts the other parts into a test, which becomes IN."""
    others = [part for part in parts if not isinstance(part, Values)]
    bound, narrowed = Join(tuple(others)).certain, dict(starts)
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
    """Return a part that shares a variable with those before, and has the fewest statements."""

    def statements(part: Pattern) -> int:
        triples = (
            triple for node in walk(part) if isinstance(node, BGP) for triple in node.triples
        )
        return sum(len(index.matching(triple, starts)) for triple in triples)

    linked = [part for part in parts if any(name in bound for name in part.variables)] or parts
    return min(linked, key=statements) if linked[1:] else linked[0]


def _known_ends(path: Path, bound: Collection[Term]) -> int:
    return sum(end in bound or not is_variable(end) for end in (path.subject, path.object))


def _of_part(unfolder: Unfolding, part: Pattern, demand: Demand, starts: Starts) -> list[Branch]:
    if isinstance(part, BGP):
        return unfolder.matches(part.triples[0], starts)
    return unfolder.solutions(part, demand, starts)


def _of_path(
    unfolder: Unfolding, path: Path, around: Around, tests: Sequence[Expression]
) -> list[Branch]:
    def test_on(name: Term) -> Callable[[Binding], Value] | None:
        own = conjunction(test for test in tests if read_by(test) == {name})
        if own is None:
            return None
        return lambda binding: unfolder.passes(Branch(Rows(), {name: binding}), own)

    def edges(pattern: Pattern, names: Collection[Term]) -> list[Branch]:
        return unfolder.solutions(pattern, Demand(frozenset(names)), {})

    return unfolder.simplifier.distinct(repeated(path, around, edges, test_on))


def _product(left: list[Branch], right: list[Branch]) -> list[Branch]:
    def pairs() -> Iterator[Branch]:
        return filter(None, (paired(one, other) for one in left for other in right))

    if left[1:] and right[1:] and len(list(islice(pairs(), _FEW_BRANCHES + 1))) > _FEW_BRANCHES:
        left, right = _by_forms(left), _by_forms(right)
    if len(found := list(islice(pairs(), _MOST_BRANCHES + 1))) > _MOST_BRANCHES:
        raise Unsupported("so many combinations of triples maps")
    return found


def _by_forms(branches: Sequence[Branch]) -> list[Branch]:
    """Unite the branches whose terms have the same forms, so that each join is made once."""
    groups: dict[object, list[Branch]] = {}
    for branch in branches:
        forms = ((name, form_of(t)) for name, cases in branch.bindings.items() for _, t in cases)
        groups.setdefault(frozenset(forms), []).append(branch)
    return [united(group) if group[1:] else group[0] for group in groups.values()]


def _filtered(unfolder: Unfolding, branches: list[Branch], tests: list[Expression]) -> list[Branch]:
    passing = (one.where(unfolder.passes(one, conjunction(tests))) for one in branches)
    return [one for one in passing if not one.is_empty] if tests else branches
