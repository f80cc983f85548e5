"""The work behind each route, which runs in a worker process that the server can kill."""

import json
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rps import InputError, NotRewritable, PeerError, RpsError, System
from rps.server.negotiation import GRAPHS, TABLES, negotiate

_STATUSES = {InputError: 400, NotRewritable: 422, PeerError: 502}
_PIECE = 1 << 20  # characters that are gathered before they are sent


@dataclass(frozen=True)
class Order:
    """A job for a worker process, such as answering a query.

    `job` names a method of `Backend` without its `do_` prefix, and `arguments` are passed to that
    method.
    """

    job: str
    arguments: tuple[Any, ...] = ()
    via: str = ""  # the servers that the query has come through, this one included
    seconds: float = math.inf  # for the requests to peers


@dataclass(frozen=True)
class Reply:
    """A worker's reply, or one piece of a long reply.

    The first piece decides the HTTP headers. If a later piece has an error status, the connection
    is cut.
    """

    status: int
    body: str
    media: str = "text/plain"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    plan: str = ""
    is_last: bool = True


class Backend:
    """The part of a server's worker process that does jobs, such as answering a query.

    Each job is a `do_` method, which calls the worker's `System` (its sources and rules).
    """

    def __init__(self, system: System, canonical: bool) -> None:
        self._system, self._canonical = system, canonical

    def handle(self, order: Order) -> Generator[Reply, None, None]:
        """Do a job, and yield the pieces of its reply. An `RpsError` becomes an error reply."""
        try:
            with self._system.relaying(order.seconds, order.via):
                reply = getattr(self, f"do_{order.job}")(*order.arguments)
                yield from [reply] if isinstance(reply, Reply) else reply
        except RpsError as error:
            status = next((n for kind, n in _STATUSES.items() if isinstance(error, kind)), 500)
            yield Reply(status, f"{error}\n")

    def do_start(self, materialize: bool) -> Reply:
        """Prepare for queries: read the files and, with `materialize`, derive all triples now."""
        if materialize:
            return Reply(200, "", warnings=tuple(self._system.integrate()))
        self._system.read_files()
        return Reply(200, "")

    def do_query(
        self, text: str, accept: str, default: Sequence[str], named: Sequence[str]
    ) -> Iterator[Reply]:
        """Answer a query in the format that the Accept header prefers; yield the reply in pieces.

        `default` and `named` list the graph IRIs that replace the query's FROM and FROM NAMED.
        """
        with self._system.stream(
            text, canonical=self._canonical, default_graphs=default, named_graphs=named
        ) as result:
            is_graph = result.type in ("CONSTRUCT", "DESCRIBE")
            if (chosen := negotiate(accept, is_graph)) is None:
                offered = ", ".join(GRAPHS if is_graph else TABLES)
                yield Reply(406, f"this result comes as {offered}; accept one\n")
                return

            def reply(body: str, is_last: bool) -> Reply:
                said = tuple(result.warnings), tuple(result.notes), result.plan
                return Reply(200, body, chosen[0], *said, is_last)

            gathered = ""
            for piece in result.write(chosen[1]):
                if len(gathered) > _PIECE:
                    yield reply(gathered, is_last=False)
                    gathered = ""
                gathered += piece
        yield reply(gathered, is_last=True)

    def do_rewrite(self, text: str) -> Reply:
        rewriting = self._system.rewrite(text)
        return Reply(200, rewriting.text, warnings=rewriting.warnings, notes=rewriting.notes)

    def do_explain(self, text: str, row: dict[str, str]) -> Reply:
        proof = self._system.explain(text, row, canonical=self._canonical)
        return Reply(200, proof.write("json"), "application/json", proof.warnings, proof.notes)

    def do_describe(self) -> Reply:
        """Return as JSON what the query page shows: prefixes, examples, sources and mappings."""
        return Reply(200, json.dumps(self._system.overview()), "application/json")
