"""Describes the requests to a peer, for `--explain`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparql.client import Request

_MOST = 200  # requests that are listed


def traffic(peer: str, log: Sequence[Request]) -> Iterator[str]:
    """Yield lines of text that describe the requests to a peer: totals, then each request.

    A long list of requests is cut short.
    """
    yield (
        f"peer {peer}: {sum(r.attempts for r in log)} requests, {sum(r.rows for r in log):,} rows,"
        f" {sum(r.seconds for r in log):.3f} s, {sum(r.size for r in log):,} bytes"
    )
    for request in log[:_MOST]:
        guess = "?" if request.estimate is None else f"{request.estimate:,}"
        figures = f"{request.rows:,} rows (estimate {guess}) in {request.seconds:.3f} s"
        yield f"  {figures}: {_shortened(request.query)}"
    yield from [f"  and {len(log) - _MOST:,} more"] * (len(log) > _MOST)


def _shortened(query: str) -> str:
    """Return a query as one short line.

    A query that only counts triples is shown as the patterns that it counts. In any other query,
    each VALUES block is cut to its first row.
    """
    if "{ SELECT (MAX(COALESCE(?c0" in query:
        return "probes " + ", ".join(re.findall(r"SELECT \* \{ (.*?) \} LIMIT", query))[:300]
    text = re.sub(
        r"(VALUES [^{]*\{ \([^)]*\))(?: \([^)]*\))+ \}", r"\1 … }", " ".join(query.split())
    )
    return text if len(text) <= 400 else text[:400] + "…"
