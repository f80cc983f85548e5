"""Sends a worker's reply while it is computed, and stops the work if the client disconnects."""

import asyncio
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from rps.server.backend import Reply
from rps.server.pool import Pool

INCOMPLETE, NOTES, PLAN = "X-RPS-Incomplete", "X-RPS-Notes", "X-RPS-Plan"
HEADERS = {"X-Content-Type-Options": "nosniff", "Vary": "Accept"}
_GRACE = 0.5  # seconds for which work goes on without a client, since a new worker costs more


class Job(Response):
    """An HTTP response that runs a job in the pool, and streams the reply.

    With `with_plan`, a header holds the start of the query plan, with the peers' totals first.
    """

    def __init__(self, pool: Pool, *job: Any, with_plan: bool = False) -> None:
        super().__init__()
        self._pool, self._job, self._with_plan = pool, job, with_plan
        self._has_begun = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        held: list[str] = []  # for HTTP/1.0, which has no chunks

        async def deliver(reply: Reply) -> None:
            if scope["http_version"] == "1.0" and reply.status == 200:
                held.append(reply.body)
                if not reply.is_last:
                    return
                reply = replace(reply, body="".join(held))
            body = reply.body.encode()
            if not self._has_begun:
                self._has_begun = True
                headers = self._head(reply, len(body) if reply.is_last else None)
                await send(
                    {"type": "http.response.start", "status": reply.status, "headers": headers}
                )
            elif reply.status != 200:
                return  # the connection is cut, so no client takes the rows as complete
            await send({"type": "http.response.body", "body": body, "more_body": not reply.is_last})

        work = asyncio.create_task(self._pool.run(deliver, *self._job))
        gone = asyncio.create_task(_disconnected(receive))
        try:
            await asyncio.wait([work, gone], return_when=asyncio.FIRST_COMPLETED)
            await deliver(work.result() if work.done() else Reply(400, ""))
        finally:
            work.cancel()
            gone.cancel()

    def _head(self, reply: Reply, size: int | None) -> list[tuple[bytes, bytes]]:
        """Return the HTTP headers for a reply. `size` is the body's length, if that is known."""
        charset = "; charset=utf-8" * reply.media.startswith("text/")
        headers = HEADERS | {"Content-Type": reply.media + charset}
        plan = reply.plan.splitlines() if self._with_plan else []
        plan = [*(line for line in plan if line.startswith("peer ")), "", *plan] if plan else []
        messages = (INCOMPLETE, reply.warnings, 1000), (NOTES, reply.notes, 1000)
        for name, texts, max_length in (*messages, (PLAN, plan, 10_000)):
            if texts:
                headers[name] = quote("\n".join(texts)[:max_length], safe=" ,:;()'/<>`").strip()
        if size is not None:
            headers["Content-Length"] = str(size)
        if reply.status == 503:
            headers["Retry-After"] = "1"
        return [(name.lower().encode(), value.encode()) for name, value in headers.items()]


async def _disconnected(receive: Receive) -> None:
    """Wait until the client has disconnected and the grace period has passed."""
    while (await receive())["type"] != "http.disconnect":
        pass
    await asyncio.sleep(_GRACE)
