"""One HTTP exchange under a deadline.

A SPARQLWrapper describes each request. urllib3 sends the request, keeps the connections, follows
redirects and tries again. `SPARQLWrapper.query` is not called: it sends through urllib's global
opener, which drops a POST's body on a redirect and passes credentials on to other hosts.
"""

import base64
import socket
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

import urllib3
from SPARQLWrapper import GET, POST, SPARQLWrapper
from urllib3 import exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection

from sparql.errors import EndpointError
from sparql.parallel import stopped_by

AGENT = "rdf-peer-system/0.1 (a client that integrates Linked Data; Python)"
PARALLEL = 4  # requests to one endpoint at a time
MAX_REDIRECTS = 5
MAX_BYTES = 1 << 31
MAX_PAUSE = 600  # seconds of Retry-After
_RETRIED = (408, 429, 500, 502, 503, 504)
_GRAPH = "default-graph-uri"
_RESULT_TYPES = "application/sparql-results+json, application/sparql-results+xml;q=0.8"


class Login(NamedTuple):
    name: str
    password: str
    digest: bool = False  # else it goes as basic credentials, until the server asks for a digest


@dataclass(frozen=True)
class Endpoint:
    url: str
    graphs: tuple[str, ...] = ()
    timeout: float = 60.0
    login: Login | None = field(default=None, repr=False)
    # They are taken for credentials.
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    agent: str = AGENT

    @property
    def service_url(self) -> str:
        """The URL with its graphs, as the protocol passes them."""
        graphs = urlencode([(_GRAPH, graph) for graph in self.graphs])
        return self.url + ("&" if "?" in self.url else "?") + graphs if graphs else self.url

    def without_secrets(self, text: str) -> str:
        own = [_basic(self.login), self.login.password] if self.login else []
        for value in (*own, *self.headers.values()):
            secret = value.removeprefix("Bearer ").removeprefix("Basic ")
            text = text.replace(secret, "***") if secret else text
        return text


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes
    requests: int
    size: int  # the bytes of both bodies, as they were sent


class Transport:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.on_pause: Callable[[float], None] = lambda _: None
        self.not_before = 0.0  # a pause that one request is told of holds for all
        self._post = True
        self._challenge: dict[str, str] | None = None
        self._pools = _pools(endpoint.url)
        passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if endpoint.login:
            passwords.add_password(None, endpoint.url.partition("?")[0], *endpoint.login[:2])
        self._digests = urllib.request.HTTPDigestAuthHandler(passwords)

    def exchange(self, query: str, attempts: int, limit: float) -> Reply:
        """The last reply to a query. Raises TimeoutError at `limit`, or after the time-out."""
        with _Exchange(self, limit).watched() as exchange:
            exchange.wait(0)
            try:
                reply = self._send(query, attempts, exchange)
                if reply.status in (405, 501) and self._post:
                    self._post = False
                    reply = self._send(query, attempts, exchange)
                if reply.status == 401 and self._takes_challenge(reply):
                    reply = self._send(query, attempts, exchange)
            except exceptions.HTTPError as error:
                exchange.check()
                raise EndpointError(_cause(error)) from None
            exchange.check()
            return reply

    def download(self, accept: str, limit: float, most: int) -> Reply:
        """The document at the URL, of at most so many bytes. The errors are those of `exchange`."""
        headers = {"Accept": accept, "Accept-Encoding": "gzip", "User-Agent": self.endpoint.agent}
        retries = _Retry(MAX_REDIRECTS, connect=0, read=0, other=0, redirect=MAX_REDIRECTS)
        with _Exchange(self, limit).watched() as exchange:
            exchange.wait(0)
            try:
                response = self._pools.urlopen(
                    "GET",
                    self.endpoint.url,
                    headers=headers,
                    retries=retries.new(respect_retry_after_header=False),
                    timeout=self.endpoint.timeout,
                    preload_content=False,
                )
                with response:
                    content = response.read(most + 1)
            except exceptions.HTTPError as error:
                exchange.check()
                raise EndpointError(_cause(error)) from None
            exchange.check()
        if len(content) > most:
            raise EndpointError(f"it is over {most:,} bytes")
        return Reply(response.status, response.headers, content, exchange.requests, len(content))

    def _send(self, query: str, attempts: int, exchange: "_Exchange") -> Reply:
        request = _request(_wrapper(self.endpoint, query, self._post))
        headers = dict(request.header_items()) | self._credentials(request)
        body = request.data if isinstance(request.data, bytes) else None
        retries: urllib3.Retry = _Retry(
            total=MAX_REDIRECTS + attempts - 1,
            connect=attempts - 1,
            read=attempts - 1,
            status=attempts - 1,
            other=0,
            redirect=MAX_REDIRECTS,
            allowed_methods=None,
            status_forcelist=_RETRIED,
            raise_on_status=False,
            respect_retry_after_header=False,
            remove_headers_on_redirect=["Authorization", *self.endpoint.headers],
        )
        while True:
            response = self._pools.urlopen(
                request.get_method(),
                request.full_url,
                body=body,
                headers=headers,
                retries=retries,
                timeout=self.endpoint.timeout,
                preload_content=False,
            )
            try:
                content = b"".join(_chunks(response))
            except exceptions.ProtocolError as error:
                retries = retries.increment(request.get_method(), request.full_url, error=error)
                retries.sleep()
            else:
                response.release_conn()
                size = response.tell() or len(content)
                size += len(body or request.full_url)
                return Reply(response.status, response.headers, content, exchange.requests, size)

    def _credentials(self, request: urllib.request.Request) -> dict[str, str]:
        login, headers = self.endpoint.login, dict(self.endpoint.headers)
        if login and self._challenge:
            with suppress(ValueError, OSError):  # an algorithm that it lacks
                answer = self._digests.get_authorization(request, self._challenge)
                headers["Authorization"] = f"Digest {answer}"
        elif login and not login.digest:
            headers["Authorization"] = _basic(login)
        return headers

    def _takes_challenge(self, reply: Reply) -> bool:
        """One from where a redirect led is answered too, but the answer never gets there."""
        _, found, rest = reply.headers.get("WWW-Authenticate", "").partition("Digest ")
        if found and self.endpoint.login:
            fields = urllib.request.parse_http_list(rest)
            self._challenge = urllib.request.parse_keqv_list([f for f in fields if "=" in f[:-1]])
        return bool(found and self.endpoint.login)


class _Exchange:
    """Keeps hold of the socket, to end an exchange that drips on or is no longer wanted."""

    def __init__(self, transport: Transport, limit: float) -> None:
        self.requests = 0
        self.socket: socket.socket | None = None
        self._transport, self._limit = transport, limit
        self._deadline = time.monotonic() + transport.endpoint.timeout
        self._ended = threading.Event()
        self._timer: threading.Timer | None = None

    @contextmanager
    def watched(self) -> Iterator["_Exchange"]:
        token = _exchange.set(self)
        try:
            with stopped_by(self._end):
                yield self
        finally:
            _exchange.reset(token)
            self.socket = None
            if self._timer:
                self._timer.cancel()

    @property
    def is_over(self) -> bool:
        return self._ended.is_set()

    def check(self) -> None:
        if time.monotonic() >= min(self._deadline, self._limit):
            raise TimeoutError
        if self.is_over:
            raise CancelledError

    def wait(self, seconds: float, asked: float = 0) -> None:
        """Until the next request may go. A pause that is `asked` for is not timed."""
        transport, now, self.socket = self._transport, time.monotonic(), None
        self.check()
        if asked > min(MAX_PAUSE, self._limit - now):
            raise EndpointError(f"it asks for a pause of {asked:,.0f} s; try later")
        if asked:
            transport.not_before = max(transport.not_before, now + asked)
            transport.on_pause(asked)
        pause = max(transport.not_before - now, 0)
        self._deadline += pause
        left = min(self._deadline, self._limit) - now
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(left + 0.001, self._end)
        self._timer.daemon = True
        self._timer.start()
        self._ended.wait(max(seconds, pause))
        self.check()

    def _end(self) -> None:
        self._ended.set()
        if held := self.socket:
            with suppress(OSError):
                held.shutdown(socket.SHUT_RDWR)


_exchange: ContextVar[_Exchange] = ContextVar("exchange")


class _Retry(urllib3.Retry):
    def sleep(self, response: urllib3.BaseHTTPResponse | None = None) -> None:
        asked = None
        with suppress(exceptions.InvalidHeader):
            asked = self.get_retry_after(response) if response else None
        _exchange.get().wait(0.1 * 3 ** min(len(self.history) - 1, 2), asked or 0)

    def sleep_for_retry(self, response: urllib3.BaseHTTPResponse) -> bool:
        return False


class _Held(HTTPConnection):
    def getresponse(self) -> urllib3.HTTPResponse:  # type: ignore[override]
        exchange = _exchange.get()
        exchange.socket = self.sock
        exchange.requests += 1
        if exchange.is_over:
            raise ConnectionAbortedError
        return super().getresponse()


class _HeldSecure(_Held, HTTPSConnection):
    pass


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Held


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _HeldSecure


def _pools(url: str) -> urllib3.PoolManager:
    parts = urlsplit(url)
    proxy = urllib.request.getproxies().get(parts.scheme)
    if proxy and not urllib.request.proxy_bypass(parts.netloc):
        proxy = proxy if "://" in proxy else f"http://{proxy}"
        login = urllib3.make_headers(proxy_basic_auth=urllib3.util.parse_url(proxy).auth)
        pools: urllib3.PoolManager = urllib3.ProxyManager(
            proxy, proxy_headers=login, maxsize=PARALLEL
        )
    else:
        pools = urllib3.PoolManager(maxsize=PARALLEL)
    pools.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
    return pools


def _wrapper(endpoint: Endpoint, query: str, post: bool) -> SPARQLWrapper:
    """Return a SPARQLWrapper that is set up to send the query to the endpoint.

    The graphs become parameters of the wrapper, so a POST has them in its body. Any other
    parameter of the endpoint's URL stays in the URL.
    """
    address, _, parameters = endpoint.url.partition("#")[0].partition("?")
    others = [pair for pair in parameters.split("&") if pair and pair.partition("=")[0] != _GRAPH]
    url = f"{address}?{'&'.join(others)}" if others else address
    wrapper = SPARQLWrapper(url, agent=endpoint.agent)
    graphs_in_url = [value for name, value in parse_qsl(parameters) if name == _GRAPH]
    for graph in (*graphs_in_url, *endpoint.graphs):
        wrapper.addParameter(_GRAPH, graph)
    wrapper.setMethod(POST if post else GET)
    wrapper.addCustomHttpHeader("Accept", _RESULT_TYPES)
    wrapper.addCustomHttpHeader("Accept-Encoding", "gzip")
    wrapper.queryString = query  # `setQuery` guesses the type, and takes some queries for updates
    return wrapper


def _request(wrapper: SPARQLWrapper) -> urllib.request.Request:
    """Encode the wrapper's query as a GET or a form POST (SPARQL 1.1 Protocol, section 2.1)."""
    url = wrapper.endpoint
    form = urlencode({**wrapper.parameters, "query": wrapper.queryString}, doseq=True, safe="/")
    headers = {"User-Agent": wrapper.agent, **wrapper.customHttpHeaders}
    if wrapper.method == GET:
        return urllib.request.Request(url + ("&" if "?" in url else "?") + form, headers=headers)
    headers["Content-Type"] = "application/x-www-form-urlencoded"
    return urllib.request.Request(url, form.encode(), headers)


def _chunks(response: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
    size = 0
    for chunk in response.stream(1 << 20):
        if (size := size + len(chunk)) > MAX_BYTES:
            response.close()
            raise EndpointError(f"its reply is over {MAX_BYTES >> 30} GB; ask for less")
        yield chunk


def _cause(error: Any) -> str:
    reason = getattr(error, "reason", None) or error
    if "too many redirects" in str(reason):
        return f"it redirects more than {MAX_REDIRECTS} times"
    if isinstance(error, exceptions.LocationValueError):
        return "it redirects to something that is no http or https URL"
    return (
        f"the connection failed: {str(reason.args[-1] if reason.args else reason).split(': ')[-1]}"
    )


def _basic(login: Login) -> str:
    return "Basic " + base64.b64encode(f"{login.name}:{login.password}".encode()).decode()
