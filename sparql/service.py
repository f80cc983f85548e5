"""Splits a query into SERVICE clauses, so that each part goes to the endpoints that can match it.

The query is a `c2rpq.Formula`: joins and unions of *edges*, which are triple or path patterns. A
*site* is an endpoint's URL, or None for the triple store that runs the query.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Protocol, TypeAlias

from automata.regex import Alt, Seq, Symbol, alt, nonempty, nullable, seq, symbols
from sparql.c2rpq import Edge, Formula, Join, Service, Subquery, Test, Union, join, union, variables
from sparql.errors import Inexpressible
from sparql.paths import PropertyPath, show_path, step
from sparql.terms import TYPE, Term, is_variable

Site: TypeAlias = str | None  # an endpoint's URL, or None for the store that runs the query
# A variable, and an endpoint whose blank nodes it may be bound to.
Blanks: TypeAlias = set[tuple[Term, str]]


class Catalogue(Protocol):
    """An index of which predicates, classes and blank nodes each site (endpoint) has."""

    def holders(self, predicate: Term | None, member_of: Term | None = None) -> list[Site]:
        """Return the endpoints that have triples with `predicate`, or with any predicate if None.

        With `member_of`, return the endpoints that have instances of that class.
        """

    def has_blank(self, site: Site, predicate: Term | None, at_object: bool) -> bool:
        """Return whether a triple at the endpoint `site` with `predicate` has a blank subject.

        With `at_object`, test for a blank object instead. If `predicate` is None, any triple
        counts.
        """


def place(
    formulas: Sequence[tuple[Formula, Sequence[Term]]],
    catalogue: Catalogue,
    watch: Callable[[int], None],
) -> list[Formula]:
    """Wrap each triple or path pattern in SERVICE calls to the endpoints that can match it.

    `formulas` has pairs: a tree of joins and unions, and the variables that the rest of the query
    reads from it. Every path must have at least one step. `watch` is called with a count of the
    work done so far, and may raise to stop it. See Dimartino, section 3.5.3.

    Raises Inexpressible if a `*` or `+` path spans several endpoints, or if a blank node would have
    to be matched across two SERVICE calls.
    """
    placer = _Placer(catalogue, watch)
    placed = [placer.place(formula) for formula, _ in formulas]
    seen: Blanks = set()
    for formula, (_, kept) in zip(placed, formulas, strict=True):
        for variable, url in placer.returned_blanks(formula):
            if variable in kept and (variable, url) in seen:
                raise Inexpressible(
                    f"{variable} may be a blank node of <{url}> in two SERVICE calls, whose labels"
                    " cannot be matched"
                )
            seen.add((variable, url))
    return placed


class _Placer:
    """A rewriter that wraps patterns in SERVICE calls to the endpoints that a `Catalogue` names."""

    def __init__(self, catalogue: Catalogue, watch: Callable[[int], None]) -> None:
        self._catalogue = catalogue
        self._watch = watch
        self._steps = count()

    def place(self, formula: Formula) -> Formula:
        """Return the formula with each triple or path pattern inside a SERVICE call."""
        if isinstance(formula, Edge):
            return self._edge(formula)
        if isinstance(formula, Service | Subquery):
            return formula
        parts = [self.place(part) for part in formula.parts]
        if isinstance(formula, Union):
            return _union(parts)
        return self._join(parts, formula.binds, formula.tests)

    def returned_blanks(self, formula: Formula) -> list[tuple[Term, str]]:
        """Return the variables that SERVICE calls in `formula` may bind to blank nodes.

        The list has a (variable, endpoint URL) pair for each such variable of each call, so pairs
        may repeat.
        """
        if isinstance(formula, Service):
            url = formula.url
            return [(name, url) for name in self._blank(formula.body, url)] if url else []
        if isinstance(formula, Edge | Subquery):
            return []
        found = [blank for part in formula.parts for blank in self.returned_blanks(part)]
        if isinstance(formula, Union):
            return found
        parts = formula.parts if found else ()
        others = [(variables(part), set(self.returned_blanks(part))) for part in parts]
        named = {test.terms[0] for test in formula.tests if test.kind == "named"}
        found = [
            b
            for b in found
            if b[0] not in named and all(b in blanks for names, blanks in others if b[0] in names)
        ]
        return found + [
            (name, url) for name, value in formula.binds for source, url in found if source == value
        ]

    def _blank(self, formula: Formula, url: str) -> set[Term]:
        """Return the variables that the formula may bind to a blank node at the endpoint."""
        if isinstance(formula, Edge):
            ends = ((formula.subject, False), (formula.object, True))
            named = [(end, last) for end, last in ends if isinstance(end, str) and is_variable(end)]
            return {end for end, last in named if self._ends_blank(formula.verb, last, url)}
        assert not isinstance(formula, Service | Subquery)
        each = [self._blank(part, url) for part in formula.parts]
        found = {name for names in each for name in names}
        if isinstance(formula, Union):
            return found
        found -= {
            name
            for part, names in zip(formula.parts, each, strict=True)
            for name in variables(part) - names
        }
        found -= {test.terms[0] for test in formula.tests if test.kind == "named"}
        return found | {name for name, value in formula.binds if value in found}

    def _ends_blank(self, verb: PropertyPath | Term, last: bool, url: str) -> bool:
        """Return whether a match of the path `verb` at endpoint `url` may start at a blank node.

        With `last`, return whether it may end at a blank node.
        """
        if isinstance(verb, str):
            return self._catalogue.has_blank(url, None, last)
        if isinstance(verb, Symbol):
            return self._catalogue.has_blank(url, verb.value.predicate, last != verb.value.backward)
        if isinstance(verb, Seq):
            parts = verb.parts[::-1] if last else verb.parts
            solid = next((i for i, part in enumerate(parts) if not nullable(part)), len(parts))
            return any(self._ends_blank(part, last, url) for part in parts[: solid + 1])
        return any(
            self._ends_blank(part, last, url)
            for part in (verb.parts if isinstance(verb, Alt) else [verb.body])
        )

    def _sites(self, path: PropertyPath) -> list[Site]:
        """Return the endpoints that have triples with any predicate of the path."""
        return list(
            dict.fromkeys(
                site for edge in symbols(path) for site in self._catalogue.holders(edge.predicate)
            )
        )

    def _edge(self, edge: Edge) -> Formula:
        """Return the SERVICE calls for one pattern. A path over several endpoints is split."""
        self._watch(next(self._steps))
        path = edge.verb
        if isinstance(path, str):
            return union(Service(site, edge) for site in self._catalogue.holders(None))
        if _classes(edge):
            classes: dict[Site, list[Term]] = {}
            for name in _classes(edge):
                for site in self._catalogue.holders(TYPE, name):
                    classes.setdefault(site, []).append(name)
            return union(
                Service(s, replace(edge, object=tuple(c) if len(c) > 1 else c[0]))
                for s, c in classes.items()
            )
        sites = self._sites(path)
        if isinstance(path, Symbol) or len(sites) < 2:
            return union(Service(site, edge) for site in sites)
        if isinstance(path, Alt):
            groups: dict[object, list[PropertyPath]] = {}
            for part in path.parts:
                groups.setdefault(
                    own[0] if len(own := self._sites(part)) == 1 else part, []
                ).append(part)
            choices = [
                Alt(tuple(parts)) if len(parts) > 1 else parts[0] for parts in groups.values()
            ]
            return _union(self._edge(replace(edge, verb=choice)) for choice in choices)
        if isinstance(path, Seq):
            return self._sequence(edge, path.parts)
        names = " and ".join(f"<{site}>" if site else "the files" for site in sites)
        raise Inexpressible(
            f"the edges of the path {show_path(path, str)} lie on {names}; no SERVICE form"
            " follows it"
        )

    def _sequence(self, edge: Edge, parts: tuple[PropertyPath, ...]) -> Formula:
        """Return the SERVICE calls for a path `p/q/...`, as a join of `p` and the rest."""
        for i, part in enumerate(parts):
            if nullable(part):
                choices = (
                    seq(*parts[:i], *parts[i + 1 :]),
                    Seq((*parts[:i], alt(nonempty(part)), *parts[i + 1 :])),
                )
                return _union(self._edge(replace(edge, verb=choice)) for choice in choices)
        stop = f"?.stop{next(self._steps)}_"
        halves = Edge(edge.subject, parts[0], stop), Edge(stop, seq(*parts[1:]), edge.object)
        return self._join([self._edge(half) for half in halves], (), ())

    def _join(
        self, given: list[Formula], binds: tuple[tuple[Term, Term], ...], tests: tuple[Test, ...]
    ) -> Formula:
        """Join SERVICE calls, and merge the calls to one endpoint that share a variable.

        A join on a blank node works only within one call. So if a union may join another part on a
        blank node, `(A UNION B) C` becomes `(A C) UNION (B C)`, where the calls can be merged.
        """
        self._watch(next(self._steps))
        joined = join(given, binds, tests)
        if not isinstance(joined, Join):
            return joined
        parts = list(joined.parts)
        blanks = [set(self.returned_blanks(part)) for part in parts]
        possible = set(self.returned_blanks(Join(joined.parts, (), joined.tests)))
        for i, part in enumerate(parts):
            shared = {
                b for j, other in enumerate(blanks) if j != i for b in other & blanks[i] & possible
            }
            if shared and isinstance(part, Union):
                return _union(
                    self._join([*parts[:i], one, *parts[i + 1 :]], binds, joined.tests)
                    for one in part.parts
                )
            if shared and isinstance(part, Join):
                raise Inexpressible(
                    f"a join through a blank node of <{min(shared)[1]}> spans two SERVICE calls"
                )
        merged: list[Formula] = []
        for part in parts:
            calls = [other for other in merged if isinstance(other, Service)]
            for other in [call for call in calls if variables(call) & variables(part)]:
                if isinstance(part, Service) and part.url == other.url:
                    merged.remove(other)
                    part = Service(part.url, join([other.body, part.body]))
            merged.append(part)
        if (
            len(merged) == 1
            and isinstance(only := merged[0], Service)
            and not any(t.via for t in joined.tests)
        ):
            return Service(only.url, join([only.body], binds, joined.tests))
        return join(merged, binds, joined.tests)


def holders(edge: Edge, catalogue: Catalogue) -> list[Site]:
    """Return the endpoints that have triples for any step of a triple or path pattern."""
    if isinstance(edge.verb, str):
        return catalogue.holders(None)
    if classes := _classes(edge):
        return [site for name in classes for site in catalogue.holders(TYPE, name)]
    return [site for one in symbols(edge.verb) for site in catalogue.holders(one.predicate)]


def _classes(edge: Edge) -> tuple[Term, ...]:
    """Return the classes of a pattern `?x rdf:type C`, or () for any other pattern."""
    target = (edge.object,) if isinstance(edge.object, str) else edge.object
    return target if edge.verb == step(TYPE) and not is_variable(target[0]) else ()


def _union(parts: Iterable[Formula]) -> Formula:
    """Return the union of the parts, with all SERVICE calls to one endpoint merged."""
    flat = union(parts)
    calls: dict[Site, list[Formula]] = {}
    rest = []
    for part in flat.parts if isinstance(flat, Union) else (flat,):
        if isinstance(part, Service):
            calls.setdefault(part.url, []).append(part.body)
        else:
            rest.append(part)
    return union([*(Service(url, union(bodies)) for url, bodies in calls.items()), *rest])
