"""The deadline of one query's HTTP requests, and the urllib3 classes that obey it.

A socket's own time-out starts again with each byte, so it never ends a reply that trickles in.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

import urllib3
from urllib3 import exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection

from sparql.errors import EndpointError
from sparql.parallel import stopped_by

MAX_PAUSE = 600  # seconds of Retry-After


@dataclass
class Pause:
    """The pause that a server has asked for. It holds for all the requests to that server."""

    until: float = 0.0  # on the monotonic clock
    announce: Callable[[float], None] = lambda _: None  # called with the pause in seconds


class Exchange:
    """The HTTP requests for one query (retries, redirects and logins too), under one deadline.

    It holds the socket in use, and shuts it when the time is up or the reply is no longer wanted.
    """

    def __init__(self, timeout: float, limit: float, pause: Pause) -> None:
        self.requests = 0
        self.socket: socket.socket | None = None
        self.sent_at = 0.0  # when the last request went out
        self._pause, self._limit = pause, limit
        self._deadline = time.monotonic() + timeout
        self._ended = threading.Event()
        self._timer: threading.Timer | None = None

    @contextmanager
    def watched(self) -> Iterator["Exchange"]:
        """Apply this object's deadline to the HTTP requests that this thread sends in the block."""
        token = _current.set(self)
        try:
            with stopped_by(self._end):
                self.wait(0)
                yield self
        finally:
            _current.reset(token)
            self.socket = None
            if self._timer:
                self._timer.cancel()

    @property
    def is_over(self) -> bool:
        return self._ended.is_set()

    def check(self) -> None:
        """Raise TimeoutError if the time is up, or CancelledError if the reply is not wanted."""
        if time.monotonic() >= min(self._deadline, self._limit):
            raise TimeoutError
        if self.is_over:
            raise CancelledError

    def wait(self, seconds: float, asked: float = 0) -> None:
        """Sleep for `seconds`, or longer if the server has asked for a pause (Retry-After).

        `asked` is the length in seconds of a pause that the server has just requested, or 0. Time
        spent in a pause does not count against the timeout.
        """
        now, self.socket = time.monotonic(), None
        self.check()
        if asked > min(MAX_PAUSE, self._limit - now):
            raise EndpointError(f"it asks for a pause of {asked:,.0f} s; try later")
        if asked:
            self._pause.until = max(self._pause.until, now + asked)
            self._pause.announce(asked)
        pause = max(self._pause.until - now, 0)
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


_current: ContextVar[Exchange] = ContextVar("exchange")


class Retry(urllib3.Retry):
    """A urllib3 retry policy whose waits end early if the query times out or is cancelled."""

    def sleep(self, response: urllib3.BaseHTTPResponse | None = None) -> None:
        asked = None
        with suppress(exceptions.InvalidHeader):
            asked = self.get_retry_after(response) if response else None
        _current.get().wait(0.1 * 3 ** min(len(self.history) - 1, 2), asked or 0)

    def sleep_for_retry(self, response: urllib3.BaseHTTPResponse) -> bool:
        return False


class _Connection(HTTPConnection):
    """An HTTP connection that registers its socket, so that the query's deadline can shut it."""

    def getresponse(self) -> urllib3.HTTPResponse:  # type: ignore[override]
        exchange = _current.get()
        exchange.socket, exchange.sent_at = self.sock, time.monotonic()
        exchange.requests += 1
        if exchange.is_over:
            raise ConnectionAbortedError
        return super().getresponse()


class _SecureConnection(_Connection, HTTPSConnection):
    pass


class Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _Connection


class SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _SecureConnection
