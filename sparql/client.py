"""Fetches all the rows of a SPARQL query from an endpoint, or raises an error.

A server's row limit or time-out can truncate a reply and leave no sign. So a reply is compared with
a COUNT wherever that may have happened: see `Client._may_be_cut`.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count

from sparql.errors import CutShort, EndpointError
from sparql.paging import Page, all_pages
from sparql.replies import excerpt, read_table
from sparql.results import Table
from sparql.routes import PARALLEL
from sparql.terms import Term, split_literal
from sparql.transport import PROXY_LOGIN, Endpoint, Reply, Transport

ATTEMPTS = 4
NO_COUNT = "it answers COUNT with no number, as after a time-out of its own"
SLOW = 0.9  # seconds; stores' time limits are whole seconds, so a faster reply hit no limit
# By this header `rps serve` says that a reply is whole. A COUNT cannot check that server's rows,
# since it also counts nodes that the server hides.
WHOLE = "X-RPS-Uncapped"
_PLAUSIBLE_CAP = 10  # rows
_clients = count()


@dataclass(frozen=True)
class Select:
    """A SELECT query, and what is known or required of its reply."""

    variables: Sequence[Term]  # empty for `*`
    pattern: str
    distinct: bool = True
    limit: int | None = None
    order: str = ""  # the keys of ORDER BY
    is_sample: bool = False  # any number of rows from one up to the limit is enough
    joinable: bool = True  # a blank node must have the same label in all the rows
    attempts: int = ATTEMPTS
    estimate: int | None = None  # the expected number of rows, for the log
    counted: int | None = None  # the rows that an earlier count has found

    @property
    def text(self) -> str:
        head = f"SELECT {'DISTINCT ' * self.distinct}{' '.join(self.variables) or '*'}"
        order = f" ORDER BY {self.order}" if self.order else ""
        limit = "" if self.limit is None else f" LIMIT {self.limit}"
        return f"{head} WHERE {{ {self.pattern} }}{order}{limit}"


@dataclass(frozen=True)
class Request:
    """The log entry of one query."""

    query: str
    estimate: int | None
    rows: int
    seconds: float
    size: int  # bytes, both ways
    attempts: int


class Client:
    """A client of one endpoint. It calls `observe` with each HTTP reply, errors included."""

    def __init__(self, endpoint: Endpoint, observe: Callable[[Reply], None]) -> None:
        self.endpoint = endpoint
        self.transport = Transport(endpoint)
        self.log: list[Request] = []
        self.limit = math.inf  # on the monotonic clock, when all requests stop
        self._observe = observe
        self._name = f"e{next(_clients)}"
        self._replies = count()
        self._slots = threading.Semaphore(PARALLEL)
        # A reply with fewer rows than another had was not cut by a cap.
        self._longest = _PLAUSIBLE_CAP

    def select(self, query: Select) -> Table:
        """Return every row of the query, in several requests if the server limits rows per reply.

        Raises CutShort if the query has a limit, and the reply lacks rows that are within it.
        """
        page = self._ask(query.text, query.attempts, query.limit or query.estimate)
        if query.limit is not None:
            self._check_limited(query, query.limit, page)
        elif self._may_be_cut(page, query.counted):
            return self._completed(query, page)
        return page.table

    def as_written(self, query: str) -> Table:
        """Send the text of a SELECT or ASK unchanged, once and without paging; return the rows."""
        page = self._ask(query, 1, None)
        if page.is_capped:
            raise EndpointError(f"it cuts the result at {len(page.table.rows):,} rows")
        return page.table

    def count(self, pattern: str) -> int:
        """Return the number of the pattern's solutions."""
        page = self._ask(f"SELECT (COUNT(*) AS ?rps_n) WHERE {{ {pattern} }}", ATTEMPTS, 1)
        with suppress(ValueError, IndexError):
            return int(split_literal(page.table.rows[0][0] or '""')[0])
        raise EndpointError(NO_COUNT)

    def _may_be_cut(self, page: Page, counted: int | None) -> bool:
        """Return whether the server's row limit or time-out may have truncated the reply `page`.

        If the server says whether it truncated the reply, that decides. Otherwise a reply with
        exactly `counted` rows is whole; `counted` is the result of an earlier COUNT, or None. Any
        other reply is in doubt if it has fewer rows than `counted`, if it is the longest reply yet,
        or if it took long enough to hit a time limit.
        """
        size = len(page.table.rows)
        if page.is_capped or page.is_whole or size == counted:
            return page.is_capped
        return page.is_slow or size >= self._longest or size < (counted or 0)

    def _check_limited(self, query: Select, limit: int, page: Page) -> None:
        """Raise CutShort if a reply has fewer rows than its LIMIT, though a COUNT finds more."""
        size = len(page.table.rows)
        if size >= limit or (size and query.is_sample) or not self._may_be_cut(page, None):
            return
        if self.count(Select(query.variables, query.pattern, query.distinct).text) != size:
            raise CutShort(
                f"it sent {size:,} rows and counts more, as after a time-out of its own; ask for"
                " less, or raise the store's time limit"
            )

    def _completed(self, query: Select, first: Page) -> Table:
        """Return all the rows of a query whose reply `first` may have been truncated.

        A COUNT query gives the total. If rows are missing, the result is fetched page by page.
        """
        size, total = len(first.table.rows), self.count(query.text)
        if total < size:
            raise EndpointError(
                f"it sent {size:,} rows and counts {total:,}: it may stop early, or its data is"
                " changing; try again"
            )
        self._longest = max(self._longest, size)
        if total == size:
            return first.table
        ask = partial(self._ask, attempts=ATTEMPTS, estimate=size)
        return all_pages(ask, query.pattern, first, total, query.distinct, query.joinable)

    def _ask(self, query: str, attempts: int, estimate: int | None) -> Page:
        """Send one query, read its reply, and log it."""
        with self._slots:
            start = time.monotonic()
            try:
                reply = self.transport.exchange(query, attempts, self.limit)
                self._observe(reply)
                self._check_status(reply)
                scope = f"{self._name}r{next(self._replies)}"
                table = read_table(reply.body, scope, self._name, self.endpoint.without_secrets)
            except TimeoutError:
                raise EndpointError(self._lateness()) from None
            except EndpointError as error:
                said = self.endpoint.without_secrets(str(error))
                raise EndpointError(said, error.status) from None
        seconds = time.monotonic() - start
        self.log.append(
            Request(query, estimate, len(table.rows), seconds, reply.size, reply.requests)
        )
        is_capped, is_whole = ("X-SPARQL-MaxRows" in reply.headers, WHOLE in reply.headers)
        return Page(table, is_capped, reply.seconds >= SLOW, is_whole)

    def _check_status(self, reply: Reply) -> None:
        """Raise an error if the reply is a refusal, or says itself that it is partial."""
        if reply.status != 200:
            # Hide secrets first, since the excerpt could cut a secret in two.
            text = self.endpoint.without_secrets(reply.body[:10_000].decode(errors="replace"))
            said = excerpt(text.encode())
            if reply.status in (401, 403):
                said = "check its credentials and its 'user_agent'" + (
                    said and f"; it says: {said}"
                )
            elif reply.status == 407:
                said = PROXY_LOGIN
            raise EndpointError(f"HTTP status {reply.status}: {said}", reply.status)
        if (state := reply.headers.get("X-SQL-State", "00000")) != "00000":
            raise EndpointError(f"it stopped early and sent partial rows ({state})")
        if "X-RPS-Incomplete" in reply.headers:
            raise EndpointError("it marks its own answer as incomplete")

    def _lateness(self) -> str:
        is_for_server = bool(self.transport.via)  # whose --timeout may have set either limit
        if time.monotonic() >= self.limit:
            option = "the server's --timeout" if is_for_server else "--max-time"
            return f"it was still being asked when the time was up; raise {option}"
        too = " and the server's --timeout" * is_for_server
        return f"no full reply within {self.endpoint.timeout:g} s; raise its 'timeout'{too}"


def without_escapes(text: str) -> str:
    r"""Return SPARQL text in which no escaped backslash precedes a `u`.

    Some servers decode \u escapes before parsing, and would misread `\\u` as holding an escape.
    """
    return re.sub(r"\\\\(?:([uU])|)", lambda m: rf"\\\u{ord(m[1]):04X}" if m[1] else m[0], text)
