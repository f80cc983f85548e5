"""Finds out which classes and properties an endpoint has, and remembers that for a while."""

import hashlib
import json
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from rps.base.options import Peer
from rps.errors import RpsError
from rps.formats.output import replacing
from rps.formats.text import cache_folder
from rps.formats.void import read_void
from rps.logic.rules import Relation, as_triple, generic
from rps.sources.source import COUNT_LIMIT
from sparql.client import NO_COUNT, Client, Select
from sparql.errors import EndpointError
from sparql.parallel import side_by_side
from sparql.routes import PARALLEL
from sparql.terms import TYPE, is_blank, is_iri, split_literal
from sparql.transport import TOO_LONG

LIFETIME = 300  # seconds for which it is remembered that a peer has something
_PROBES_PER_REQUEST = 40

Probe: TypeAlias = tuple[Relation, int | None]  # with a position, it asks for a blank node there


class Probes:
    """A cache of how many triples an endpoint has for each class and property.

    Counts above zero are cached on disk as well.
    """

    def __init__(self, peer: Peer, client: Client, refresh: bool) -> None:
        self._client = client
        self._listed = read_void(Path(peer.void), COUNT_LIMIT) if peer.void else {}
        self._lists_all = peer.void_complete
        identity = repr((client.endpoint.service_url, peer.username_env, peer.token_env))
        self._file = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"
        self._known: dict[str, tuple[float, int]] = {} if refresh else self._load()

    @property
    def listed(self) -> set[Relation]:
        """Return the classes and properties that the peer's VoID file lists."""
        return {(name, arity) for arity, sizes in self._listed.items() for name in sizes}

    @property
    def found_nothing(self) -> bool:
        """Return whether there are counts, and all are zero: the endpoint has nothing asked for."""
        return bool(self._known) and not any(size for _, size in self._known.values())

    def forget_zeros(self) -> None:
        """Drop the cached counts that are zero, since the endpoint may have gained such triples."""
        self._known = {text: entry for text, entry in self._known.items() if entry[1]}

    def count(self, probes: Iterable[Probe], limit: int = COUNT_LIMIT) -> dict[Probe, int]:
        """Return how many triples the endpoint has for each class or property, up to `limit`.

        The probe `(relation, None)` asks for that count. The probe `(relation, 0)` instead asks
        whether any of those triples has a blank node as its subject, and gives 1 or 0. `(relation,
        1)` asks the same of the object. Cached results cost no request.
        """
        found, patterns = {}, {}
        for probe in dict.fromkeys(probes):
            (name, arity), position = probe
            triple = as_triple(generic((name, arity)))
            is_whole = position is None and name != TYPE and limit == COUNT_LIMIT
            listed = self._listed.get(arity) if is_whole else None
            if triple is None or is_blank(name) or (arity == 2 and not is_iri(name)):
                found[probe] = 0
            elif listed and (listed.get(name) or self._lists_all):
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
        tasks = [partial(self._ask, missing[i : i + _PROBES_PER_REQUEST], now) for i in starts]
        with side_by_side(tasks, PARALLEL) as futures:
            for future in futures:
                future.result()
        if any(self._known[text][1] for text in missing):
            self._save(now)
        return found | {probe: self._known[text][1] for probe, text in patterns.items()}

    def _ask(self, patterns: list[str], now: float) -> None:
        """Ask the endpoint for each pattern's number of matches, and cache the counts.

        All go in one request. If that is rejected or its reply is unusable, each half is retried.
        """
        try:
            counts = zip(patterns, self._counts(patterns), strict=True)
            self._known.update({pattern: (now, count) for pattern, count in counts})
            return
        except EndpointError as error:
            if len(patterns) < 2 or error.status not in (400, *TOO_LONG):
                raise
        except ValueError:
            if len(patterns) < 2:
                raise EndpointError(NO_COUNT) from None
        self._ask(patterns[: len(patterns) // 2], now)
        self._ask(patterns[len(patterns) // 2 :], now)

    def _counts(self, patterns: list[str]) -> list[int]:
        """Count the matches of each pattern. The reply is one row, so no row limit can cut it."""
        names = tuple(f"?n{i}" for i in range(len(patterns)))
        # A union, since a join of this many subqueries keeps Virtuoso's planner busy for minutes.
        each = (
            f"{{ SELECT (COUNT(*) AS ?c{i}) {{ SELECT * {{ {text} }} }}"
            for i, text in enumerate(patterns)
        )
        columns = " ".join(f"(MAX(COALESCE(?c{i}, 0)) AS {name})" for i, name in enumerate(names))
        counts = f"SELECT {columns} {{ {' UNION '.join(each)} }}"
        query = Select(names, counts, distinct=False, estimate=1, counted=1)
        (row,) = self._client.select(query).project(names).rows
        return [int(split_literal(count or '""')[0]) for count in row]

    def _load(self) -> dict[str, tuple[float, int]]:
        """Return the counts in the cache file, each with its time; {} if it cannot be read."""
        with suppress(OSError, ValueError, TypeError, AttributeError):
            return {
                text: (float(at), int(size))
                for text, (at, size) in json.loads(self._file.read_text()).items()
                if size
            }
        return {}

    def _save(self, now: float) -> None:
        """Write the counts to the cache file, except those that are zero or have expired."""
        kept = {text: (at, n) for text, (at, n) in self._known.items() if now - at < LIFETIME and n}
        with suppress(OSError, RpsError):  # without a cache, the next run probes again
            self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(self._file) as draft:
                draft.write_text(json.dumps(kept))
