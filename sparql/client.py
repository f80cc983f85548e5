"""Asks an endpoint for all the rows of a pattern, or fails."""

import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from itertools import count

from sparql.errors import EndpointError
from sparql.replies import excerpt, read_table
from sparql.results import Table
from sparql.terms import XSD, Row, Term, blank_label, is_blank, is_literal, split_literal
from sparql.transport import Endpoint, Reply, exchange

ATTEMPTS = 4
PARALLEL = 4  # requests to one endpoint at a time
BATCH = 200  # rows of one VALUES clause
_RETRIED = (408, 429, 500, 502, 503, 504)
_PLAUSIBLE_CAP = 10
_KEYS = 16**8
_clients = count()


@dataclass
class Traffic:
    requests: int = 0
    rows: int = 0
    seconds: float = 0.0

    def reset(self) -> None:
        self.requests, self.rows, self.seconds = 0, 0, 0.0


class Client:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.traffic = Traffic()
        self._name = f"e{next(_clients)}"
        self._replies = count()
        self._slots = threading.Semaphore(PARALLEL)
        self._lock = threading.Lock()
        self._post = True
        self._batch = BATCH
        # A reply with fewer rows than another had was not cut by a cap.
        self._longest = _PLAUSIBLE_CAP
        self._not_before = 0.0

    def select(
        self,
        variables: Sequence[Term],
        pattern: str,
        *,
        distinct: bool = True,
        joinable: bool = True,
        attempts: int = ATTEMPTS,
    ) -> Table:
        """Every row, paging past a row cap. With no variables, all of the pattern's.

        With `joinable`, the blank nodes of all rows are comparable, which takes one reply or
        lasting labels.
        """
        head = f"SELECT {'DISTINCT ' * distinct}{' '.join(variables) or '*'}"
        table, capped = self._ask(f"{head} WHERE {{ {pattern} }}", attempts)
        if not capped and len(table.rows) < self._longest:
            return table
        total = self.number(f"SELECT (COUNT(*) AS ?rps_n) WHERE {{ {head} WHERE {{ {pattern} }} }}")
        self._longest = max(self._longest, len(table.rows))
        if total <= len(table.rows):
            return table
        cap = max(len(table.rows), 1)
        rows = self._pages(
            f"{head} WHERE {{ {{ {pattern} }} FILTER (\0) }}", table.variables, total, cap
        )
        if len(rows) != total:
            raise EndpointError(
                f"it cuts results at {cap:,} rows, and paging gave {len(rows):,} of {total:,}"
            )
        blanks = (term for row in rows for term in row if term and is_blank(term))
        if joinable and any("vx" not in blank for blank in blanks):
            raise EndpointError(
                f"it cuts results at {cap:,} rows, and blank nodes cannot be matched across pages; "
                "raise its row limit, or use a dump as a file peer"
            )
        return Table(table.variables, rows)

    def select_for(
        self, names: Sequence[Term], keys: Sequence[Sequence[Term]], ask: Callable[[str], Table]
    ) -> list[Row]:
        """The rows of `ask`, given VALUES clauses that together hold the keys.

        Batches shrink if they are refused.
        """
        rows: list[Row] = []
        done = 0
        while done < len(keys):
            batch = keys[done : done + self._batch]
            try:
                rows += ask(values(names, batch)).rows
                done += len(batch)
            except EndpointError as error:
                if error.status not in (413, 414, 431) or len(batch) == 1:
                    raise
                self._batch = len(batch) // 2
        return rows

    def number(self, query: str) -> int:
        rows = self._ask(query, ATTEMPTS)[0].rows
        with suppress(ValueError, IndexError):
            return int(split_literal(rows[0][0] or '""')[0]) if rows else 0
        raise EndpointError("it answers COUNT with something that is no number")

    def _pages(self, template: str, variables: Sequence[Term], total: int, cap: int) -> list[Row]:
        """Ranges of a hash of the row.

        That needs no ORDER BY or OFFSET, which servers limit too.
        """
        text = ", '|', ".join(f"COALESCE(STR({name}), '')" for name in variables)
        key = f"SUBSTR(MD5(CONCAT({text}, '')), 1, 8)"
        count = -(-3 * total // (2 * cap))
        ranges = [(i * _KEYS // count, (i + 1) * _KEYS // count - 1) for i in range(count)]
        rows: list[Row] = []
        before, _, after = template.rpartition("\0")
        for low, high in ranges:
            page, capped = self._ask(
                f'{before}{key} >= "{low:08x}" && {key} <= "{high:08x}"{after}', ATTEMPTS
            )
            if (capped or len(page.rows) >= cap) and low < high and len(ranges) < 4 * count + 100:
                ranges += [(low, (low + high) // 2), ((low + high) // 2 + 1, high)]
            else:
                rows += page.project(tuple(variables)).rows
        return rows

    def _ask(self, query: str, attempts: int) -> tuple[Table, bool]:
        """The rows of one reply, and whether the server says that it cut them."""
        with self._slots:
            start = time.monotonic()
            try:
                reply = self._exchange(query, start + self.endpoint.timeout, attempts)
                if reply.headers.get("X-SQL-State", "00000") != "00000":
                    raise EndpointError(
                        f"it stopped early and sent partial rows ({reply.headers['X-SQL-State']})"
                    )
                if "X-RPS-Incomplete" in reply.headers:
                    raise EndpointError("it marks its own answer as incomplete")
                table = read_table(reply.body, f"r{next(self._replies)}")
            except EndpointError as error:
                secret = (self.endpoint.authorization or "").partition(" ")[2]
                raise EndpointError(
                    str(error).replace(secret, "***") if secret else str(error), error.status
                ) from None
            with self._lock:
                self.traffic.rows += len(table.rows)
                self.traffic.seconds += time.monotonic() - start

        def own(term: Term | None) -> Term | None:
            return f"_:{self._name}{blank_label(term)}" if term and is_blank(term) else term

        rows = [tuple(map(own, row)) for row in table.rows]
        return Table(table.variables, rows), "X-SPARQL-MaxRows" in reply.headers

    def _exchange(self, query: str, deadline: float, attempts: int) -> Reply:
        problem = EndpointError("it asked for a pause that is longer than the time-out; try later")
        for attempt in range(attempts):
            if self._not_before >= deadline:
                break
            time.sleep(max(0.0, self._not_before - time.monotonic()))
            pause = 0.1 * 3**attempt
            with self._lock:
                self.traffic.requests += 1
            try:
                reply = exchange(self.endpoint, query, deadline, post=self._post)
            except TimeoutError:
                raise EndpointError(
                    f"no full reply within {self.endpoint.timeout:g} s; raise its 'timeout'"
                ) from None
            except OSError as error:
                problem = EndpointError(f"the connection failed: {error}")
            else:
                if reply.status == 200:
                    return reply
                if reply.status in (405, 501) and self._post:
                    self._post = False
                    return self._exchange(query, deadline, attempts)
                said = (
                    "check its credentials" if reply.status in (401, 403) else excerpt(reply.body)
                )
                problem = EndpointError(f"HTTP status {reply.status}: {said}", reply.status)
                if reply.status not in _RETRIED:
                    break
                pause = max(pause, _retry_after(reply))
            if attempt + 1 < attempts or pause > 0.1 * 3**attempt:
                self._not_before = max(self._not_before, time.monotonic() + pause)
        raise problem


def values(names: Sequence[Term], keys: Sequence[Sequence[Term]]) -> str:
    """A VALUES clause.

    A plain string goes in under both its spellings, which Virtuoso tells apart.
    """
    if any(is_blank(term) for key in keys for term in key):
        raise ValueError("a blank node's label means nothing to an endpoint")
    typed = [
        [f"{t}^^<{XSD}string>" if is_literal(t) and t[-1] == '"' else t for t in key]
        for key in keys
    ]
    rows = dict.fromkeys(without_escapes(" ".join(key)) for key in (*keys, *typed))
    return (
        f"VALUES ({' '.join(names)}) {{ {' '.join(f'({row})' for row in rows)} }}" if names else ""
    )


def without_escapes(text: str) -> str:
    r"""Some servers undo \u before they parse, so no backslash of the text may precede a u."""
    return re.sub(r"\\\\(?:([uU])|)", lambda m: rf"\\\u{ord(m[1]):04X}" if m[1] else m[0], text)


def _retry_after(reply: Reply) -> float:
    text = reply.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        return (
            float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
    return 0.0
