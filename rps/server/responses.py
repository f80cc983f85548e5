"""Sends a worker's reply while it is computed, and stops the work if the client disconnects."""

import asyncio
import math
from contextlib import closing, suppress
from dataclasses import replace
from urllib.parse import quote

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from rps.server.backend import Order, Reply
from rps.server.pool import GONE, Pool
from rps.server.spool import Spool

INCOMPLETE, NOTES, PLAN = "X-RPS-Incomplete", "X-RPS-Notes", "X-RPS-Plan"
HEADERS = {"X-Content-Type-Options": "nosniff", "Vary": "Accept", "X-RPS-Uncapped": "true"}
_GRACE = 0.5  # seconds that a job may run on after its client left; a new worker costs more
_GRACE_IN_REPLY = 3.0  # the same once a reply has begun: the worker stops after its next piece


class Job(Response):
    """An HTTP response that runs a job in the pool, and streams the reply.

    With `with_plan`, a header holds the start of the query plan, with the peers' lines first.
    """

    def __init__(self, pool: Pool, order: Order, with_plan: bool = False) -> None:
        super().__init__()
        self._pool, self._order, self._with_plan = pool, order, with_plan
        self._has_begun = self._is_gone = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        work = asyncio.create_task(self._reply(send, has_chunks=scope["http_version"] != "1.0"))
        gone = asyncio.create_task(self._disconnected(receive))
        try:
            await asyncio.wait([work, gone], return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                work.result()
            else:
                await self._send(GONE, send)
        finally:
            work.cancel()
            gone.cancel()

    async def _reply(self, send: Send, has_chunks: bool) -> None:
        """Run the job on a worker, and stream its reply as fast as the client reads it.

        `has_chunks` says whether the client accepts a reply in chunks, as HTTP/1.1 clients do.
        """

        def deliver(reply: Reply) -> bool:
            spool.put(reply)
            return not self._is_gone

        async def run() -> None:
            spool.put(await self._pool.run(self._order, deliver))

        with closing(Spool(self._pool.folder)) as spool:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(run())
                with suppress(TimeoutError):  # a client that reads nothing is cut off
                    await self._send_all(spool, send, has_chunks)

    async def _send_all(self, spool: Spool, send: Send, has_chunks: bool) -> None:
        """Send the spool's pieces to the client as they arrive.

        An HTTP/1.0 client takes no chunks (`has_chunks` is false), so it gets the whole body at the
        end.
        """
        held: list[str] = []
        while not (reply := await spool.get()).is_last:
            if has_chunks:
                await self._send(reply, send)
            else:
                held.append(reply.body)
        if held and reply.status == 200:
            reply = replace(reply, body="".join([*held, reply.body]))
        await self._send(reply, send)

    async def _send(self, reply: Reply, send: Send) -> None:
        """Send one piece of the reply, preceded by the HTTP headers if it is the first piece."""
        body = reply.body.encode()
        if not self._has_begun:
            self._has_begun = True
            headers = self._head(reply, len(body) if reply.is_last else None)
            await send({"type": "http.response.start", "status": reply.status, "headers": headers})
        elif reply.status != 200:
            return  # the connection is cut, so no client takes the rows as complete
        async with asyncio.timeout(self._pool.settings.timeout):
            await send({"type": "http.response.body", "body": body, "more_body": not reply.is_last})

    async def _disconnected(self, receive: Receive) -> None:
        """Wait until the client has left, and the worker has had time to stop by itself."""
        while (await receive())["type"] != "http.disconnect":
            pass
        self._is_gone = True
        ends_within = self._order.seconds if math.isfinite(self._order.seconds) else 0
        await asyncio.sleep(ends_within + (_GRACE_IN_REPLY if self._has_begun else _GRACE))

    def _head(self, reply: Reply, size: int | None) -> list[tuple[bytes, bytes]]:
        """Return the HTTP headers for a reply. `size` is the body's length, if that is known."""
        charset = "; charset=utf-8" * reply.media.startswith("text/")
        headers = HEADERS | {"Content-Type": reply.media + charset}
        plan = _peers_first(reply.plan) if self._with_plan else []
        messages = (INCOMPLETE, reply.warnings, 1000), (NOTES, reply.notes, 1000)
        for name, texts, max_length in (*messages, (PLAN, plan, 10_000)):
            if texts:
                headers[name] = quote(
                    _cut("\n".join(texts), max_length), safe=" ,:;()'/<>`"
                ).strip()
        if size is not None:
            headers["Content-Length"] = str(size)
        if reply.status == 503:
            headers["Retry-After"] = "1"
        return [(name.lower().encode(), value.encode()) for name, value in headers.items()]


def _peers_first(plan: str) -> list[str]:
    """Reorder the lines of a query plan so that the lines about peers come first.

    An empty line separates them from the rest. If the header is cut short, the peers' lines
    survive.
    """
    lines = plan.splitlines()
    of_peers = [line for line in lines if line.startswith("peer ")]
    others = [line for line in lines if not line.startswith("peer ")]
    return [*of_peers, "", *others] if lines else []


def _cut(text: str, length: int) -> str:
    """Return the text, or if it is too long for a header, its start and an ellipsis."""
    return text if len(text) <= length else text[:length] + " …"
