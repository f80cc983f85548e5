"""The work behind each route. It runs in a worker process, which the server can kill."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rps import InputError, NotRewritable, PeerError, RpsError, System
from rps.server.negotiation import GRAPHS, TABLES, negotiate

_STATUSES = {InputError: 400, NotRewritable: 422, PeerError: 502}


@dataclass(frozen=True)
class Reply:
    status: int
    body: str
    media: str = "text/plain"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Backend:
    def __init__(self, system: System) -> None:
        self._system = system

    def handle(self, job: str, arguments: list[Any]) -> Reply:
        try:
            reply: Reply = getattr(self, f"do_{job}")(*arguments)
        except RpsError as error:
            status = next((n for kind, n in _STATUSES.items() if isinstance(error, kind)), 500)
            return Reply(status, f"{error}\n")
        return reply

    def do_start(self, materialize: bool) -> Reply:
        if materialize:
            return Reply(200, "", warnings=tuple(self._system.integrate()))
        self._system.read_files()
        return Reply(200, "")

    def do_query(
        self, text: str, accept: str, default: Sequence[str], named: Sequence[str]
    ) -> Reply:
        with self._system.stream(text, default_graphs=default, named_graphs=named) as result:
            is_graph = result.type in ("CONSTRUCT", "DESCRIBE")
            if (chosen := negotiate(accept, is_graph)) is None:
                return Reply(
                    406,
                    f"this result comes as {', '.join(GRAPHS if is_graph else TABLES)}; accept"
                    " one\n",
                )
            body = "".join(result.write(chosen[1]))
            return Reply(200, body, chosen[0], tuple(result.warnings), tuple(result.notes))

    def do_rewrite(self, text: str) -> Reply:
        rewriting = self._system.rewrite(text)
        return Reply(200, rewriting.text, warnings=rewriting.warnings, notes=rewriting.notes)

    def do_explain(self, text: str, row: dict[str, str]) -> Reply:
        return Reply(200, self._system.explain(text, row).write("json"), "application/json")

    def do_describe(self) -> Reply:
        return Reply(200, json.dumps(self._system.overview()), "application/json")
