"""One HTTP exchange: SPARQLWrapper builds the request, and this sends it under a deadline."""

import base64
import http.client
import socket
import threading
import time
import urllib.error
import urllib.request
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from typing import Any
from urllib.parse import urlencode, urljoin, urlsplit

from SPARQLWrapper import GET, JSON, POST, SELECT, SPARQLWrapper

from sparql.errors import EndpointError

AGENT = "rdf-peer-system/0.1 (a client that integrates Linked Data; Python)"
MAX_REDIRECTS = 5
MAX_BYTES = 1 << 31


@dataclass(frozen=True)
class Endpoint:
    url: str
    graphs: tuple[str, ...] = ()
    timeout: float = 60.0
    authorization: str | None = field(default=None, repr=False)

    @property
    def service_url(self) -> str:
        """The URL with its graphs, as the protocol passes them."""
        graphs = urlencode([("default-graph-uri", graph) for graph in self.graphs])
        return self.url + ("&" if "?" in self.url else "?") + graphs if graphs else self.url


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: bytes


def basic(username: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def exchange(endpoint: Endpoint, query: str, deadline: float, *, post: bool = True) -> Reply:
    """The reply to a query.

    A redirect gets the whole query again, and the credentials only on the same origin.

    Raises TimeoutError at the deadline, and OSError if the connection fails or the body is cut
    short.
    """
    url = endpoint.service_url
    for _ in range(MAX_REDIRECTS + 1):
        request = _Request(url, query, post).build()
        if endpoint.authorization and _origin(url) == _origin(endpoint.url):
            request.add_unredirected_header("Authorization", endpoint.authorization)
        reply = _send(request, deadline)
        if reply.status not in (301, 302, 303, 307, 308) or "Location" not in reply.headers:
            return reply
        try:
            target = urlsplit(urljoin(url, reply.headers["Location"]))
            allowed = _origin(target.geturl())[0] in ("http", "https")
        except ValueError:
            allowed = False
        if not allowed:
            raise EndpointError("it redirects to something that is no http or https URL")
        kept = [
            p
            for p in target.query.split("&")
            if p and not p.startswith(("query=", "default-graph-uri="))
        ]
        url = Endpoint(
            target._replace(query="&".join(kept), fragment="").geturl(), endpoint.graphs
        ).service_url
    raise EndpointError(f"it redirects more than {MAX_REDIRECTS} times")


class _Request(SPARQLWrapper):
    def __init__(self, url: str, query: str, post: bool) -> None:
        address, _, self._parameters = ("" if post else url).partition("?")
        super().__init__(url if post else address, agent=AGENT, returnFormat=JSON)
        self.setMethod(POST if post else GET)
        self.setOnlyConneg(True)
        self.setQuery(query)

    def _parseQueryType(self, query: str) -> str:
        return SELECT  # its own guess takes some queries for updates

    def build(self) -> urllib.request.Request:
        request = self._createRequest()
        if self._parameters:
            request.full_url += "&" + self._parameters
        request.add_header(
            "Accept", "application/sparql-results+json, application/sparql-results+xml;q=0.8"
        )
        request.add_header("Accept-Encoding", "gzip")
        return request


class _Watchdog(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """Keeps hold of the socket, to end an exchange that drips on past its deadline."""

    def __init__(self) -> None:
        urllib.request.AbstractHTTPHandler.__init__(self)
        self._sockets: list[socket.socket] = []

    def http_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self._open(http.client.HTTPConnection, req)

    def https_open(self, req: urllib.request.Request) -> http.client.HTTPResponse:
        return self._open(http.client.HTTPSConnection, req)

    def cut(self) -> None:
        for held in self._sockets:
            with suppress(OSError):
                held.shutdown(socket.SHUT_RDWR)

    def _open(
        self, kind: type[http.client.HTTPConnection], request: urllib.request.Request
    ) -> http.client.HTTPResponse:
        def connected(host: str, **options: Any) -> http.client.HTTPConnection:
            connection = kind(host, **options)
            connect = connection.connect

            def watched() -> None:
                connect()
                self._sockets.append(connection.sock)

            connection.connect = watched  # type: ignore[method-assign]
            return connection

        return self.do_open(connected, request)


def _send(request: urllib.request.Request, deadline: float) -> Reply:
    opener, watchdog = urllib.request.OpenerDirector(), _Watchdog()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(watchdog)
    left = max(deadline - time.monotonic(), 0.001)
    timer = threading.Timer(left, watchdog.cut)
    timer.daemon = True
    timer.start()
    try:
        with opener.open(request, timeout=left) as response:
            is_small = response.length is not None and response.length < MAX_BYTES
            body = response.read() if is_small else response.read(MAX_BYTES)
            reply = Reply(response.status, response.headers, _unpacked(body, response.headers))
    except (OSError, http.client.HTTPException, zlib.error, ValueError) as error:
        if time.monotonic() < deadline:
            raise ConnectionError(
                str(getattr(error, "reason", error)) or type(error).__name__
            ) from None
    finally:
        timer.cancel()
    if time.monotonic() >= deadline:
        raise TimeoutError
    return reply


def _unpacked(body: bytes, headers: Message) -> bytes:
    if headers.get("Content-Encoding", "").lower() != "gzip":
        return body
    unpacker = zlib.decompressobj(31)
    plain = unpacker.decompress(body, MAX_BYTES)
    if not unpacker.eof or unpacker.unused_data:
        raise ValueError("the compressed reply is cut short")
    return plain


def _origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port
