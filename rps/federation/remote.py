"""An endpoint peer: its client, and what it is known to hold."""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from rps.config import Peer
from rps.errors import InputError, PeerError, RpsError
from rps.formats import rdf
from rps.formats.output import replacing
from rps.logic.rules import ANY_TRIPLE, Relation, as_triple, generic
from rps.rewriting.profile import Contents
from sparql.client import Client
from sparql.errors import EndpointError
from sparql.terms import TYPE, Term, iri_text, is_blank, is_iri, is_literal, literal, split_literal
from sparql.transport import Endpoint, basic

LIFETIME = 300  # seconds for which the result of a probe is kept
_TOO_LONG = (400, 413, 414, 431)  # how servers refuse a request for its size
COUNT_LIMIT = 10_000  # a probe counts no further
_PROBES_PER_REQUEST = 40
_VOID = "http://rdfs.org/ns/void#"

Probe: TypeAlias = tuple[Relation, int | None]  # with a position, it asks for a blank node there


class Remote:
    def __init__(self, peer: Peer, refresh: bool) -> None:
        assert peer.endpoint is not None
        self.peer = peer
        self.endpoint = Endpoint(peer.endpoint, peer.graphs, peer.timeout, _authorization(peer))
        self.client = Client(self.endpoint)
        self.takes_paths = True
        self._refresh = refresh
        self._listed = _read_void(Path(peer.void)) if peer.void else {}
        identity = repr((self.endpoint.service_url, peer.username_env, peer.token_env))
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rdf-peer-system")
        self._file = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"
        self._known: dict[str, tuple[float, int]] = {} if refresh else self._load()

    def reading(self, graphs: Sequence[str]) -> "Remote":
        """The same endpoint, with those graphs as its default graph."""
        return Remote(replace(self.peer, graph=graphs, void=None), self._refresh)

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

    def contents(self, relations: Iterable[Relation]) -> Contents:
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
        """A literal for each datatype and language among their objects. It is kept like a probe."""
        found, now = set[Term](), time.time()
        for verb in predicates:
            key = f"forms of {verb} "
            if not 0 <= now - self._known.get(key, (0, 0))[0] < LIFETIME:
                tags = "BIND (DATATYPE(?o) AS ?type) BIND (LANG(?o) AS ?tag)"
                with self.named():
                    pattern = f"?s {verb} ?o FILTER isLiteral(?o) {tags}"
                    table = self.client.select(("?type", "?tag"), pattern)
                own = [_form(*row) for row in table.project(("?type", "?tag")).rows]
                self._known |= {key + form: (now, 1) for form in ("", *own)}
                self._save(now)
            found.update(text[len(key) :] for text in self._known if text.startswith(key + '"'))
        return found

    def vocabulary(self) -> set[Relation]:
        """All its classes and properties. On a large endpoint that is a heavy question."""
        with self.named():
            found = [
                self.client.select(["?t"], pattern).rows for pattern in ("?s a ?t", "?s ?t ?o")
            ]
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
            elif listed:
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
        for start in range(0, len(missing), _PROBES_PER_REQUEST):
            self._count(missing[start : start + _PROBES_PER_REQUEST], now)
        if missing:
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
                    self.client.select(names, counts, distinct=False).project(tuple(names)).rows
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
                    raise EndpointError(
                        "it answers COUNT with something that is no number"
                    ) from None
                self._count(patterns[: len(patterns) // 2], now)
                self._count(patterns[len(patterns) // 2 :], now)

    def _load(self) -> dict[str, tuple[float, int]]:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            return {
                text: (float(at), int(size))
                for text, (at, size) in json.loads(self._file.read_text()).items()
            }
        return {}

    def _save(self, now: float) -> None:
        self._known = {
            text: entry for text, entry in self._known.items() if now - entry[0] < LIFETIME
        }
        with suppress(OSError, RpsError):  # without a cache, the next run probes again
            self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(self._file) as draft:
                draft.write_text(json.dumps(self._known))


def _form(datatype: Term | None, tag: Term | None) -> Term:
    if language := split_literal(tag or '""')[0]:
        return literal("", language=language)
    return literal("", iri_text(datatype) if datatype else None)


def _authorization(peer: Peer) -> str | None:
    def secret(variable: str) -> str:
        value = os.environ.get(variable, "").strip("\r\n")
        is_odd_token = variable == peer.token_env and not value.isascii()
        if not value or is_odd_token or re.search(r"[\x00-\x1f\x7f]", value):
            problem = "holds a character that no header can carry" if value else "is not set"
            raise InputError(
                f"peer '{peer.name}': the environment variable {variable} {problem}; set it to the"
                " credential"
            )
        return value

    if peer.token_env:
        return f"Bearer {secret(peer.token_env)}"
    if peer.username_env and peer.password_env:
        return basic(secret(peer.username_env), secret(peer.password_env))
    return None


def _read_void(path: Path) -> dict[int, dict[Term, int]]:
    """By arity, the classes and properties of the description's partitions.

    A kind that it does not list is probed.
    """
    with rdf.opened(path) as document:
        triples, _ = rdf.read_graph(document)
    sizes = {
        s: o
        for s, p, o in triples
        if p in (f"<{_VOID}triples>", f"<{_VOID}entities>") and is_literal(o)
    }
    listed: dict[int, dict[Term, int]] = {1: {}, 2: {}}
    for subject, predicate, object in triples:
        if predicate in (f"<{_VOID}class>", f"<{_VOID}property>"):
            stated = split_literal(sizes.get(subject, '""'))[0]
            names = listed[1 if predicate == f"<{_VOID}class>" else 2]
            names[object] = names.get(object, 0) + (
                int(stated) if stated.isdecimal() else COUNT_LIMIT
            )
    if listed[2]:
        listed[2] |= {o: COUNT_LIMIT for _, p, o in triples if p == f"<{_VOID}linkPredicate>"}
    return listed
