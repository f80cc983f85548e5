"""The SERVICE clauses that a user writes. Each is called first, and its rows take its place."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from rps.errors import InputError, PeerError
from rps.integration.data import Data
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
from sparql.terms import Row, iri_text, is_iri, is_variable
from sparql.trees import map_children, map_exists, operands, walk, with_operands

Solve = Callable[[Pattern], list[Row]]


@dataclass(frozen=True)
class Caller:
    data: Data
    warnings: list[str]


def call_services(
    caller: Caller, pattern: Pattern, solve: Solve, before: Pattern = UNIT
) -> Pattern:
    """`before` is what stands to the left, and binds a variable that names an endpoint."""
    if isinstance(pattern, Service):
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
    for part in operands(pattern):
        done.append(call_services(caller, part, solve, join([before, *done])))
    called = with_operands(pattern, done)
    return map_exists(called, lambda tested: call_services(caller, tested, solve, join(done)))


def _call(caller: Caller, service: Service) -> Values:
    """A peer's URL gets the peer's graphs, credentials and time-out."""
    from sparql.client import Client, without_escapes
    from sparql.transport import Endpoint

    url = iri_text(service.endpoint)
    remote = next(
        (r for r in caller.data.remotes if url in (r.endpoint.service_url, r.endpoint.url)), None
    )
    reaches_further = any(isinstance(node, Service) for node in walk(service.body))
    if caller.data.options.only_peers and (remote is None or reaches_further):
        raise InputError(
            f"SERVICE <{url}>: here SERVICE reaches the system's peers alone, and nothing through"
            " them"
        )
    printer = Printer([service.body], {}, {})
    text = without_escapes("\n".join(printer.group(service.body)))
    names = {printer.term(name): name for name in service.body.variables}
    try:
        if not re.match(r"https?://", url):
            raise EndpointError("it is no http or https URL")
        table = (remote.client if remote else Client(Endpoint(url))).select(
            (), text, distinct=False
        )
    except EndpointError as error:
        name = f"peer '{remote.peer.name}'" if remote else f"SERVICE <{url}>"
        if not (service.silent or caller.data.options.allow_partial):
            raise PeerError(f"{name}: {error}") from None
        caller.warnings.append(f"left out {name}: {error}")
        return Values((), ((),) if service.silent else ())
    table = table.project(tuple(name for name in table.variables if name in names))
    return Values(tuple(names[name] for name in table.variables), tuple(table.rows))
