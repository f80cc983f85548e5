"""A SPARQL endpoint as a source."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

from rps.base.log import Log
from rps.base.options import Peer
from rps.engine.inputs import Input
from rps.errors import NotRewritable, PeerError
from rps.logic.rules import ANY_TRIPLE, Relation
from rps.sources.endpoints import exact, lookups, virtuoso
from rps.sources.endpoints.access import endpoint_of
from rps.sources.endpoints.probes import Probes
from rps.sources.endpoints.respelling import respelled
from rps.sources.endpoints.store import RemoteStore
from rps.sources.endpoints.tags import Tags, comparing_literals
from rps.sources.endpoints.traffic import traffic
from rps.sources.source import COUNT_LIMIT, Contents, Lookup
from sparql.algebra import BGP, Pattern, Values
from sparql.client import ATTEMPTS, Select
from sparql.errors import EndpointError
from sparql.results import Table
from sparql.terms import Row, Term, Triple, iri_text, is_iri, is_literal, literal, split_literal
from sparql.trees import walk

_SAMPLE = 100_000  # triples that are read to find some of a peer's vocabulary


@dataclass(frozen=True, eq=False)
class EndpointSource:
    """A peer that is a SPARQL endpoint. Its HTTP connections and cached counts outlast a call."""

    peer: Peer
    refresh: bool  # ignore the probes that are cached on disk

    @property
    def name(self) -> str:
        return self.peer.name

    @property
    def location(self) -> str:
        return (self.peer.endpoint or "").partition("?")[0]

    @property
    def identity(self) -> Hashable:
        peer = self.peer
        user = peer.wrapper.user if peer.wrapper else None
        return peer.endpoint, peer.graphs, peer.username_env, peer.token_env, user

    @property
    def inputs(self) -> Sequence[Input]:
        return ()

    @cached_property
    def store(self) -> RemoteStore:
        return RemoteStore(endpoint_of(self.peer))

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.peer, self.store.client, self.refresh)

    def version(self) -> None:
        return None

    def close(self) -> None:
        """Do nothing: the HTTP connections close when they are idle."""

    def connect(
        self, log: Log, deadline: float, graphs: Sequence[str] | None = None
    ) -> "EndpointConnection | None":
        """Open a connection for one call, or return None if the peer has none of the `graphs`.

        `graphs` are the IRIs in the query's FROM, or None without FROM. If the peer is declared
        with a list of graphs, only those can be chosen.
        """
        if graphs is None:
            return EndpointConnection(self, log, deadline)
        if not (chosen := [graph for graph in graphs if graph in (self.peer.graphs or graphs)]):
            return None
        peer = replace(self.peer, graph=chosen, void=None, void_complete=False)
        return replace(self, peer=peer).connect(log, deadline)


class EndpointConnection:
    """A connection to a SPARQL endpoint for one API call. See `Connection` for its methods."""

    prefers_pushdown = False

    def __init__(self, source: EndpointSource, log: Log, deadline: float) -> None:
        self.name, self.graphs = source.name, source.peer.graphs
        self._source, self._store, self._log = source, source.store, log
        self._client, self._tags = source.store.client, Tags(source.store)
        self.service = self._client.endpoint.service_url
        self._warnings: dict[str, str] = {}  # by problem
        self._forms: dict[Term, list[Term]] = {}
        source.probes.forget_zeros()
        self._client.log, self._client.limit = [], deadline
        self._client.transport.via = log.relay.via
        pause = f"peer '{self.name}' asks for a pause of"
        self._client.transport.pause.announce = lambda time: log.announce(f"{pause} {time:.0f} s")

    @property
    def warnings(self) -> Sequence[str]:
        return list(self._warnings.values())

    def state(self) -> None:
        return None

    def estimate(
        self, relations: Iterable[Relation], limit: int = COUNT_LIMIT
    ) -> dict[Relation, int]:
        with self._named():
            counts = self._source.probes.count([(relation, None) for relation in relations], limit)
        return {relation: size for (relation, _), size in counts.items()}

    def contents(self, relations: Iterable[Relation]) -> Contents:
        held = [relation for relation, size in self.estimate(relations).items() if size]
        places = [(r, i) for r in held for i in ((0, 2) if r == ANY_TRIPLE else range(r[1]))]
        with self._named():
            blanks = self._source.probes.count(places)
        return {r: {i for i in range(r[1]) if blanks.get((r, i))} for r in held}

    def size(self) -> int:
        with self._named():
            return self._client.count("?s ?p ?o")

    def vocabulary(self, *, some: bool = False) -> set[Relation]:
        if some and self._source.peer.void_complete:
            return self._source.probes.listed
        found = set()
        for arity, pattern in enumerate(("?s a ?t", "?s ?t ?o"), 1):
            text = f"{{ SELECT ?t {{ {pattern} }} LIMIT {_SAMPLE} }}" if some else pattern
            with self._named():
                rows = self._select(Select(["?t"], text)).rows
            found |= {(name, arity) for (name,) in rows if name and is_iri(name)}
        return found

    def literal_forms(self, predicates: Sequence[Term]) -> set[Term]:
        names, tags = ("?type", "?tag"), "BIND (DATATYPE(?o) AS ?type) BIND (LANG(?o) AS ?tag)"
        for verb in (verb for verb in predicates if verb not in self._forms):
            with self._named():
                table = self._select(Select(names, f"?s {verb} ?o FILTER isLiteral(?o) {tags}"))
            forms = (_form(*row) for row in table.project(names).rows)
            self._forms[verb] = [form for form in forms if form]
        return {form for verb in predicates for form in self._forms[verb]}

    def accepts(self, pattern: Pattern) -> bool:
        return exact.accepts(self._store, pattern)

    def select(self, pattern: Pattern) -> Values | None:
        with self._named():
            return exact.select(self._store, self._tags, pattern, self._warn)

    def stream(self, pattern: Pattern) -> None:
        """Return None: an endpoint cannot stream, since its whole reply must be checked first."""

    def as_sql(self, pattern: Pattern) -> str:
        raise NotRewritable(f"peer '{self.name}' is an endpoint, which runs no SQL")

    def can_join(self, triples: Sequence[Triple]) -> bool:
        """Return whether the endpoint can be trusted to join these triple patterns itself.

        The endpoint may miss matches in three cases. A pattern has a literal, whose lexical form
        the store may change. A pattern repeats a term, which Virtuoso may overlook. Or the joined
        values have one language tag in both upper and lower case.
        """
        has_literal = any(is_literal(term) for triple in triples for term in triple)
        if has_literal or virtuoso.overlooks_a_repeat(triples):
            return False
        with self._named():
            return not self._tags.are_mixed(comparing_literals(BGP(tuple(triples))))

    def respelled(
        self, asked: Collection[Term], returned: Collection[Term]
    ) -> list[tuple[Term, Term]]:
        with self._named():
            return respelled(self._store, asked, returned)

    def look_up(self, lookup: Lookup) -> list[Row]:
        with self._named():
            return self._rows(lookup, ATTEMPTS)

    def try_look_up(self, lookup: Lookup) -> list[Row] | None:
        """Send a request once, and return its rows, or None if the endpoint refuses it.

        After a failure on a property path, the endpoint is sent no more paths.
        """
        has_path = any(isinstance(node, BGP) and node.paths for node in walk(lookup.pattern))
        if has_path and not self._store.takes_paths:
            return None
        with self._named():
            try:
                return self._rows(lookup, attempts=1)
            except EndpointError as error:
                if has_path:
                    self._store.takes_paths = False
                elif error.status is None:
                    raise
        return None

    def close(self) -> None:
        self._client.transport.pause.announce = lambda _: None

    def run_as_written(self, query: str) -> list[Row]:
        return self._store.read(self._client.as_written(query), self._warn).rows

    def report(self) -> None:
        self._log.step(*traffic(self.name, self._client.log))
        with suppress(PeerError):
            if self._source.probes.found_nothing and not self.estimate([ANY_TRIPLE], 1)[ANY_TRIPLE]:
                self._log.note(
                    f"peer '{self.name}' has no triple in its default graph; name the graphs to"
                    " read with its key 'graph'"
                )

    def _rows(self, lookup: Lookup, attempts: int) -> list[Row]:
        return lookups.rows_of(self._store, self._tags, lookup, attempts, self._warn)

    def _select(self, query: Select) -> Table:
        return self._store.select(query, self._warn)

    def _warn(self, problem: str, example: str) -> None:
        """Warn of a problem once, with its first example."""
        if problem not in self._warnings:
            warning = f"peer '{self.name}' {problem}. One is {example}"
            self._log.warn(self._warnings.setdefault(problem, warning))

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Turn an EndpointError in the block into a PeerError that names the peer."""
        try:
            yield
        except EndpointError as error:
            raise PeerError(f"peer '{self.name}' <{self._source.location}>: {error}") from None


def _form(datatype: Term | None, tag: Term | None) -> Term | None:
    """Return an empty literal that stands for all literals with this language tag or datatype.

    That is `""@tag` if there is a tag, else `""^^datatype`. Return None for an ill-formed tag.
    """
    if language := split_literal(tag or '""')[0]:
        with suppress(ValueError):
            return literal("", language=language)
        return None
    return literal("", iri_text(datatype) if datatype else None)
