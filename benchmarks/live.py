"""The GTFS queries on a live PostgreSQL, beside the same questions in hand-written SQL."""

import re
import time
from collections import Counter
from decimal import Decimal
from statistics import geometric_mean, median
from urllib.parse import unquote

import psycopg

import rps
from benchmarks.gtfs_sql import INDEXES, QUERIES
from benchmarks.mapping import copied
from benchmarks.measure import data, require_equal
from sparql.terms import iri_text, is_iri, split_literal
from tests import databases

SECONDS = 1.0  # for which each query is repeated
# As they are published, these make four queries empty: the data has "1" and "0", and plain text.
REPAIRS = {'"true"^^': '"1"^^', '"false"^^': '"0"^^', "^^xsd:duration": ""}


def live(folder):
    gtfs, timings = data("rml/gtfs"), []
    with databases.postgresql() as server:
        for copies in (1, 10):
            tables = copied(gtfs / "data", folder / f"gtfs{copies}", copies)
            url = server.load(gtfs / "postgresql.sql", tables)
            server.run(url, "".join(f"CREATE INDEX ON {index};" for index in INDEXES))
            server.run(url, "VACUUM ANALYZE")
            timings.append(_timings(gtfs, url))
    yield "| Query | Rows | Ours | SQL | Ratio | Rows, ten copies | Ours | SQL | Ratio |"
    yield "|---|--:|--:|--:|--:|--:|--:|--:|--:|"
    for number in QUERIES:
        cells = (
            f"{rows:,} | {ours * 1000:,.2f} ms | {sql * 1000:,.2f} ms | {ours / sql:.1f}×"
            for rows, ours, sql in (own[number] for own in timings)
        )
        yield f"| Q{number} | {' | '.join(cells)} |"
    means = (geometric_mean(ours / sql for _, ours, sql in own.values()) for own in timings)
    yield f"| Geometric mean | {' | '.join(f'| | | **{mean:.1f}×**' for mean in means)} |"


def _timings(gtfs, url):
    """For each query its rows, our time, and that of the SQL as a prepared statement."""
    peer = rps.Peer("gtfs", rml=gtfs / "mappings/gtfs-rdb.r2rml.ttl", database=url)
    timings = {}
    with rps.System([peer]) as system, psycopg.connect(url, autocommit=True) as connection:
        connection.execute("SET jit = off")  # which only slows these down

        def ours(text):
            with system.stream(text) as stream:
                return [row for batch in stream.batches() for row in batch]

        def theirs(sql):
            return connection.execute(sql, prepare=True).fetchall()

        for number, sql in QUERIES.items():
            text = (gtfs / f"queries/vig/q{number}.rq").read_text()
            for published, meant in REPAIRS.items():
                text = text.replace(published, meant)
            expected = _bag(theirs(sql), _of_sql)
            require_equal(_bag(ours(text), _of_term), expected, f"Q{number}")
            timings[number] = expected.total(), *_medians((ours, text), (theirs, sql))
    return timings


def _medians(*calls):
    """They take turns, so that drift hits both alike."""
    rounds, end = [], time.perf_counter() + SECONDS
    while len(rounds) < 3 or time.perf_counter() < end:
        rounds.append([_seconds(*call) for call in calls])
    return map(median, zip(*rounds, strict=True))


def _seconds(function, argument):
    start = time.perf_counter()
    rows = function(argument)
    taken = time.perf_counter() - start
    del rows
    return taken


def _bag(rows, plain):
    """Of the rows' values, in any order."""
    return Counter(
        hash(tuple(sorted(plain(one) for one in row if one is not None))) for row in rows
    )


def _of_term(term):
    return _last_part(unquote(iri_text(term))) if is_iri(term) else split_literal(term)[0]


def _of_sql(value):
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    return _last_part(value) if str(value).startswith("http") else str(value)


def _last_part(iri):
    return re.split("[/#]", iri)[-1]
