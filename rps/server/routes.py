"""The server's HTTP routes: the SPARQL 1.1 query endpoint, and the web page with its API."""

import json
import math
import os
import re
from pathlib import Path
from urllib.parse import parse_qs

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from rps.server.backend import Order
from rps.server.description import description
from rps.server.pool import Pool
from rps.server.responses import HEADERS, PLAN, Job
from rps.server.settings import MAX_BODY

_PAGE = Path(__file__).parent / "page"
_POLICY = (  # inline styles are allowed, since the query editor adds its own <style> element
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:;"
    " frame-ancestors 'none'"
)
_SERVER = re.compile(r"\brps-[0-9a-f]{16}\b")  # how an rps server names itself in a Via header
_WAIT = re.compile(r"\bwait=(\d{1,6})\b")  # in a Prefer header (RFC 7240)
_LOOP = (
    "the query has come back to a server that passed it on, since servers name"
    " each other as peers; remove one of those peers\n"
)


def routes(pool: Pool) -> list[Route]:
    """Return all routes of the server. The routes that need the system send jobs to the pool."""
    own_name = f"rps-{os.urandom(8).hex()}"
    own_via = f"1.1 {own_name}"

    async def sparql(request: Request) -> Response:
        """Answer a query, or return the service description for a GET with no parameters.

        Refuse a query that has passed through this server before, as its Via header shows.
        """
        accept = ",".join(request.headers.getlist("accept"))
        if request.method != "POST" and not request.scope["query_string"]:
            text, media = description(str(request.url), accept)
            return Response(text, media_type=media, headers=HEADERS)
        fields = await _fields(request)
        passed = _SERVER.findall(",".join(request.headers.getlist("via")))
        if own_name in passed:
            raise HTTPException(508, _LOOP)
        via = ", ".join([*(f"1.1 {name}" for name in passed), own_via])
        graphs = [fields.get(f"{kind}-graph-uri", []) for kind in ("default", "named")]
        order = Order("query", (fields["query"][0], accept, *graphs), via)
        return Job(pool, order, with_plan=PLAN in request.headers)

    async def rewrite(request: Request) -> Response:
        fields = await _fields(request)
        if "default-graph-uri" in fields or "named-graph-uri" in fields:
            raise HTTPException(400, "a rewriting takes its graphs from the query; write FROM\n")
        seconds = math.inf
        if wait := _WAIT.search(request.headers.get("prefer", "")):
            seconds = min(int(wait[1]), pool.settings.timeout / 4)  # a queued query waits longer
        return Job(pool, Order("rewrite", (fields["query"][0],), own_via, seconds))

    async def explain(request: Request) -> Response:
        try:
            given = json.loads(await _body(request))
            text, row = given["query"], given.get("row", {})
            "".join([text, *row.values()]).encode()
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise HTTPException(
                400, 'send JSON such as {"query": "...", "row": {"x": "<iri>"}}\n'
            ) from None
        return Job(pool, Order("explain", (text, row), own_via))

    async def system(_: Request) -> Response:
        return Job(pool, Order("describe", via=own_via))

    async def health(_: Request) -> Response:
        return JSONResponse({"status": "ok"})

    async def page(request: Request) -> Response:
        file = _PAGE / (request.url.path[1:] or "index.html")
        return FileResponse(file, headers={"Content-Security-Policy": _POLICY})

    return [
        Route("/sparql", sparql, methods=["GET", "POST"]),
        Route("/health", health),
        Route("/api/system", system),
        Route("/api/rewrite", rewrite, methods=["POST"]),
        Route("/api/explain", explain, methods=["POST"]),
        Route("/", page),
        *(Route(f"/{file.name}", page) for file in _PAGE.iterdir()),
    ]


async def _fields(request: Request) -> dict[str, list[str]]:
    """Return the protocol's parameters, from the URL and the body. Require exactly one query."""
    media = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    try:
        fields = parse_qs(request.scope["query_string"].decode(), errors="strict")
        if request.method == "POST" and media == "application/sparql-query":
            fields.setdefault("query", []).append((await _body(request)).decode())
        elif request.method == "POST" and media == "application/x-www-form-urlencoded":
            for name, values in parse_qs((await _body(request)).decode(), errors="strict").items():
                fields.setdefault(name, []).extend(values)
        elif request.method == "POST":
            raise HTTPException(
                415, "send a form or application/sparql-query; this endpoint is read-only\n"
            )
    except UnicodeError:
        raise HTTPException(400, "the request is not valid UTF-8\n") from None
    if len(fields.get("query", ())) != 1 or "update" in fields:
        raise HTTPException(400, "give exactly one 'query'; this endpoint is read-only\n")
    return fields


async def _body(request: Request) -> bytes:
    """Read the request's body, and refuse a body of more than MAX_BODY bytes."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BODY:
                raise HTTPException(413, f"a request holds at most {MAX_BODY:,} bytes\n")
    except ClientDisconnect:
        raise HTTPException(400) from None
    return bytes(body)
