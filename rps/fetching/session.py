"""What one query has fetched from one endpoint.

Triples with no blank node are fetched as they are needed. Those with one all come from a single
reply, since a label means nothing outside it; that reply is replaced whenever the query turns out
to need more of them.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, product
from operator import itemgetter
from typing import TypeAlias, cast

from rps.fetching.index import Fact, Index, bound_places
from rps.fetching.literals import Respellings, is_typed
from rps.fetching.tabling import Call, Tests
from rps.logic.rules import ANY_TRIPLE, Relation
from rps.sources.endpoint import COUNT_LIMIT, Remote
from sparql.client import BATCH, values
from sparql.errors import EndpointError
from sparql.results import Table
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

Pattern: TypeAlias = tuple[Term | None, ...]
# Runs in a thread, and returns what to do with its result.
Task: TypeAlias = Callable[[], Callable[[], None]]

NAMES = ("?s", "?p", "?o")
_HOPS_BEFORE_A_PATH = 3
_MAX_RENEWALS = 3
_VERY_LARGE = 100_000  # triples


def relation_of(pattern: Pattern) -> Relation:
    _, predicate, object = pattern
    if predicate == TYPE and object is not None:
        return object, 1
    return ANY_TRIPLE if predicate is None else (predicate, 2)


class Session:
    """With `most`, a request brings no more rows than that, and blank nodes are of no use."""

    def __init__(self, remote: Remote, most: int | None = None) -> None:
        self.remote = remote
        self.respellings = Respellings()
        self.is_cut = False
        self._most = most
        self.ground = Index()
        self.blank = Index()
        self.sizes: dict[Relation, int] = {}
        self._done: set[tuple[Pattern, Tests]] = set()
        self._keys: Counter[Term | None] = Counter()
        # Hops so far, and where they led.
        self._trails: dict[tuple[Term | None, int], tuple[int, set[Term]]] = {}
        self._predicates: set[Term | None] = set()
        # Patterns that are known to match a triple with a blank node.
        self._anchors: set[Pattern] = set()
        self._covered: tuple[set[Pattern], set[Term | None] | None] = (set(), None)
        self._renewals = 0

    def matching(self, pattern: Pattern) -> list[Fact]:
        s, p, o = pattern
        own = s, p, o and self.respellings.own(o)
        rows = self.ground.matching(own) + self.blank.matching(own)
        return [(*row[:2], o) for row in rows] if o and own[2] != o else rows

    def triples(self) -> Iterator[Fact]:
        rows, asked = chain(self.ground.rows, self.blank.rows), self.respellings.asked
        if not self.respellings:
            return rows
        return ((s, p, spelling) for s, p, o in rows for spelling in asked(o))

    def must_probe(self, calls: Sequence[Call]) -> set[Relation]:
        """The properties of unknown size that the calls name.

        A class that no rule names is not worth a probe.
        """
        return {
            relation_of((None, name, None)) for name in {call.pattern[1] for call in calls}
        } - self.sizes.keys()

    def probe(self, calls: Sequence[Call]) -> None:
        self.sizes |= self.remote.sizes(sorted(self.must_probe(calls)))

    def lacking(self, patterns: Sequence[Pattern], limit: int) -> int:
        """How many triples the patterns yet to be fetched match, each counted up to the limit."""
        wanted = {relation_of(pattern) for pattern in patterns if (pattern, ()) not in self._done}
        sizes = self.remote.sizes(sorted(wanted))
        large = sorted(relation for relation, size in sizes.items() if size >= COUNT_LIMIT)
        return sum((sizes | self.remote.sizes(large, limit)).values())

    def tasks(self, calls: Sequence[Call]) -> Iterator[Task]:
        """The requests that the calls need, batched by predicate and by which ends are known."""
        batches: dict[tuple[Term | None, tuple[int, ...], Tests], dict[Pattern, None]] = {}
        due = {(pattern, tests) for _, pattern, tests in calls}
        for _, pattern, tests in calls:
            self._predicates.add(pattern[1])
            if self._worth_asking(pattern, tests, due):
                batches.setdefault((pattern[1], bound_places(pattern), tests), {})[pattern] = None
        for (predicate, places, tests), patterns in batches.items():
            self._keys[predicate] += len(patterns)
            size = self.sizes[relation_of((None, predicate, None))]
            is_many = self._keys[predicate] > max(BATCH, size // 2) and not self._most
            if size < COUNT_LIMIT and is_many and not any(is_typed(p[2]) for p in patterns):
                yield partial(self._fetch, [(None, predicate, None)], ())
                continue
            listed = list(patterns)
            if (
                not (tests or self._most)
                and predicate
                and places in ((0, 1), (1, 2))
                and self._follows_a_trail(predicate, places[0] * 2, listed)
            ):
                yield partial(self._fetch_path, listed)
                continue
            for start in range(0, len(listed), BATCH):
                yield partial(self._fetch, listed[start : start + BATCH], tests)

    def renew_blanks(self) -> bool:
        """Fetch the triples with blank nodes anew if more are needed; return whether it did."""
        anchors, predicates = self._covered
        if predicates is None:
            covered = self._anchors <= anchors
        else:
            covered = None in predicates or self._predicates <= predicates
        if covered or not self._anchors:
            return False
        self._renewals += 1
        few = len(self._anchors) <= BATCH and self._renewals <= _MAX_RENEWALS and predicates is None
        with self.remote.named():
            anchored = all(s or (o and p != TYPE) for s, p, o in self._anchors)
            near = self._near_anchors() if few and anchored else None
            self.blank = Index(self._all_blank() if near is None else near)
        self._covered = set(self._anchors), set(self._predicates) if near is None else None
        return True

    def _worth_asking(
        self, pattern: Pattern, tests: Tests, due: set[tuple[Pattern, Tests]]
    ) -> bool:
        s, p, o = pattern
        is_no_triple = (s and is_literal(s)) or (p and not is_iri(p))
        if is_no_triple or any(term and is_blank(term) for term in pattern):
            return False
        if (
            not self.sizes[relation_of((None, p, None))]
            or self.sizes.get(relation_of(pattern)) == 0
        ):
            return False
        if (pattern, tests) not in self._done and self.respellings.is_in_doubt(o):
            return True
        wider = set(product(product((s, None), (p, None), (o, None)), ((), tests)))
        is_covered = not is_typed(o) and not due.isdisjoint(wider - {(pattern, tests)})
        return not is_covered and self._done.isdisjoint(wider)

    def _follows_a_trail(self, predicate: Term, end: int, patterns: list[Pattern]) -> bool:
        hops, reached = self._trails.get((predicate, end), (0, set()))
        hops = hops + 1 if any(pattern[end] in reached for pattern in patterns) else 0
        self._trails[predicate, end] = hops, set()
        return hops >= _HOPS_BEFORE_A_PATH and self.remote.takes_paths and len(patterns) <= BATCH

    def _fetch(self, patterns: list[Pattern], tests: Tests) -> Callable[[], None]:
        first, client = patterns[0], self.remote.client
        keyed = [i for i in bound_places(first) if i != 1]
        terms = (NAMES[0], first[1] or NAMES[1], NAMES[2])
        names = tuple(name for name in terms if name in NAMES)
        text = " ".join(terms) + filters(NAMES, tests)

        def ask(clause: str) -> Table:
            return client.select(
                names, f"{clause} {text}", joinable=False, estimate=estimate, most=self._most
            ).project(names)

        estimate = self._estimate(patterns)
        with self.remote.named():
            rows = client.select_for(
                [NAMES[i] for i in keyed], [[p[i] or "" for i in keyed] for p in patterns], ask
            )
            triples = _triples(rows if first[1] is None else [(s, first[1], o) for s, o in rows])
        return partial(self._keep, triples, patterns, tests)

    def _estimate(self, patterns: list[Pattern]) -> int:
        """One row for each key; with no key, the probe's count. Announces a very large one."""
        s, p, o = patterns[0]
        if s or (o and p != TYPE) or self._most:
            return len(patterns)
        relations = [relation_of(pattern) for pattern in patterns]
        sizes = {relation: self.sizes.get(relation, 1) for relation in relations}
        large = [relation for relation in relations if sizes[relation] >= COUNT_LIMIT]
        sizes |= self.remote.sizes(large, _VERY_LARGE)
        for pattern, relation in zip(patterns, relations, strict=True):
            if sizes[relation] >= _VERY_LARGE:
                shown = " ".join(term or name for term, name in zip(pattern, NAMES, strict=True))
                self.remote.announce(
                    f"is asked for {shown}, which over {_VERY_LARGE:,} triples match; a constant or"
                    " a LIMIT in the query may spare that"
                )
        return sum(sizes.values())

    def _fetch_path(self, patterns: list[Pattern]) -> Callable[[], None]:
        """Everything further along the same predicate, in one request.

        Where that is refused, one hop.
        """
        predicate, end = patterns[0][1], bound_places(patterns[0])[0] * 2
        starts = [pattern[end] or "" for pattern in patterns]
        walk = f"?a {predicate}* ?s" if end == 0 else f"?o {predicate}* ?a"
        one_hop = self._fetch(patterns, ())
        try:
            text = f"{values(['?a'], [[start] for start in starts])} {walk} . ?s {predicate} ?o"
            rows = (
                self.remote.client.select(("?s", "?o"), text, joinable=False, attempts=1)
                .project(("?s", "?o"))
                .rows
            )
            triples = _triples([(s, predicate, o) for s, o in rows])
        except EndpointError:
            self.remote.takes_paths = False
            return one_hop

        def keep() -> None:
            one_hop()
            named = [triple for triple in triples if not is_blank(triple[end])]
            self._keep(named, [(s, p, None) if end == 0 else (None, p, o) for s, p, o in named], ())

        return keep

    def _keep(self, triples: list[Triple], patterns: list[Pattern], tests: Tests) -> None:
        self._done.update((pattern, tests) for pattern in patterns)
        self.is_cut |= self._most is not None and len(triples) >= self._most
        subjects, objects = (list(map(itemgetter(end), triples)) for end in (0, 2))
        self.respellings.learn([p[2] for p in patterns], objects if has_literal(objects) else ())
        if not self._most and has_blank(chain(subjects, objects)):
            blanks = set(filter(is_blank, chain(subjects, objects)))
            self._anchors.update(
                tuple([term if key else None for term, key in zip(t, patterns[0], strict=True)])
                for t in triples
                if not blanks.isdisjoint(t)
            )
            triples = [triple for triple in triples if blanks.isdisjoint(triple)]
        self.ground.add(triples)
        for (predicate, end), (_, reached) in self._trails.items():
            if patterns and patterns[0][1] in (predicate, None):
                reached.update(triple[2 - end] for triple in triples if triple[1] == predicate)

    def _near_anchors(self) -> list[Triple] | None:
        """The triples of the blank nodes next to the anchors; None if they lead to others."""
        starts = [
            f"{{ {s or '?b'} {p or '?q'} {o or '?b'} }}"
            for s, p, o in sorted(self._anchors, key=str)
        ]
        around = "{ ?b ?p ?o } UNION { ?s ?p ?b }"
        names = ("?b", *NAMES)
        try:
            table = self.remote.client.select(
                names, f"{{ {' UNION '.join(starts)} FILTER isBlank(?b) }} {around}", attempts=1
            )
        except EndpointError as error:
            if error.status is None:
                raise
            return None
        rows = table.project(names).rows
        triples = _triples([(s or b, p, o or b) for b, s, p, o in rows])
        centres = {row[0] for row in rows}
        blanks = filter(is_blank, chain(*triples))
        return triples if all(blank in centres for blank in blanks) else None

    def _all_blank(self) -> list[Triple]:
        held = sorted(p for p in self._predicates if p and self.sizes.get((p, 2)))
        listed = "" if None in self._predicates else values(["?p"], [[name] for name in held])
        table = self.remote.client.select(
            NAMES, f"{listed} ?s ?p ?o FILTER (isBlank(?s) || isBlank(?o))"
        )
        return _triples(table.project(NAMES).rows)


def filters(names: Sequence[Term], tests: Tests) -> str:
    return "".join(
        f" FILTER (!isLiteral({names[i]}) || {test.replace('?_', names[i], 1)})"
        for i, test in tests
    )


def _triples(rows: list[Row]) -> list[Triple]:
    if not all(map(all, rows)):
        raise EndpointError("it left a variable of a triple pattern unbound")
    return cast(list[Triple], rows)
