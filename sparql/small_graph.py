"""A few triples in an Oxigraph store in memory, which answers in less time than an engine opens."""

import re
from collections.abc import Collection, Iterable
from itertools import chain, islice

import pyoxigraph as ox

from sparql.algebra import BGP, Group, Join, LeftJoin, Pattern, Project, Values
from sparql.portable import is_portable
from sparql.printer import Printer
from sparql.terms import Row, Term, Triple, is_blank, is_iri, is_literal
from sparql.trees import own_terms, walk

MOST = 8_000  # triples, and solutions of any join
_LARGEST = 300  # operators and terms of a pattern, on each of which Oxigraph may recurse
_LONG_NUMBER = re.compile(r'"[+-]?[0-9.]{18,}"\^\^')


class Unfit(Exception):
    """The graph or a join is too large, or Oxigraph might not answer as the specification does."""


class SmallGraph:
    def __init__(self, triples: Collection[Triple]) -> None:
        self.triples: set[Triple] = set()
        self.terms: set[Term] = set()
        self._store = ox.Store()
        self.add(triples)

    def add(self, triples: Collection[Triple]) -> bool:
        """Whether any was new."""
        if len(triples) > MOST or len(self.triples) > MOST:
            raise Unfit
        new = sorted(set(triples) - self.triples)
        if not all(is_iri(s) and is_iri(p) for s, p, _ in new):
            raise Unfit
        _check_terms(o for _, _, o in new)
        _load(self._store, new)
        self.triples.update(new)
        self.terms.update(*new)
        return bool(new)

    def solutions(self, pattern: Pattern) -> list[Row]:
        """The rows of a pattern that `suits` it, with a cell for each of its variables."""
        if _is_large(pattern):
            raise Unfit
        nodes = list(walk(pattern))
        _check_terms(chain(*map(own_terms, nodes)))
        for node in reversed(nodes[1:]):  # so that no statement runs for long
            if isinstance(node, BGP | Join | LeftJoin):
                self._first(node)
        return [tuple([None if t is None else str(t) for t in row]) for row in self._first(pattern)]

    def _first(self, pattern: Pattern) -> list[tuple[object, ...]]:
        printer = Printer([pattern, Project(pattern, pattern.variables)], {}, {})
        group = "\n".join(printer.group(pattern))
        names = " ".join(map(printer.term, pattern.variables))
        try:
            found = self._store.query(f"SELECT {names or '*'} {{ {group} }}")
        except SyntaxError:  # a literal in the place of a predicate
            raise Unfit from None
        assert isinstance(found, ox.QuerySolutions)
        rows = [tuple(row)[: len(pattern.variables)] for row in islice(found, MOST + 1)]
        if len(rows) > MOST:
            raise Unfit
        return rows


def suits(pattern: Pattern) -> bool:
    """Of the aggregates only COUNT does, since stores spell computed numbers in their own ways."""
    groups = (node for node in walk(pattern) if isinstance(node, Group))
    only_counts = all(each.function == "COUNT" for group in groups for each in group.aggregations)
    return only_counts and not _is_large(pattern) and is_portable(pattern, any_values=True)


def _is_large(pattern: Pattern) -> bool:
    return sum(1 + len(own_terms(n)) for n in walk(pattern) if not isinstance(n, Values)) > _LARGEST


def _check_terms(terms: Iterable[Term]) -> None:
    """The store respells some literals, relabels blank nodes, and compares no very long number."""
    own = set(terms)
    if any(map(is_blank, own)) or any(map(_LONG_NUMBER.match, own)):
        raise Unfit
    if literals := set(filter(is_literal, own)):
        _load(store := ox.Store(), [("<a:>", "<a:>", literal) for literal in literals])
        if {str(quad.object) for quad in store} != literals:
            raise Unfit


def _load(store: ox.Store, triples: list[Triple]) -> None:
    try:
        store.load("".join([f"{s} {p} {o} .\n" for s, p, o in triples]), ox.RdfFormat.N_TRIPLES)
    except SyntaxError:
        raise Unfit from None
