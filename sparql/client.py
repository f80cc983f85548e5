"""Asks an endpoint for all the rows of a pattern, or fails."""

import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, groupby

from sparql.errors import EndpointError
from sparql.parallel import side_by_side
from sparql.replies import excerpt, is_from_virtuoso, read_table
from sparql.results import Table
from sparql.terms import XSD, Row, Term, is_blank, is_literal, literal, split_literal
from sparql.transport import PARALLEL, Endpoint, Reply, Transport

ATTEMPTS = 4
BATCH = 200  # rows of one VALUES clause
NO_COUNT = "it answers COUNT with no number, as after a time-out of its own"
_PLAUSIBLE_CAP = 10
_MIXED_COLUMN = "SR066"  # how Virtuoso may fail on several numbers, where it has dates or IRIs too
_KEYS = 16**8
_FLOATING = f"^^<{XSD}double>", f"^^<{XSD}float>"
_clients = count()


@dataclass(frozen=True)
class Request:
    query: str
    estimate: int | None
    rows: int
    seconds: float
    size: int  # bytes, both ways
    attempts: int


class Client:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.transport = Transport(endpoint)
        self.log: list[Request] = []
        self.limit = math.inf  # on the monotonic clock, when all requests stop
        self.is_virtuoso = False  # known from its first reply on
        self.takes_paths = True  # until it has failed on one
        self._name = f"e{next(_clients)}"
        self._replies = count()
        self._slots = threading.Semaphore(PARALLEL)
        self._batch = BATCH
        # A reply with fewer rows than another had was not cut by a cap.
        self._longest = _PLAUSIBLE_CAP

    def select(
        self,
        variables: Sequence[Term],
        pattern: str,
        *,
        distinct: bool = True,
        joinable: bool = True,
        attempts: int = ATTEMPTS,
        estimate: int | None = None,
        most: int | None = None,
        order: str = "",
    ) -> Table:
        """Every row, paging past a row cap; or with `most`, that many, by the keys of `order`.

        With no variables, all of the pattern's. With `joinable`, the blank nodes of all rows are
        comparable, which takes one reply or lasting labels.
        """

        def table_of(columns: Sequence[str], pattern: str) -> Table:
            head = f"SELECT {'DISTINCT ' * distinct}{' '.join(columns) or '*'}"
            if most is not None:
                cut = f"ORDER BY {order} " * bool(order) + f"LIMIT {most}"
                return self._ask(f"{head} WHERE {{ {pattern} }} {cut}", attempts, most)[0]
            table, capped = self._ask(f"{head} WHERE {{ {pattern} }}", attempts, estimate)
            if capped or len(table.rows) >= self._longest:
                return self._completed(table, head, pattern, joinable)
            return table

        table = table_of(variables, pattern)
        if not (rounded := list(_floating(table)) if self.is_virtuoso else []):
            return table
        texts = [f"?rps_digits{i}" for i in range(len(rounded))]
        binds = (f"BIND (STR({name}) AS {t})" for name, t in zip(rounded, texts, strict=True))
        columns = (*table.variables, *texts)
        whole = table_of(columns, f"{{ {pattern} }} {' '.join(binds)}").project(columns)
        places = {table.variables.index(name): -len(texts) + i for i, name in enumerate(rounded)}
        return Table(table.variables, [_with_digits(row, places) for row in whole.rows])

    def as_written(self, query: str) -> Table:
        """The one reply to a whole SELECT or ASK."""
        table, capped = self._ask(query, 1, None)
        if capped:
            raise EndpointError(f"it cuts the result at {len(table.rows):,} rows")
        return table

    def first(self, variables: Sequence[Term], pattern: str, most: int, order: str) -> Table | None:
        """That many rows, duplicates included, or all if there are fewer. None if a cap cuts them.

        The LIMIT is the outermost, since Virtuoso may overlook another.
        """
        table = self.select(variables, pattern, distinct=False, most=most, order=order)
        if min(self._longest, most) > len(table.rows) or len(table.rows) == most:
            return table
        total = self.number(f"SELECT (COUNT(*) AS ?rps_n) WHERE {{ {pattern} }}")
        return table if total == len(table.rows) else None

    def select_for(
        self, names: Sequence[Term], keys: Sequence[Sequence[Term]], ask: Callable[[str], Table]
    ) -> list[Row]:
        """The rows of `ask`, given VALUES clauses that together hold the keys.

        Batches shrink if they are refused.
        """
        rows: list[Row] = []
        done, keys, singly = 0, sorted(keys, key=_kinds), False
        while done < len(keys):
            size = 1 if singly and any(map(is_literal, keys[done])) else self._batch
            batch = list(next(groupby(keys[done : done + size], _kinds))[1])
            try:
                rows += ask(values(names, batch)).rows
                done += len(batch)
            except EndpointError as error:
                if len(batch) > 1 and error.status in (413, 414, 431):
                    self._batch = len(batch) // 2
                elif _MIXED_COLUMN in str(error) and not singly:
                    singly = True
                else:
                    raise
        return rows

    def number(self, query: str) -> int:
        rows = self._ask(query, ATTEMPTS, 1)[0].rows
        with suppress(ValueError, IndexError):
            return int(split_literal(rows[0][0] or '""')[0])
        raise EndpointError(NO_COUNT)

    def _completed(self, first: Table, head: str, pattern: str, joinable: bool) -> Table:
        query, cap = f"{head} WHERE {{ {pattern} }}", max(len(first.rows), 1)
        total = self.number(f"SELECT (COUNT(*) AS ?rps_n) WHERE {{ {query} }}")
        if total < len(first.rows):
            raise EndpointError(
                f"it sent {len(first.rows):,} rows and counts {total:,}: it may stop early, or its"
                " data is changing; try again"
            )
        self._longest = max(self._longest, len(first.rows))
        if total == len(first.rows):
            return first
        rows = self._by_offset(query, first, total) if "DISTINCT" in head else []
        if len(rows) != total:
            template = f"{head} WHERE {{ {{ {pattern} }} FILTER (\0) }}"
            rows = self._by_hash(template, first.variables, total, cap)
        if len(rows) != total:
            raise EndpointError(
                f"it cuts results at {cap:,} rows, and paging gave {len(rows):,} of {total:,}"
            )
        if joinable and _has_fleeting_blanks(rows):
            raise EndpointError(
                f"it cuts results at {cap:,} rows, and blank nodes cannot be matched across pages; "
                "raise its row limit, or use a dump as a file peer"
            )
        return Table(first.variables, rows)

    def _by_offset(self, query: str, first: Table, total: int) -> list[Row]:
        """With no ORDER BY, which servers limit. If as many rows differ as it has, that is all."""
        if not (cap := len(first.rows)) or _has_fleeting_blanks(first.rows):
            return []
        texts = [f"{query} LIMIT {cap} OFFSET {start}" for start in range(cap, total, cap)]
        try:
            pages = [first, *(page for page, _ in self._ask_all(texts, cap))]
        except EndpointError as error:
            if error.status is None:
                raise
            return []
        rows = dict.fromkeys(chain(*(page.project(first.variables).rows for page in pages)))
        return [] if _has_fleeting_blanks(list(rows)) else list(rows)

    def _by_hash(self, template: str, variables: Sequence[Term], total: int, cap: int) -> list[Row]:
        """Ranges of a hash of the row, for a server whose order changes. It reads all for each."""
        text = ", '|', ".join(f"COALESCE(STR({name}), '')" for name in variables)
        key = f"SUBSTR(MD5(CONCAT({text}, '')), 1, 8)"
        count = -(-3 * total // (2 * cap))
        ranges = [(i * _KEYS // count, (i + 1) * _KEYS // count - 1) for i in range(count)]
        rows, spare = list[Row](), 3 * count + 100
        before, _, after = template.rpartition("\0")
        while ranges:
            texts = [f'{before}{key} >= "{a:08x}" && {key} <= "{b:08x}"{after}' for a, b in ranges]
            pages, ranges = zip(ranges, self._ask_all(texts, cap), strict=True), []
            for (low, high), (page, capped) in pages:
                if (capped or len(page.rows) >= cap) and low < high and (spare := spare - 2) > 0:
                    ranges += [(low, (low + high) // 2), ((low + high) // 2 + 1, high)]
                else:
                    rows += page.project(tuple(variables)).rows
        return rows

    def _ask_all(self, queries: list[str], estimate: int) -> list[tuple[Table, bool]]:
        tasks = [partial(self._ask, query, ATTEMPTS, estimate) for query in queries]
        with side_by_side(tasks, PARALLEL) as futures:
            return [future.result() for future in futures]

    def _ask(self, query: str, attempts: int, estimate: int | None) -> tuple[Table, bool]:
        """The rows of one reply, and whether the server says that it cut them."""
        with self._slots:
            start = time.monotonic()
            try:
                reply = _checked(self.transport.exchange(query, attempts, self.limit))
                self.is_virtuoso |= is_from_virtuoso(reply.headers, reply.body)
                scope = f"{self._name}r{next(self._replies)}"
                table = read_table(reply.body, scope, self._name, self.is_virtuoso)
            except TimeoutError:
                raise EndpointError(self._lateness()) from None
            except EndpointError as error:
                said = self.endpoint.without_secrets(str(error))
                raise EndpointError(said, error.status) from None
        seconds = time.monotonic() - start
        self.log.append(
            Request(query, estimate, len(table.rows), seconds, reply.size, reply.requests)
        )
        return table, "X-SPARQL-MaxRows" in reply.headers

    def _lateness(self) -> str:
        if time.monotonic() >= self.limit:
            return "it was still being asked when the time was up; raise --max-time"
        return f"no full reply within {self.endpoint.timeout:g} s; raise its 'timeout'"


def _checked(reply: Reply) -> Reply:
    if reply.status != 200:
        said = excerpt(reply.body)
        if reply.status in (401, 403):
            said = f"check its credentials and its 'user_agent'; it says: {said}"
        raise EndpointError(f"HTTP status {reply.status}: {said}", reply.status)
    if (state := reply.headers.get("X-SQL-State", "00000")) != "00000":
        raise EndpointError(f"it stopped early and sent partial rows ({state})")
    if "X-RPS-Incomplete" in reply.headers:
        raise EndpointError("it marks its own answer as incomplete")
    return reply


def _kinds(key: Sequence[Term]) -> list[str]:
    """Virtuoso fails on a column of VALUES that has both numbers and IRIs."""
    return [(split_literal(term)[1] or "text") if is_literal(term) else "" for term in key]


def _has_fleeting_blanks(rows: list[Row]) -> bool:
    return any(is_blank(term) and "vx" not in term for row in rows for term in row if term)


def _floating(table: Table) -> Iterator[Term]:
    """The columns with a number that Virtuoso has rounded to six digits."""
    for i, name in enumerate(table.variables):
        if any((row[i] or "").endswith(_FLOATING) for row in table.rows):
            yield name


def _shortest(digits: str) -> str:
    """Of a float that is written as a double.

    >>> _shortest("1.100000023841858")
    '1.1'
    """
    import numpy

    return str(numpy.float32(digits)) if digits[-1].isdigit() else digits


def _with_digits(row: Row, places: dict[int, int]) -> Row:
    cells = list(row[: -len(places)])
    for i, other in places.items():
        if (term := row[i]) and (text := row[other]) and term.endswith(_FLOATING):
            digits, datatype = split_literal(text)[0], split_literal(term)[1]
            cells[i] = literal(_shortest(digits) if datatype == XSD + "float" else digits, datatype)
    return tuple(cells)


def values(names: Sequence[Term], keys: Sequence[Sequence[Term]]) -> str:
    """A VALUES clause.

    A plain string goes in under both its spellings, which Virtuoso tells apart. No literal stands
    in a row alone, since Virtuoso would return that one, and not what it has stored; but for one
    with a language, which it misses if it is listed twice.
    """
    if any(is_blank(term) for key in keys for term in key):
        raise ValueError("a blank node's label means nothing to an endpoint")
    typed = [
        [f"{t}^^<{XSD}string>" if is_literal(t) and t[-1] == '"' else t for t in key]
        for key in keys
    ]
    rows = list(dict.fromkeys(without_escapes(" ".join(key)) for key in (*keys, *typed)))
    if len(rows) == 1 and any(is_literal(t) and not split_literal(t)[2] for t in keys[0]):
        rows *= 2
    return (
        f"VALUES ({' '.join(names)}) {{ {' '.join(f'({row})' for row in rows)} }}" if names else ""
    )


def without_escapes(text: str) -> str:
    r"""Some servers undo \u before they parse, so no backslash of the text may precede a u."""
    return re.sub(r"\\\\(?:([uU])|)", lambda m: rf"\\\u{ord(m[1]):04X}" if m[1] else m[0], text)
