"""Runs the SERVICE clauses of a user's query, and replaces each clause by the rows it returns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rps.base.log import Log
from rps.base.options import Options
from rps.errors import InputError, PeerError
from rps.sources.endpoints.endpoint import EndpointSource
from rps.sources.endpoints.labels import cut_before_labels, labelled, labelling
from rps.sources.endpoints.store import RemoteStore
from rps.sources.endpoints.tags import Tags
from rps.sources.source import Source
from sparql.algebra import (
    BGP,
    UNIT,
    Distinct,
    Extend,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Service,
    Values,
    join,
    union,
)
from sparql.client import Select, without_escapes
from sparql.errors import EndpointError
from sparql.printer import Printer
from sparql.terms import Row, Term, iri_text, is_iri, is_variable
from sparql.transport import Endpoint
from sparql.trees import map_children, map_exists, mentioned, operands, walk, with_operands

Solve = Callable[[Pattern], list[Row]]

_FEATURES = "http://wikiba.se/ontology#", "http://www.bigdata.com/"


@dataclass(frozen=True)
class Caller:
    """The context for sending a query's SERVICE clauses: the sources, options, log and deadline."""

    sources: Sequence[Source]
    options: Options
    log: Log
    deadline: float  # on the monotonic clock
    unbound: frozenset[Term] = frozenset()  # the variables that the query reads and nothing binds

    @property
    def endpoints(self) -> list[EndpointSource]:
        return [source for source in self.sources if isinstance(source, EndpointSource)]


def with_services_called(caller: Caller, pattern: Pattern, solve: Solve) -> Pattern:
    """Run each SERVICE clause in `pattern`, and replace it by a VALUES block of its rows.

    `solve` evaluates another part of the query when a clause needs its rows, as for the ?x of
    `SERVICE ?x`.
    """
    nodes = list(walk(pattern))
    bound = {name for n in nodes if isinstance(n, BGP | Values | Service) for name in n.variables}
    bound.update(node.variable for node in nodes if isinstance(node, Extend))
    caller = replace(caller, unbound=frozenset(mentioned(pattern) - bound))
    return _called(caller, cut_before_labels(pattern, caller.unbound, solve), solve)


def _called(caller: Caller, pattern: Pattern, solve: Solve, before: Pattern = UNIT) -> Pattern:
    """Replace each SERVICE clause by its rows.

    `before` is the pattern to the left of the clauses, which may bind the ?x of `SERVICE ?x`.
    """
    if isinstance(pattern, Service):
        if peer := _host(caller.endpoints, pattern):
            return _call(caller, pattern, peer)
        if not is_variable(pattern.endpoint):
            return _call(caller, pattern)
        named = [row[0] for row in solve(Distinct(Project(before, (pattern.endpoint,))))]
        if not all(name and is_iri(name) for name in named):
            raise InputError(f"bind {pattern.endpoint} to IRIs before its SERVICE clause")
        calls = ((name, _call(caller, replace(pattern, endpoint=name or ""))) for name in named)
        return union(join([Values((pattern.endpoint,), ((name,),)), rows]) for name, rows in calls)
    if not isinstance(pattern, Join | LeftJoin | Minus):
        return map_children(pattern, lambda child: _called(caller, child, solve, before))
    done: list[Pattern] = []
    if found := labelling(pattern):
        rest, clause = _called(caller, found[0], solve, before), found[1]
        host = _host(caller.endpoints, clause)
        send = partial(_call, caller, host=host, is_wrapped=True)
        return labelled(rest, clause, caller.unbound, solve, send)
    for part in operands(pattern):
        done.append(_called(caller, part, solve, join([before, *done])))
    called = with_operands(pattern, done)
    return map_exists(called, lambda tested: _called(caller, tested, solve, join(done)))


def _host(peers: list[EndpointSource], service: Service) -> EndpointSource | None:
    """Return the peer that offers this SERVICE as a built-in feature, or None.

    An example is Wikidata's `SERVICE wikibase:label`. A peer declares such IRIs in its `services`
    setting. An undeclared Wikibase or Blazegraph service goes to the only peer, or to the only one
    with "wiki" in its URL. Raise InputError if there is no single such peer.
    """
    name = iri_text(service.endpoint) if is_iri(service.endpoint) else ""
    listed = [peer for peer in peers if name in peer.peer.services]
    if listed or not name.startswith(_FEATURES):
        return next(iter(listed), None)
    hosts = [r for r in peers if "wiki" in (r.peer.endpoint or "") or len(peers) == 1]
    if len(hosts) != 1:
        raise InputError(f"SERVICE <{name}>: list it under 'services' of the peer that has it")
    return hosts[0]


def _peer_at(peers: list[EndpointSource], url: str) -> EndpointSource | None:
    """Return the peer whose endpoint is at `url`, or None.

    `url` may include the query parameters that select the peer's graphs, or leave them out.
    """
    for peer in peers:
        if url in (peer.store.client.endpoint.service_url, peer.peer.endpoint):
            return peer
    return None


def _call(
    caller: Caller, service: Service, host: EndpointSource | None = None, is_wrapped: bool = False
) -> Values:
    """Run a SERVICE clause remotely, and return its rows as a VALUES block.

    Usually the clause's body is sent to the clause's URL. If that is a peer's URL, the peer's
    graphs, credentials and time-out apply.

    A built-in service, such as `wikibase:label`, is run by the peer `host`, which is sent the whole
    `SERVICE <iri> { ... }`. With `is_wrapped`, the body already contains that clause, so only the
    body is sent.
    """
    url = iri_text(service.endpoint)
    peer = host or _peer_at(caller.endpoints, url)
    inner = [node for node in walk(service.body) if isinstance(node, Service)]
    reaches_further = bool(inner) and not is_wrapped
    if caller.options.only_peers and (peer is None or reaches_further):
        raise InputError(
            f"SERVICE <{url}>: here SERVICE reaches the system's peers alone, and nothing through"
            " them"
        )
    name = f"peer '{peer.name}'" if peer else f"SERVICE <{url}>"

    def warn(problem: str, example: str) -> None:
        caller.log.warn(f"{name} {problem}. One is {example}")

    try:
        if not host and not re.match(r"https?://", url):
            raise EndpointError("it is no http or https URL")
        store = peer.store if peer else RemoteStore(Endpoint(url))
        store.client.limit, store.client.transport.via = caller.deadline, caller.log.relay.via
        sent = Tags(store).in_stored_cases(service if host and not is_wrapped else service.body)
        printer = Printer([sent], {}, {})
        text = without_escapes("\n".join(printer.group(sent)))
        table = store.select(Select((), text, distinct=False), warn)
    except EndpointError as error:
        if not (service.silent or caller.options.allow_partial):
            raise PeerError(f"{name}: {error}") from None
        caller.log.warn(f"left out {name}: {error}")
        return Values((), ((),) if service.silent else ())
    names = {printer.term(name): name for name in service.body.variables}
    table = table.project(tuple(name for name in table.variables if name in names))
    return Values(tuple(names[name] for name in table.variables), tuple(table.rows))
