"""The SERVICE clauses that a user writes. Each is called first, and its rows take its place."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from rps.errors import InputError, PeerError
from rps.integration.data import Data
from rps.integration.labels import labelled, labelling
from sparql.algebra import (
    UNIT,
    Distinct,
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
from sparql.errors import EndpointError
from sparql.printer import Printer
from sparql.terms import Row, Term, iri_text, is_iri, is_variable
from sparql.trees import map_children, map_exists, operands, walk, with_operands

if TYPE_CHECKING:
    from rps.sources.endpoint import Remote

Solve = Callable[[Pattern], list[Row]]

_FEATURES = "http://wikiba.se/ontology#", "http://www.bigdata.com/"


@dataclass(frozen=True)
class Caller:
    data: Data
    warnings: list[str]
    unbound: frozenset[Term] = frozenset()  # the variables that the query reads and nothing binds


def call_services(
    caller: Caller, pattern: Pattern, solve: Solve, before: Pattern = UNIT
) -> Pattern:
    """`before` is what stands to the left, and binds a variable that names an endpoint."""
    if isinstance(pattern, Service):
        if remote := _host(caller.data, pattern):
            return _call(caller, pattern, remote)
        if not is_variable(pattern.endpoint):
            return _call(caller, pattern)
        named = [row[0] for row in solve(Distinct(Project(before, (pattern.endpoint,))))]
        if not all(name and is_iri(name) for name in named):
            raise InputError(f"bind {pattern.endpoint} to IRIs before its SERVICE clause")
        calls = ((name, _call(caller, replace(pattern, endpoint=name or ""))) for name in named)
        return union(join([Values((pattern.endpoint,), ((name,),)), rows]) for name, rows in calls)
    if not isinstance(pattern, Join | LeftJoin | Minus):
        return map_children(pattern, lambda child: call_services(caller, child, solve, before))
    done: list[Pattern] = []
    if found := labelling(pattern):
        rest, clause = call_services(caller, found[0], solve, before), found[1]
        host = _host(caller.data, clause)
        send = partial(_call, caller, host=host, is_wrapped=True)
        return labelled(rest, clause, caller.unbound, solve, send)
    for part in operands(pattern):
        done.append(call_services(caller, part, solve, join([before, *done])))
    called = with_operands(pattern, done)
    return map_exists(called, lambda tested: call_services(caller, tested, solve, join(done)))


def _host(data: Data, service: Service) -> Remote | None:
    """The peer that a SERVICE is a feature of. Those of Wikibase go to the only endpoint."""
    name = iri_text(service.endpoint) if is_iri(service.endpoint) else ""
    listed = [remote for remote in data.remotes if name in remote.peer.services]
    if listed or not name.startswith(_FEATURES):
        return next(iter(listed), None)
    hosts = [r for r in data.remotes if "wiki" in r.endpoint.url or len(data.remotes) == 1]
    if len(hosts) != 1:
        raise InputError(f"SERVICE <{name}>: list it under 'services' of the peer that has it")
    return hosts[0]


def _call(
    caller: Caller, service: Service, host: Remote | None = None, is_wrapped: bool = False
) -> Values:
    """A peer's URL gets the peer's graphs, credentials and time-out. A `host` gets the clause."""
    from sparql.client import Client, without_escapes
    from sparql.transport import Endpoint

    url = iri_text(service.endpoint)
    remote = host or next(
        (r for r in caller.data.remotes if url in (r.endpoint.service_url, r.endpoint.url)), None
    )
    inner = [node for node in walk(service.body) if isinstance(node, Service)]
    reaches_further = bool(inner) and not is_wrapped
    if caller.data.options.only_peers and (remote is None or reaches_further):
        raise InputError(
            f"SERVICE <{url}>: here SERVICE reaches the system's peers alone, and nothing through"
            " them"
        )
    sent = service if host and not is_wrapped else service.body
    printer = Printer([sent], {}, {})
    text = without_escapes("\n".join(printer.group(sent)))
    names = {printer.term(name): name for name in service.body.variables}
    try:
        if not host and not re.match(r"https?://", url):
            raise EndpointError("it is no http or https URL")
        client = remote.client if remote else Client(Endpoint(url))
        client.limit = caller.data.limit
        table = client.select((), text, distinct=False)
    except EndpointError as error:
        name = f"peer '{remote.peer.name}'" if remote else f"SERVICE <{url}>"
        if not (service.silent or caller.data.options.allow_partial):
            raise PeerError(f"{name}: {error}") from None
        caller.warnings.append(f"left out {name}: {error}")
        return Values((), ((),) if service.silent else ())
    table = table.project(tuple(name for name in table.variables if name in names))
    return Values(tuple(names[name] for name in table.variables), tuple(table.rows))
