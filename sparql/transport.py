"""Sends one query over HTTP, and returns the reply. It logs in and follows redirects as curl does.

A SPARQLWrapper describes each request. urllib3 sends the request, keeps the connections and tries
again. `SPARQLWrapper.query` is not called: it sends through urllib's global opener, which drops a
POST's body on a redirect and passes credentials on to other hosts.
"""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import parse_qs, parse_qsl, urlencode, urljoin, urlsplit

import urllib3
from SPARQLWrapper import GET, POST, SPARQLWrapper
from urllib3 import exceptions

from sparql.errors import EndpointError
from sparql.exchange import Exchange, Pause, Retry
from sparql.logins import Digest, Login, strongest_digest
from sparql.routes import Routes, proxy_secrets

AGENT = "rdf-peer-system/0.1 (a client that integrates Linked Data; Python)"
MAX_REDIRECTS = 5
MAX_BYTES = 1 << 31
TOO_LONG = (413, 414, 431)  # the statuses by which a server refuses a request for its size
PROXY_LOGIN = "the proxy refuses the login; write it in the proxy's URL, percent-encoded"
_RETRIED = (408, 429, 500, 502, 503, 504)
_REDIRECTS = (301, 302, 303, 307, 308)
_NO_POST = (405, 501)
_PERHAPS_NO_POST = (400, 403, 404, 411, 415)  # as a cache or a firewall before a store may answer
_LOGIN_ROUNDS = 4  # Basic, a request for a challenge, the answer, and another if that was stale
_GRAPH = "default-graph-uri"
_RESULT_TYPES = "application/sparql-results+json, application/sparql-results+xml;q=0.8"
_STARTS_RESULTS = re.compile(rb'(?s)\s*(\{.*"(head|results|boolean)"|<.*sparql-results#)')


@dataclass(frozen=True)
class Endpoint:
    """The address of an endpoint, and all else that a request to it needs."""

    url: str
    graphs: tuple[str, ...] = ()
    timeout: float = 60.0
    login: Login | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)  # treated as credentials
    agent: str = AGENT
    method: str | None = None  # GET or POST; by default POST, and GET if that is refused

    @property
    def service_url(self) -> str:
        """Return the endpoint's URL, with a `default-graph-uri` parameter for each graph."""
        return _with_form(self.url, urlencode([(_GRAPH, graph) for graph in self.graphs]))

    def without_secrets(self, text: str) -> str:
        """Return the text with each password, token and key replaced by asterisks."""
        own = [self.login.basic, self.login.password] if self.login else []
        for value in (*own, *self.headers.values(), *proxy_secrets()):
            secret = value.removeprefix("Bearer ").removeprefix("Basic ")
            text = text.replace(secret, "***") if secret else text
        return text


@dataclass(frozen=True)
class Reply:
    """The final HTTP response to a request, after any redirects, logins and retries."""

    status: int
    headers: Mapping[str, str]
    body: bytes
    requests: int  # the number of requests that the exchange took
    size: int  # the bytes of both bodies, as they were sent
    seconds: float  # from sending the last request to the end of its response


@dataclass(frozen=True)
class _Request:
    """An HTTP request, without its credentials."""

    method: str
    url: str
    form: str  # the query and its graphs, URL-encoded; empty if the URL alone says what is wanted
    headers: Mapping[str, str]
    attempts: int
    most: int = MAX_BYTES  # the size limit of the response, in bytes

    @property
    def full_url(self) -> str:
        return _with_form(self.url, self.form) if self.method == GET else self.url

    @property
    def body(self) -> bytes:
        return self.form.encode() if self.method == POST else b""


class Transport:
    """The connections to one endpoint, and the HTTP method and login found to work there."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.pause = Pause()
        self.method = endpoint.method  # None until the server has taken or refused a POST
        self.via = ""  # the header Via, if a server makes the requests for a client
        self._digest: Digest | None = None
        self._routes = Routes()

    def exchange(self, query: str, attempts: int, limit: float) -> Reply:
        """Send a query, and return the final reply, whatever its status.

        Raises TimeoutError after the endpoint's time-out, or at `limit` on the monotonic clock.
        """
        with self._exchanging(limit) as exchange:
            known = self.method
            request = _request(_wrapper(self.endpoint, query, known or POST), attempts)
            reply = self._follow(request, exchange)
            if not known and reply.status == 200:
                self.method = POST
            elif not known and reply.status in (*_NO_POST, *_PERHAPS_NO_POST):
                by_get = self._follow(replace(request, method=GET), exchange)
                if _wants_get(reply.status, by_get.status):
                    self.method, reply = GET, by_get
            return reply

    def download(self, accept: str, limit: float, most: int) -> Reply:
        """GET the document at the endpoint's URL, and fail if it has more than `most` bytes.

        `accept` is the Accept header. Time-outs, including `limit`, are as for `exchange`.
        """
        headers = {"Accept": accept, "Accept-Encoding": "gzip", "User-Agent": self.endpoint.agent}
        with self._exchanging(limit) as exchange:
            return self._follow(_Request(GET, self.endpoint.url, "", headers, 1, most), exchange)

    @contextmanager
    def _exchanging(self, limit: float) -> Iterator[Exchange]:
        """Run the block under the deadline, and turn urllib3's errors into EndpointError."""
        with Exchange(self.endpoint.timeout, limit, self.pause).watched() as exchange:
            try:
                yield exchange
            except exceptions.HTTPError as error:
                exchange.check()
                raise EndpointError(_cause(error)) from None
            exchange.check()

    def _follow(self, request: _Request, exchange: Exchange, left: int = MAX_REDIRECTS) -> Reply:
        """Send a request, and follow up to `left` redirects. Only a 303 turns POST into GET."""
        reply = self._log_in(request, exchange)
        if reply.status not in _REDIRECTS or "Location" not in reply.headers:
            return reply
        if not left:
            raise EndpointError(f"it redirects more than {MAX_REDIRECTS} times")
        moved = replace(request, url=_target(request.full_url, reply.headers["Location"]))
        if request.method == POST and reply.status != 303:
            return self._follow(moved, exchange, left - 1)
        as_given = replace(moved, method=GET, form="")
        if not request.form or "query" in parse_qs(urlsplit(moved.url).query):
            return self._follow(as_given, exchange, left - 1)
        # The target names either the results, or another endpoint that still needs the query.
        with suppress(exceptions.HTTPError):
            reply = self._follow(replace(as_given, attempts=1), exchange, left - 1)
            if reply.status == 200 and _STARTS_RESULTS.match(reply.body[:1000]):
                return reply
        exchange.check()
        return self._follow(replace(moved, method=GET), exchange, left - 1)

    def _log_in(self, request: _Request, exchange: Exchange) -> Reply:
        """Send a request with the endpoint's credentials, and retry if the server asks for Digest.

        The credentials are left out if the request's URL may not see them, as after a redirect to
        another host.
        """
        if not _may_see_credentials(self.endpoint.url, request.url):
            return self._send(request, {}, exchange)
        login, headers = self.endpoint.login, self.endpoint.headers
        if login is None:
            return self._send(request, headers, exchange)
        digest = earlier = self._digest
        proof = {} if login.digest else {"Authorization": login.basic}
        for _ in range(_LOGIN_ROUNDS):
            if digest:
                target = urllib3.util.parse_url(request.full_url).request_uri
                answer = digest.answer(login, request.method, target, request.body)
                proof = {"Authorization": answer}
            reply = self._send(request, {**headers, **proof}, exchange)
            if reply.status != 401:
                break
            challenges = reply.headers.get("WWW-Authenticate", "")
            offered = strongest_digest(challenges)
            is_wrong_password = digest not in (None, earlier) and not (offered and offered.is_stale)
            if is_wrong_password or (not offered and (challenges or not proof)):
                break
            # Virtuoso gives its challenge only to a request with no credentials.
            digest = self._digest = offered
            proof = {}
        return reply

    def _send(self, request: _Request, credentials: Mapping[str, str], exchange: Exchange) -> Reply:
        """Send a request, and retry after a broken connection or a temporary error status."""
        url, body, headers = request.full_url, request.body, {**request.headers, **credentials}
        if self.via:
            headers["Via"] = self.via
        if request.method == POST:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        retries: urllib3.Retry = Retry(
            total=request.attempts - 1,
            other=0,
            allowed_methods=None,
            status_forcelist=_RETRIED,
            raise_on_status=False,
            respect_retry_after_header=False,
        )
        while True:
            response = self._routes.to(url).urlopen(
                request.method,
                url,
                body=body or None,
                headers=headers,
                redirect=False,
                retries=retries,
                timeout=self.endpoint.timeout,
                preload_content=False,
            )
            try:
                content = b"".join(_chunks(response, request.most))
            except exceptions.ProtocolError as error:
                retries = retries.increment(request.method, url, error=error)
                retries.sleep()
            else:
                response.release_conn()
                size = (response.tell() or len(content)) + len(body or url)
                seconds = time.monotonic() - exchange.sent_at
                status, requests = response.status, exchange.requests
                return Reply(status, response.headers, content, requests, size, seconds)


def _wrapper(endpoint: Endpoint, query: str, method: str) -> SPARQLWrapper:
    """Return a SPARQLWrapper that is set up to send the query to the endpoint.

    The IRIs of the default graphs become parameters of the wrapper, so a POST has them in its body.
    Any other parameter of the endpoint's URL stays in the URL.
    """
    address, _, parameters = endpoint.url.partition("#")[0].partition("?")
    others = [pair for pair in parameters.split("&") if pair and pair.partition("=")[0] != _GRAPH]
    wrapper = SPARQLWrapper(_with_form(address, "&".join(others)), agent=endpoint.agent)
    graphs_in_url = [value for name, value in parse_qsl(parameters) if name == _GRAPH]
    for graph in (*graphs_in_url, *endpoint.graphs):
        wrapper.addParameter(_GRAPH, graph)
    wrapper.setMethod(method)
    wrapper.addCustomHttpHeader("Accept", _RESULT_TYPES)
    wrapper.addCustomHttpHeader("Accept-Encoding", "gzip")
    wrapper.queryString = query  # `setQuery` guesses the type, and takes some queries for updates
    return wrapper


def _request(wrapper: SPARQLWrapper, attempts: int) -> _Request:
    """Encode the wrapper's query as a GET or a form POST (SPARQL 1.1 Protocol, section 2.1)."""
    form = urlencode({**wrapper.parameters, "query": wrapper.queryString}, doseq=True, safe="/")
    headers = {"User-Agent": wrapper.agent, **wrapper.customHttpHeaders}
    return _Request(wrapper.method, wrapper.endpoint, form, headers, attempts)


def _wants_get(post_status: int, get_status: int) -> bool:
    """Return whether the server needs GET, given the statuses of one query by POST and by GET."""
    if get_status == 200 or post_status in _NO_POST:
        return True
    # A store answers 400 to a bad query too, so another refusal of the GET proves nothing then.
    return post_status != 400 and get_status not in (post_status, *_NO_POST)


def _with_form(url: str, form: str) -> str:
    return url + ("&" if "?" in url else "?") + form if form else url


def _target(url: str, location: str) -> str:
    """Return the absolute URL that a Location header names."""
    with suppress(ValueError):
        target = urljoin(url, location).partition("#")[0]
        parts = urlsplit(target)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return target
    raise EndpointError("it redirects to something that is no http or https URL")


def _may_see_credentials(own_url: str, url: str) -> bool:
    """Return whether the credentials for the endpoint at `own_url` may be sent to `url`.

    They may if the scheme, host and port are the same. They also may if the host is the same, and
    `url` has https where `own_url` has http.

    >>> [_may_see_credentials("http://a/", url) for url in ("https://a/", "http://a:81/")]
    [True, False]
    """
    own, other = urlsplit(own_url), urlsplit(url)
    if own.hostname != other.hostname:
        return False
    if own.scheme != other.scheme:
        return other.scheme == "https"
    usual = 443 if own.scheme == "https" else 80
    return (own.port or usual) == (other.port or usual)


def _chunks(response: urllib3.BaseHTTPResponse, most: int) -> Iterator[bytes]:
    size = 0
    for chunk in response.stream(1 << 20, decode_content=True):
        if (size := size + len(chunk)) > most:
            response.close()
            raise EndpointError(f"its reply is over {most:,} bytes")
        yield chunk


def _cause(error: Any) -> str:
    """Return in plain words why urllib3 could not complete a request."""
    reason = getattr(error, "reason", None) or error
    detail = str(reason.args[-1] if reason.args else reason)
    if "Tunnel connection failed: 407" in detail:
        return PROXY_LOGIN
    if untrusted := re.search(r"certificate verify failed: (.*?)\.? \(", detail):
        return (
            f"its certificate is not trusted ({untrusted[1]}); to trust another authority, name"
            " its certificate file in REQUESTS_CA_BUNDLE"
        )
    through = " to the proxy" * isinstance(reason, exceptions.ProxyError)
    return f"the connection{through} failed: {detail.split(': ')[-1]}"
