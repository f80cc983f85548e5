"""Rewrites a pattern so that it avoids the forms that Virtuoso 7.2 answers wrongly."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise

from automata.regex import Alt, Repeat, Seq, Symbol, nonempty, nullable, seq, star
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Filter,
    Path,
    Pattern,
    Project,
    Service,
    Slice,
    filtered,
    join,
    union,
)
from sparql.errors import Inexpressible
from sparql.paths import PropertyPath, show_path, step
from sparql.terms import Term, hidden, is_variable
from sparql.trees import bottom_up

_NO_LIMIT = 2**31 - 1  # cuts nothing, but keeps Virtuoso from moving a join into the subquery
_numbers = count()


class Unbounded(Inexpressible):
    """Raised for a path that may be of any length, where no bound on its steps is given."""


def for_virtuoso(pattern: Pattern, steps: int | None) -> Pattern:
    """Return the pattern with each path as a union of triple patterns.

    A `*` or `+` is unrolled up to `steps` times, unless Virtuoso evaluates that path correctly. If
    unrolling is needed and `steps` is None, raise Unbounded.
    """

    def plain(node: Pattern) -> Pattern:
        if isinstance(node, Service):
            return replace(node, body=for_virtuoso(node.body, steps))
        if not isinstance(node, BGP):
            return node
        loops = [_triple(*triple) for triple in node.triples if triple[0] == triple[2]]
        others = BGP(tuple(triple for triple in node.triples if triple[0] != triple[2]))
        return join([others, *loops, *(_path(*path, steps) for path in node.paths)])

    return bottom_up(pattern, plain)


def _path(start: Term, path: PropertyPath, end: Term, steps: int | None) -> Pattern:
    """Return a pattern for Virtuoso that matches what the path does, from `start` to `end`."""
    if followed := _followed(start, path, end):
        return followed
    if nullable(path):
        raise Inexpressible(
            f"Virtuoso misses matches of {show_path(path, str)}, which may have no step; use + for"
            " *, or `rps query`"
        )
    if isinstance(path, Symbol):
        edge = path.value
        start, end = (end, start) if edge.backward else (start, end)
        verb = edge.predicate or _fresh()
        tests = [Call("!=", (verb, other)) for other in edge.excluded or ()]
        return filtered(_triple(start, verb, end), tests)
    if isinstance(path, Alt):
        return union(_path(start, part, end, steps) for part in path.parts)
    if isinstance(path, Seq):
        return union(_chain(start, parts, end, steps) for parts in _solid(path.parts))
    if steps is None:
        raise Unbounded(
            f"Virtuoso fails on {show_path(path, str)}, or misses matches; give the peers, so that"
            " it can be written out as far as their data needs, or use `rps query`"
        )
    once = nonempty(path.body)
    found = union(_chain(start, (once,) * n, end, steps) for n in range(1, steps + 1))
    ends = tuple(dict.fromkeys(filter(is_variable, (start, end))))
    return Distinct(Project(found, ends)) if ends else found


def _followed(start: Term, path: PropertyPath, end: Term) -> Pattern | None:
    """Rewrite `p*` or `p+` with one constant end into the only form that Virtuoso gets right.

    Returns None for any other path. Virtuoso misses matches of `p+` on a cycle, of a backward step,
    and where a join binds the other end.
    """
    if not (isinstance(path, Repeat) and path.many and isinstance(path.body, Symbol)):
        return None
    if is_variable(start) == is_variable(end) or not (edge := path.body.value).predicate:
        return None
    start, end = (end, start) if edge.backward else (start, end)
    name = start if is_variable(start) else end
    near = name if path.optional else _fresh()
    walk = Path(
        near if start == name else start, star(step(edge.predicate)), near if end == name else end
    )
    reached = Slice(Distinct(Project(BGP(paths=(walk,)), (near,))), 0, _NO_LIMIT)
    if path.optional:
        return reached
    last = (name, edge.predicate, near) if name == start else (near, edge.predicate, name)
    return Distinct(Project(join([reached, BGP((last,))]), (name,)))


def _solid(parts: tuple[PropertyPath, ...]) -> Iterator[tuple[PropertyPath, ...]]:
    """Yield the variants of the path sequence `parts` in which no part can have length 0.

    A part that may be empty is either left out or made non-empty: `a/b*` gives `a` and `a/b+`.
    """
    if not parts:
        yield ()
        return
    for rest in _solid(parts[1:]):
        if nullable(parts[0]):
            yield rest
        if parts[0] != seq():
            yield nonempty(parts[0]), *rest


def _chain(start: Term, parts: tuple[PropertyPath, ...], end: Term, steps: int | None) -> Pattern:
    """Return a pattern that follows the paths `parts` one after another, from `start` to `end`.

    For example, `?s :a/:b ?o` becomes `?s :a ?new . ?new :b ?o`.
    """
    stops = pairwise([start, *(_fresh() for _ in parts[1:]), end])
    return join(_path(a, part, b, steps) for part, (a, b) in zip(parts, stops, strict=True))


def _triple(subject: Term, verb: Term, object: Term) -> Pattern:
    """Return a triple pattern, with `?x :p ?x` written as `?x :p ?y FILTER sameTerm(?x, ?y)`.

    When it joins `?x :p ?x` with other patterns, Virtuoso may overlook that the subject and the
    object must be the same.
    """
    if subject != object or not is_variable(subject):
        return BGP(((subject, verb, object),))
    other = _fresh()
    return Filter(BGP(((subject, verb, other),)), Call("SAMETERM", (subject, other)))


def _fresh() -> Term:
    return hidden(f"stop{next(_numbers)}")
