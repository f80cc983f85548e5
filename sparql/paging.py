"""Fetches a whole result in several requests, when an endpoint has truncated its first reply."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple, TypeAlias

from sparql.errors import EndpointError
from sparql.parallel import side_by_side
from sparql.replies import is_fleeting
from sparql.results import Table
from sparql.routes import PARALLEL
from sparql.terms import Row, Term

_HASHES = 16**8
# A slow reply with fewer rows than this was cut by a time limit, which each page would meet again.
_LEAST_SLOW_CAP = 1000
_MOST_SLOW_PAGES = 20


class Page(NamedTuple):
    """The rows of one reply, and the signs that more rows may exist."""

    table: Table
    is_capped: bool  # the server says that it has cut the rows
    is_slow: bool  # the reply took long enough to meet a store's time limit
    is_whole: bool  # the server says that it never cuts a reply in silence


Ask: TypeAlias = Callable[[str], Page]


def all_pages(
    ask: Ask, pattern: str, first: Page, total: int, distinct: bool, joinable: bool
) -> Table:
    """Fetch all `total` rows of the pattern in pages, since the `first` reply had fewer.

    `ask` sends one query. `distinct` asks for SELECT DISTINCT. With `joinable`, a blank node must
    have the same label in all the rows; EndpointError is raised if the pages cannot ensure that.
    """
    names, cap = first.table.variables, len(first.table.rows)
    is_timed_out = first.is_slow and not first.is_capped and cap < _LEAST_SLOW_CAP
    if not cap or (is_timed_out and total > cap * _MOST_SLOW_PAGES):
        raise EndpointError(
            f"it sent {cap:,} rows and counts {total:,}, as after a time-out of its own; ask for"
            " less, or raise the store's time limit"
        )
    head = f"SELECT {'DISTINCT ' * distinct}{' '.join(names) or '*'}"
    rows = _by_offset(ask, f"{head} WHERE {{ {pattern} }}", first.table, total) if distinct else []
    if len(rows) != total:
        rows = _by_hash(ask, head, pattern, first.table, total)
    if len(rows) != total:
        raise EndpointError(
            f"it cuts results at {cap:,} rows, and paging gave {len(rows):,} of {total:,}; raise"
            " its limits on rows and time, or use a dump as a file peer"
        )
    if joinable and _has_fleeting_blanks(rows):
        raise EndpointError(
            f"it cuts results at {cap:,} rows, and blank nodes cannot be matched across pages; "
            "raise its row limit, or use a dump as a file peer"
        )
    return Table(names, rows)


def _by_offset(ask: Ask, query: str, first: Table, total: int) -> list[Row]:
    """Return the distinct rows that paging by OFFSET finds, or no rows if such paging fails.

    There is no ORDER BY, since servers limit what they sort. So the pages may overlap, and the
    result is complete only if it has `total` distinct rows.
    """
    if _has_fleeting_blanks(first.rows):
        return []
    cap, rows = len(first.rows), dict.fromkeys(first.rows)
    starts = range(cap, total, cap)
    queries = [f"{query} LIMIT {cap} OFFSET {start}" for start in starts]
    try:
        with closing(_pages(ask, queries)) as pages:
            for start, page in zip(starts, pages, strict=True):
                if len(page.table.rows) < min(cap, total - start):
                    return []
                rows |= dict.fromkeys(page.table.project(first.variables).rows)
    except EndpointError as error:
        if error.status is None:
            raise
        return []
    return [] if _has_fleeting_blanks(list(rows)) else list(rows)


def _by_hash(ask: Ask, head: str, pattern: str, first: Table, total: int) -> list[Row]:
    """Fetch the pattern's rows in pages, each filtered to one range of a hash of the row.

    `head` is the SELECT clause, `first` the truncated reply, and `total` the number of all rows.
    This works where the order of the rows changes, but the server reads all rows for each page.
    """
    key, cap = _hash_of(first.variables), len(first.rows)
    count = -(-3 * total // (2 * cap))
    ranges = [(i * _HASHES // count, (i + 1) * _HASHES // count - 1) for i in range(count)]
    rows, spare = list[Row](), 3 * count + 100
    while ranges:
        tests = (f'{key} >= "{low:08x}" && {key} <= "{high:08x}"' for low, high in ranges)
        queries = [f"{head} WHERE {{ {{ {pattern} }} FILTER ({test}) }}" for test in tests]
        asked, ranges = ranges, []
        for (low, high), page in zip(asked, _pages(ask, queries), strict=True):
            is_full = page.is_capped or len(page.table.rows) >= cap
            if is_full and low < high and (spare := spare - 2) > 0:
                ranges += [(low, (low + high) // 2), ((low + high) // 2 + 1, high)]
            else:
                rows += page.table.project(first.variables).rows
    return rows


def _hash_of(variables: Sequence[Term]) -> str:
    """Return a SPARQL expression that hashes the values of `variables` to eight hex digits."""
    texts = [f"COALESCE(STR({name}), ''), '|'" for name in variables]
    return f"""SUBSTR(MD5(CONCAT({", ".join([*texts, "''"])})), 1, 8)"""


def _pages(ask: Ask, queries: Sequence[str]) -> Generator[Page, None, None]:
    """Yield the replies in order. Closing the generator stops the requests that are left."""
    with side_by_side([partial(ask, query) for query in queries], PARALLEL) as futures:
        for future in futures:
            yield future.result()


def _has_fleeting_blanks(rows: list[Row]) -> bool:
    return any(is_fleeting(term) for row in rows for term in row if term)
