"""What one query has fetched from one live source.

Triples with no blank node are fetched as they are needed. Triples with a blank node all come from a
single reply, since a label means nothing outside its reply. That reply is replaced whenever the
query turns out to need more such triples.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, product
from operator import itemgetter
from typing import TypeAlias, cast

from automata.regex import Repeat
from rps.base.log import Log
from rps.fetching.index import Fact, Index, bound_places
from rps.fetching.literals import Respellings
from rps.fetching.tabling import Call, Tests
from rps.logic.rules import ANY_TRIPLE, Relation
from rps.sources.source import COUNT_LIMIT, Connection, Lookup
from sparql import algebra
from sparql.algebra import BGP, Join, Path, Values, filtered, union
from sparql.datatypes import is_typed
from sparql.paths import step
from sparql.portable import TESTED
from sparql.terms import (
    TYPE,
    Row,
    Term,
    Triple,
    has_blank,
    has_literal,
    is_blank,
    is_iri,
    is_literal,
)
from sparql.trees import map_leaves

TriplePattern: TypeAlias = tuple[Term | None, ...]
# Runs in a thread. The function that it returns stores the reply, and runs in the main thread.
Request: TypeAlias = Callable[[], Callable[[], None]]

NAMES = ("?s", "?p", "?o")
BATCH = 200  # keys of one request
_HOPS_BEFORE_A_PATH = 3
_MAX_RENEWALS = 3
_VERY_LARGE = 100_000  # triples


def relation_of(pattern: TriplePattern) -> Relation:
    """Return the class or property whose triples the pattern matches, or `ANY_TRIPLE`."""
    _, predicate, object = pattern
    if predicate == TYPE and object is not None:
        return object, 1
    return ANY_TRIPLE if predicate is None else (predicate, 2)


class Session:
    """A cache of the triples that one query has fetched from one endpoint or database.

    With `row_limit`, each request returns at most that many rows. The triples are then only a
    sample, and blank nodes from different replies cannot be joined.
    """

    def __init__(self, connection: Connection, log: Log, row_limit: int | None = None) -> None:
        self.connection = connection
        self._log = log
        self.respellings = Respellings()
        self.is_cut = False
        self._row_limit = row_limit
        self.ground = Index()
        self.blank = Index()
        self.sizes: dict[Relation, int] = {}
        self._done: set[tuple[TriplePattern, Tests]] = set()
        self._keys: Counter[Term | None] = Counter()
        # By predicate and bound position: the consecutive hops so far, and the terms last reached.
        self._trails: dict[tuple[Term | None, int], tuple[int, set[Term]]] = {}
        self._predicates: set[Term | None] = set()
        # Patterns that are known to match a triple with a blank node.
        self._anchors: set[TriplePattern] = set()
        # The anchors that `blank` was fetched for, and any predicates that it covers fully.
        self._covered: tuple[set[TriplePattern], set[Term | None] | None] = (set(), None)
        self._renewals = 0

    def matching(self, pattern: TriplePattern) -> list[Fact]:
        """Return the fetched triples that match a pattern, in which None matches any term.

        Literals are written as they were asked for (2.50), even if the source returned 2.5.
        """
        s, p, o = pattern
        own = s, p, o and self.respellings.own(o)
        rows = self.ground.matching(own) + self.blank.matching(own)
        if o is None and self.respellings:
            return list(self._as_asked(rows))
        return [(*row[:2], o) for row in rows] if o and own[2] != o else rows

    def triples(self) -> Iterable[Fact]:
        """Return all the fetched triples, with each literal in the lexical form that was requested.

        For example, if a request for 2.50 returned 2.5, the triple has 2.50.
        """
        return self._as_asked(chain(self.ground.rows, self.blank.rows))

    def add(self, triples: list[Fact]) -> None:
        """Cache triples taken from a join that the source ran. They must have no blank nodes."""
        self.ground.add(triples)
        self.respellings.learn(triple[2] for triple in triples)

    def must_probe(self, calls: Sequence[Call]) -> set[Relation]:
        """Return the properties of the lookups `calls` whose triples have yet to be counted.

        `?x a :C` counts as rdf:type. A count for the class alone is not worth a request, if no rule
        mentions the class.
        """
        return {
            relation_of((None, name, None)) for name in {call.pattern[1] for call in calls}
        } - self.sizes.keys()

    def probe(self, calls: Sequence[Call]) -> None:
        """Ask the source how many triples each property in the lookups `calls` has, if unknown."""
        self.sizes |= self.connection.estimate(sorted(self.must_probe(calls)))

    def has_all(self, predicate: Term | None) -> bool:
        """Return whether all the triples of a property have been fetched."""
        return not self._done.isdisjoint(((None, p, None), ()) for p in (predicate, None))

    def lacking(self, patterns: Sequence[TriplePattern], limit: int) -> int:
        """Return how many more triples would have to be fetched to cover all of `patterns`.

        This is an estimate: for each pattern not fetched yet, the source counts the triples of its
        whole class or property, up to `limit`.
        """
        wanted = {relation_of(pattern) for pattern in patterns if (pattern, ()) not in self._done}
        sizes = self.connection.estimate(sorted(wanted))
        large = sorted(relation for relation, size in sizes.items() if size >= COUNT_LIMIT)
        return sum((sizes | self.connection.estimate(large, limit)).values())

    def requests(self, calls: Sequence[Call]) -> Iterator[Request]:
        """Yield the requests to send for the triple lookups `calls`, each as a function to call.

        Lookups are batched if they have the same predicate and filters, and constants in the same
        positions.
        """
        batches: dict[tuple[Term | None, tuple[int, ...], Tests], dict[TriplePattern, None]] = {}
        due = {(pattern, tests) for _, pattern, tests in calls}
        for _, pattern, tests in calls:
            self._predicates.add(pattern[1])
            if self._worth_asking(pattern, tests, due):
                batches.setdefault((pattern[1], bound_places(pattern), tests), {})[pattern] = None
        for (predicate, places, tests), patterns in batches.items():
            self._keys[predicate] += len(patterns)
            size = self.sizes[relation_of((None, predicate, None))]
            is_many = self._keys[predicate] > max(BATCH, size // 2) and not self._row_limit
            if size < COUNT_LIMIT and is_many and not any(is_typed(p[2]) for p in patterns):
                yield partial(self._fetch, [(None, predicate, None)], ())
                continue
            listed = list(patterns)
            if (
                not (tests or self._row_limit)
                and predicate
                and places in ((0, 1), (1, 2))
                and self._follows_a_trail(predicate, places[0] * 2, listed)
            ):
                yield partial(self._fetch_path, listed)
                continue
            for start in range(0, len(listed), BATCH):
                yield partial(self._fetch, listed[start : start + BATCH], tests)

    def renew_blanks(self) -> bool:
        """Bring the cached triples with blank nodes up to date. Return whether that took a request.

        A blank node's label is valid only within one reply. So when the query needs more such
        triples, all of them are fetched again in a single reply.
        """
        anchors, predicates = self._covered
        if predicates is None:
            covered = self._anchors <= anchors
        else:
            covered = None in predicates or self._predicates <= predicates
        if covered or not self._anchors:
            return False
        self._renewals += 1
        few = len(self._anchors) <= BATCH and self._renewals <= _MAX_RENEWALS and predicates is None
        anchored = all(s or (o and p != TYPE) for s, p, o in self._anchors)
        near = self._near_anchors() if few and anchored else None
        self.blank = Index(self._all_blank() if near is None else near)
        self.respellings.learn(triple[2] for triple in self.blank.rows)
        self._covered = set(self._anchors), set(self._predicates) if near is None else None
        return True

    def _as_asked(self, triples: Iterable[Fact]) -> Iterable[Fact]:
        if not self.respellings:
            return triples
        return ((s, p, form) for s, p, o in triples for form in self.respellings.asked(o))

    def _worth_asking(
        self, pattern: TriplePattern, tests: Tests, due: set[tuple[TriplePattern, Tests]]
    ) -> bool:
        """Return whether a request for `pattern`, with the FILTERs `tests`, may bring new triples.

        For example, `:a :p ?o` brings nothing new once `?s :p ?o` has been requested. `due` has the
        requests that are about to be sent, which count as requested too.
        """
        s, p, o = pattern
        is_no_triple = (s and is_literal(s)) or (p and not is_iri(p))
        if is_no_triple or any(term and is_blank(term) for term in pattern):
            return False
        if (
            not self.sizes[relation_of((None, p, None))]
            or self.sizes.get(relation_of(pattern)) == 0
        ):
            return False
        if (pattern, tests) not in self._done and self.respellings.lookalikes(o):
            return True
        wider = set(product(product((s, None), (p, None), (o, None)), ((), tests)))
        is_covered = not is_typed(o) and not due.isdisjoint(wider - {(pattern, tests)})
        return not is_covered and self._done.isdisjoint(wider)

    def _follows_a_trail(self, predicate: Term, end: int, patterns: list[TriplePattern]) -> bool:
        """Return whether the recent requests are following a chain of `predicate`, hop by hop.

        One request with a property path is then cheaper. `end` is 0 if the subject is given, and 2
        if the object is.
        """
        hops, reached = self._trails.get((predicate, end), (0, set()))
        hops = hops + 1 if any(pattern[end] in reached for pattern in patterns) else 0
        self._trails[predicate, end] = hops, set()
        return hops >= _HOPS_BEFORE_A_PATH and len(patterns) <= BATCH

    def _fetch(self, patterns: list[TriplePattern], tests: Tests) -> Callable[[], None]:
        """Fetch the triples that match any of `patterns` and pass the FILTERs `tests`.

        The patterns must have the same predicate, and constants in the same positions. Return a
        function that caches the reply, for the main thread to call.
        """
        verb, keyed = patterns[0][1], [i for i in bound_places(patterns[0]) if i != 1]
        bgp = BGP(((NAMES[0], verb or NAMES[1], NAMES[2]),))
        keys = tuple(tuple(pattern[i] for i in keyed) for pattern in patterns)
        expected, is_counted = self._estimate(patterns)
        lookup = Lookup(
            filtered(bgp, conditions(NAMES, tests)),
            bgp.variables,
            Values(tuple(NAMES[i] for i in keyed), keys),
            self._row_limit,
            expected,
            counted=expected if is_counted and not tests else None,
        )
        rows = self.connection.look_up(lookup)
        triples = _triples(rows if verb is None else [(s, verb, o) for s, o in rows])
        asked = {o for _, _, o in patterns if o and is_typed(o)}
        returned = {o for _, _, o in triples if is_typed(o)} if asked else ()
        pairs = self.connection.respelled(asked, returned) if returned else []
        return partial(self._keep, triples, patterns, tests, pairs)

    def _estimate(self, patterns: list[TriplePattern]) -> tuple[int, bool]:
        """Return the number of rows to expect for `patterns`, and whether it is an exact count.

        Assume one row for a pattern with a constant subject, or with a constant object that is not
        a class. Tell the user if a pattern will cause a very large download.
        """
        s, p, o = patterns[0]
        if s or (o and p != TYPE) or self._row_limit:
            return len(patterns), False
        relations = [relation_of(pattern) for pattern in patterns]
        sizes = {relation: self.sizes.get(relation, 1) for relation in relations}
        large = [relation for relation in relations if sizes[relation] >= COUNT_LIMIT]
        sizes |= self.connection.estimate(large, _VERY_LARGE)
        for pattern, relation in zip(patterns, relations, strict=True):
            if sizes[relation] >= _VERY_LARGE:
                shown = " ".join(term or name for term, name in zip(pattern, NAMES, strict=True))
                self._log.announce(
                    f"peer '{self.connection.name}' is asked for {shown}, which over"
                    f" {_VERY_LARGE:,} triples match; a constant or a LIMIT in the query may spare"
                    " that"
                )
        is_counted = all(r in self.sizes and sizes[r] < _VERY_LARGE for r in relations)
        return sum(sizes.values()), is_counted

    def _fetch_path(self, patterns: list[TriplePattern]) -> Callable[[], None]:
        """Fetch the triples that match `patterns`, and all further hops along the same property.

        For `:a :p ?o`, this also asks for `:a :p* ?s . ?s :p ?o`. If the source refuses that, only
        the first hop is fetched. Return a function that caches the replies.
        """
        predicate, end = patterns[0][1] or "", bound_places(patterns[0])[0] * 2
        repeated = Repeat(step(predicate), True, True)
        walk = Path("?a", repeated, "?s") if end == 0 else Path("?o", repeated, "?a")
        further = Join((BGP(paths=(walk,)), BGP((("?s", predicate, "?o"),))))
        starts = Values(("?a",), tuple((pattern[end],) for pattern in patterns))
        one_hop = self._fetch(patterns, ())
        if (rows := self.connection.try_look_up(Lookup(further, ("?s", "?o"), starts))) is None:
            return one_hop

        def keep() -> None:
            one_hop()
            triples = _triples([(s, predicate, o) for s, o in rows])
            named = [triple for triple in triples if not is_blank(triple[end])]
            self._keep(named, [(s, p, None) if end == 0 else (None, p, o) for s, p, o in named], ())

        return keep

    def _keep(
        self,
        triples: list[Triple],
        patterns: list[TriplePattern],
        tests: Tests,
        pairs: Sequence[tuple[Term, Term]] = (),
    ) -> None:
        """Cache the `triples` that the source returned for `patterns` with the FILTERs `tests`.

        Triples with blank nodes are set aside: only their patterns are recorded, so that
        `renew_blanks` can fetch them all again in one reply. `pairs` lists the literals that came
        back in another lexical form, as (requested, returned), such as (2.50, 2.5).
        """
        self._done.update((pattern, tests) for pattern in patterns)
        self.is_cut |= self._row_limit is not None and len(triples) >= self._row_limit
        subjects, objects = (list(map(itemgetter(end), triples)) for end in (0, 2))
        self.respellings.learn(objects if has_literal(objects) else (), pairs)
        if not self._row_limit and has_blank(chain(subjects, objects)):
            blanks = set(filter(is_blank, chain(subjects, objects)))
            keys = {term: key for key, term in pairs}
            matched = ((s, p, keys.get(o, o)) for s, p, o in triples if s in blanks or o in blanks)
            self._anchors.update(
                tuple([term if key else None for term, key in zip(t, patterns[0], strict=True)])
                for t in matched
            )
            triples = [triple for triple in triples if blanks.isdisjoint(triple)]
        self.ground.add(triples)
        for (predicate, end), (_, reached) in self._trails.items():
            if patterns and patterns[0][1] in (predicate, None):
                reached.update(triple[2 - end] for triple in triples if triple[1] == predicate)

    def _near_anchors(self) -> list[Triple] | None:
        """Fetch, in one request, every triple about the blank nodes that earlier requests found.

        Return None if the source refuses, or if the reply is incomplete because it leads on to
        further blank nodes.
        """
        anchors = sorted(self._anchors, key=str)
        starts = union(BGP(((s or "?b", p or "?q", o or "?b"),)) for s, p, o in anchors)
        around = union([BGP((("?b", "?p", "?o"),)), BGP((("?s", "?p", "?b"),))])
        pattern = Join((filtered(starts, [_is_blank("?b")]), around))
        rows = self.connection.try_look_up(Lookup(pattern, ("?b", *NAMES), joins_blanks=True))
        if rows is None:
            return None
        triples = _triples([(s or b, p, o or b) for b, s, p, o in rows])
        centres = {row[0] for row in rows}
        blanks = filter(is_blank, chain(*triples))
        return triples if all(blank in centres for blank in blanks) else None

    def _all_blank(self) -> list[Triple]:
        """Fetch, in one request, all triples that have a blank node and a requested property.

        A property counts if any lookup of this query has used it.
        """
        held = sorted((p,) for p in self._predicates if p and self.sizes.get((p, 2)))
        listed = [] if None in self._predicates else [Values(("?p",), tuple(held))]
        has_blank_end = algebra.Call("||", (_is_blank("?s"), _is_blank("?o")))
        pattern = filtered(algebra.join([*listed, BGP((NAMES,))]), [has_blank_end])
        return _triples(self.connection.look_up(Lookup(pattern, NAMES, joins_blanks=True)))


def conditions(names: Sequence[Term], tests: Tests) -> Iterator[algebra.Call]:
    """Yield FILTER conditions that apply `tests` to the literals that a triple pattern matches.

    `names` has the pattern's three variables, and each test comes with the position that it checks.
    For example, "greater than 5" at position 2 gives `!isLiteral(?o) || ?o > 5`.
    """
    for position, test in tests:
        name = names[position]
        is_node = algebra.Call("!", (algebra.Call("ISLITERAL", (name,)),))
        yield algebra.Call("||", (is_node, _about(test, name)))


def _about(test: algebra.Call, name: Term) -> algebra.Expression:
    return map_leaves(test, lambda leaf: name if leaf == TESTED else leaf)


def _is_blank(name: Term) -> algebra.Call:
    return algebra.Call("ISBLANK", (name,))


def _triples(rows: list[Row]) -> list[Triple]:
    return cast(list[Triple], rows)
