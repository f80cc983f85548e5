"""The SERVICE clauses that a user writes."""

import re

from rps.errors import InputError, PeerError
from rps.tasks.reasoning import Run
from sparql.errors import EndpointError
from sparql.lexer import Cursor
from sparql.results import Table


def call_service(run: Run, url: str, prologue: str, pattern: str, silent: bool) -> Table:
    """The rows of a pattern at an endpoint. A peer's URL gets the peer's graphs, credentials and time-out."""
    from sparql.client import Client
    from sparql.transport import Endpoint

    remote = next((r for r in run.data.remotes if url in (r.endpoint.service_url, r.endpoint.url)), None)
    if run.data.options.only_peers and (remote is None or _reaches_further(pattern)):
        raise InputError(f"SERVICE <{url}>: here SERVICE reaches the system's peers alone, and nothing through them")
    try:
        if not re.match(r"https?://", url):
            raise EndpointError("it is no http or https URL")
        return (remote.client if remote else Client(Endpoint(url))).select(
            (), pattern, prologue=prologue, distinct=False
        )
    except EndpointError as error:
        name = f"peer '{remote.peer.name}'" if remote else f"SERVICE <{url}>"
        if not (silent or run.data.options.allow_partial):
            raise PeerError(f"{name}: {error}") from None
        run.warnings.append(f"left out {name}: {error}")
        return Table((), [()] if silent else [])


def _reaches_further(pattern: str) -> bool:
    """SERVICE or FROM, also where a server's own lexer would find them: behind an escape, or glued to a name."""
    words = (token.text for token in Cursor(pattern, "").tokens if token.kind in ("word", "prefixed"))
    return bool(re.search(r"(?<!\\)(?:\\\\)*\\[uU]", pattern)) or any(
        re.match(r"(?i)(?:true|false)?(?:service|from)", word) for word in words
    )
