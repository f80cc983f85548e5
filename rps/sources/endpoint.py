"""An endpoint peer: its client, and what it is known to hold."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from rps.base.options import Peer
from rps.errors import PeerError, RpsError
from rps.formats.output import replacing
from rps.formats.text import cache_folder
from rps.formats.void import read_void
from rps.logic.rules import ANY_TRIPLE, Relation, as_triple, generic
from rps.sources.access import endpoint_of
from sparql.client import NO_COUNT, Client
from sparql.errors import EndpointError
from sparql.parallel import side_by_side
from sparql.terms import TYPE, Term, iri_text, is_blank, is_iri, literal, split_literal
from sparql.transport import PARALLEL

if TYPE_CHECKING:
    from rps.rewriting.profile import Contents

LIFETIME = 300  # seconds for which it is remembered that a peer has something
_TOO_LONG = (400, 413, 414, 431)  # how servers refuse a request for its size
COUNT_LIMIT = 10_000  # a probe counts no further
_PROBES_PER_REQUEST = 40
_SAMPLE = 100_000  # triples that are read to find a peer's vocabulary

Probe: TypeAlias = tuple[Relation, int | None]  # with a position, it asks for a blank node there


class Remote:
    def __init__(self, peer: Peer, refresh: bool) -> None:
        self.peer = peer
        self.endpoint = endpoint_of(peer)
        self.client = Client(self.endpoint)
        self.takes_paths = True
        self.announce: Callable[[str], None] = lambda _: None  # tells the user at once
        self._forms: dict[Term, list[Term]] = {}
        self._refresh = refresh
        self._listed = read_void(Path(peer.void), COUNT_LIMIT) if peer.void else {}
        identity = repr((self.endpoint.service_url, peer.username_env, peer.token_env))
        self._file = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"
        self._known: dict[str, tuple[float, int]] = {} if refresh else self._load()

    @property
    def is_empty(self) -> bool:
        """Asked only if it had nothing that this task probed for."""
        if not self._known or any(size for _, size in self._known.values()):
            return False
        with suppress(PeerError):
            return not self.sizes([ANY_TRIPLE], 1)[ANY_TRIPLE]
        return False

    def reading(self, graphs: Sequence[str]) -> "Remote":
        """The same endpoint, with those graphs as its default graph."""
        return Remote(
            replace(self.peer, graph=graphs, void=None, void_complete=False), self._refresh
        )

    def begin(self, limit: float, announce: Callable[[str], None]) -> None:
        """Start a task, whose requests stop at `limit`. What the peer lacked, it may now have."""
        self.client.log, self.client.limit, self._forms = [], limit, {}
        self._known = {text: entry for text, entry in self._known.items() if entry[1]}
        self.announce = lambda text: announce(f"peer '{self.peer.name}' {text}")
        self.client.transport.on_pause = lambda s: self.announce(f"asks for a pause of {s:.0f} s")

    @contextmanager
    def named(self) -> Iterator[None]:
        """Puts the peer's name on a failure."""
        try:
            yield
        except EndpointError as error:
            raise PeerError(
                f"peer '{self.peer.name}' <{self.endpoint.url.partition('?')[0]}>: {error}"
            ) from None

    def sizes(self, relations: Iterable[Relation], limit: int = COUNT_LIMIT) -> dict[Relation, int]:
        """The number of facts of each relation, counted up to the limit."""
        return {
            probe[0]: size
            for probe, size in self._probe([(r, None) for r in relations], limit).items()
        }

    def contents(self, relations: Iterable[Relation]) -> "Contents":
        """The relations that it has, with the positions of their blank nodes."""
        held = [relation for relation, size in self.sizes(relations).items() if size]
        blanks = self._probe(
            [(r, i) for r in held for i in ((0, 2) if r == ANY_TRIPLE else range(r[1]))]
        )
        return {
            relation: {i for i in range(relation[1]) if blanks.get((relation, i))}
            for relation in held
        }

    def matching(self, terms: Sequence[Term], pattern: str) -> set[Term]:
        """Those of the terms for which a pattern about ?t has a match."""
        with self.named():
            rows = self.client.select_for(
                ["?t"],
                [[term] for term in terms],
                lambda clause: self.client.select(
                    ["?t"], f"{clause} FILTER EXISTS {{ {pattern} }}"
                ),
            )
        return {row[0] for row in rows if row[0]}

    def forms(self, predicates: Sequence[Term]) -> set[Term]:
        """A literal for each datatype and language among their objects."""
        for verb in (verb for verb in predicates if verb not in self._forms):
            tags = "BIND (DATATYPE(?o) AS ?type) BIND (LANG(?o) AS ?tag)"
            with self.named():
                pattern = f"?s {verb} ?o FILTER isLiteral(?o) {tags}"
                table = self.client.select(("?type", "?tag"), pattern)
            self._forms[verb] = [_form(*row) for row in table.project(("?type", "?tag")).rows]
        return {form for verb in predicates for form in self._forms[verb]}

    def vocabulary(self, *, some: bool = False) -> set[Relation]:
        """Its classes and properties; with `some`, those of a part that is cheap to read."""
        form = f"{{{{ SELECT ?t {{{{ {{}} }}}} LIMIT {_SAMPLE} }}}}" if some else "{}"
        with self.named():
            patterns = map(form.format, ("?s a ?t", "?s ?t ?o"))
            found = [self.client.select(["?t"], pattern).rows for pattern in patterns]
        return {
            (name, arity)
            for arity, rows in enumerate(found, 1)
            for (name,) in rows
            if name and is_iri(name)
        }

    def _probe(self, probes: list[Probe], limit: int = COUNT_LIMIT) -> dict[Probe, int]:
        found, patterns = {}, {}
        for probe in dict.fromkeys(probes):
            (name, arity), position = probe
            triple = as_triple(generic((name, arity)))
            is_whole = position is None and name != TYPE and limit == COUNT_LIMIT
            listed = self._listed.get(arity) if is_whole else None
            if triple is None or is_blank(name) or (arity == 2 and not is_iri(name)):
                found[probe] = 0
            elif listed and (listed.get(name) or self.peer.void_complete):
                found[probe] = listed.get(name, 0)
            elif position is None:
                patterns[probe] = f"{' '.join(triple)} }} LIMIT {limit}"
            else:
                patterns[probe] = f"{' '.join(triple)} FILTER isBlank(?{position}) }} LIMIT 1"
        now = time.time()
        missing = [
            text
            for text in patterns.values()
            if not 0 <= now - self._known.get(text, (0, 0))[0] < LIFETIME
        ]
        starts = range(0, len(missing), _PROBES_PER_REQUEST)
        tasks = [partial(self._count, missing[i : i + _PROBES_PER_REQUEST], now) for i in starts]
        with side_by_side(tasks, PARALLEL) as futures:
            for future in futures:
                future.result()
        if any(self._known[text][1] for text in missing):
            self._save(now)
        return found | {probe: self._known[text][1] for probe, text in patterns.items()}

    def _count(self, patterns: list[str], now: float) -> None:
        """One row with a column for each pattern, which no row cap can cut."""
        names = [f"?n{i}" for i in range(len(patterns))]
        # A union, since a join of this many subqueries keeps Virtuoso's planner busy for minutes.
        each = (
            f"{{ SELECT (COUNT(*) AS ?c{i}) {{ SELECT * {{ {text} }} }}"
            for i, text in enumerate(patterns)
        )
        columns = " ".join(f"(MAX(COALESCE(?c{i}, 0)) AS {name})" for i, name in enumerate(names))
        counts = f"SELECT {columns} {{ {' UNION '.join(each)} }}"
        with self.named():
            try:
                (row,) = (
                    self.client.select(names, counts, distinct=False, estimate=1)
                    .project(tuple(names))
                    .rows
                )
                self._known.update(
                    {
                        p: (now, int(split_literal(n or '""')[0]))
                        for p, n in zip(patterns, row, strict=True)
                    }
                )
            except (EndpointError, ValueError) as error:
                may_halve = len(patterns) > 1
                if isinstance(error, EndpointError) and not (
                    may_halve and error.status in _TOO_LONG
                ):
                    raise
                if len(patterns) < 2:
                    raise EndpointError(NO_COUNT) from None
                self._count(patterns[: len(patterns) // 2], now)
                self._count(patterns[len(patterns) // 2 :], now)

    def _load(self) -> dict[str, tuple[float, int]]:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            return {
                text: (float(at), int(size))
                for text, (at, size) in json.loads(self._file.read_text()).items()
                if size
            }
        return {}

    def _save(self, now: float) -> None:
        kept = {text: (at, n) for text, (at, n) in self._known.items() if now - at < LIFETIME and n}
        with suppress(OSError, RpsError):  # without a cache, the next run probes again
            self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(self._file) as draft:
                draft.write_text(json.dumps(kept))


def _form(datatype: Term | None, tag: Term | None) -> Term:
    if language := split_literal(tag or '""')[0]:
        return literal("", language=language)
    return literal("", iri_text(datatype) if datatype else None)
