"""A store beside no store, and a server on one while a file changes."""

import http.client
import random
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import median
from urllib.parse import quote

import rps
from benchmarks.materializing import MILLION
from benchmarks.measure import RPS, Row, race, require_equal
from casestudy import endpoints
from casestudy.careers import L4, TYPE
from casestudy.generator import generate

CLIENTS, SECONDS = 32, 60
LEARNERS = f"SELECT (COUNT(*) AS ?n) {{ ?x a <{L4}Learner> }}"
ALL = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"
SIZES = "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p"


def keeping(folder):
    small, large = (generate(folder / str(size), size) for size in (MILLION, 10 * MILLION))
    plain, kept, kept_large = _point(small), _point(small, True), _point(large, True)
    (build,) = race(kept, runs=1)
    race(kept_large, runs=1)
    without, one, ten = race(plain, kept, kept_large)
    require_equal(sorted(without.output.split()), sorted(one.output.split()), "the store")
    size = sum(f.stat().st_size for f in small.with_name("kept").rglob("*")) / 1e6
    note = f"peak {one.megabytes:,.0f} MB against {without.megabytes:,.0f} MB"
    yield Row("A point query on 1 M triples", one.seconds, "no store", without.seconds, note)
    note = f"peak {ten.megabytes:,.0f} MB"
    yield Row("The same on 10 M", ten.seconds, "ours at 1 M", one.seconds, note)
    shutil.rmtree(large.parent)
    note = f"the store takes {size:,.0f} MB"
    yield Row("The query that builds the store", build.seconds, "no store", without.seconds, note)
    links = small.with_name("links.nt")
    stated, changes = links.read_text(), _changes(small)
    for name, text in changes.items():
        links.write_text(text)
        (changed,) = race(kept, runs=1)
        yield Row(f"A query after {name}", changed.seconds, "a build", build.seconds)
    yield from _in_one_process(small, changes)
    links.write_text(stated)
    yield from _serve(small)


def _changes(system):
    """What `links.nt` holds after each. The triples copy some profiles, under other IRIs."""
    links = system.with_name("links.nt").read_text()
    with system.with_name("linkedin.nt").open() as lines:
        copied = "".join(islice(lines, 5000, 5100))
    added = re.sub(r"<(http://example.org/(?!\w+/ontology)[^>]*)>", r"<\1x>", copied)
    return {
        "100 triples were added": links + added,
        "they were deleted": links,
        "100 sameAs links were deleted": "".join(links.splitlines(True)[100:]),
        "those were added": links,
    }


def _in_one_process(file, changes):
    """Builds and updates take turns, so that drift hits both alike."""

    def seconds(system):
        start = time.perf_counter()
        system.read_files()
        return time.perf_counter() - start

    def size(system):
        return next(iter(system.query(ALL)))[0].toPython()

    def stored(name):
        return rps.System.load(file, rps.Options(store=file.with_name(name)))

    builds, times = [], {name: [] for name in changes}
    with stored("updated") as system:
        system.read_files()
        for turn in range(5):
            with stored(f"built{turn}") as other:
                builds.append(seconds(other))
            for name, text in changes.items():
                file.with_name("links.nt").write_text(text)
                times[name].append(seconds(system))
        with rps.System.load(file) as fresh:
            sizes = (sorted(own.query(SIZES).write("csv").split()) for own in (system, fresh))
            require_equal(*sizes, "the updated store")
        for name, text in changes.items():
            before = size(system)
            file.with_name("links.nt").write_text(text)
            note = f"the graph's size changes by {abs(size(system) - before):,}"
            workload = f"In one process, the update when {name}"
            yield Row(workload, median(times[name]), "a build", median(builds), note)


def _point(system, stored=False):
    with system.with_name("l4all.nt").open() as lines:
        learner = next(line for line in lines if "learnerEpisode" in line).split()[0]
    query = f"PREFIX : <{L4}> SELECT * {{ {learner} :learnerEpisode ?e . ?e :epStart ?start }}"
    store = ["--store", system.with_name("kept")] * stored
    return [RPS, "query", "-s", system, *store, "--format", "csv", query]


def _add_learners(system, numbers):
    """The file is replaced, so that no reader sees half of the change."""
    links, draft = system.with_name("links.nt"), system.with_name("draft")
    added = "".join(f"<a:learner{i}> {TYPE} <{L4}Learner> .\n" for i in numbers)
    draft.write_text(links.read_text() + added)
    draft.replace(links)


def _serve(file):
    with rps.System.load(file) as system:
        queries = [_point(file)[-1], LEARNERS, file.with_name("learners-l4all.rq").read_text()]
        before = {query: sorted(system.query(query).write("csv").split()) for query in queries}
    after = before | {LEARNERS: [str(int(before[LEARNERS][0]) + 100), "n"]}
    for workers in (2, 4):
        port, is_updated = endpoints.free_port(), workers == 4
        given = "-s", file, "--store", file.with_name("kept"), "--workers", str(workers)
        with (
            endpoints.listening([RPS, "serve", *given, "--port", str(port)], port) as process,
            ThreadPoolExecutor(CLIENTS) as pool,
        ):
            end, changed = time.monotonic() + SECONDS, None
            clients = [pool.submit(_client, port, queries, end, seed) for seed in range(CLIENTS)]
            time.sleep(SECONDS / 3)
            megabytes = _megabytes(process.pid)
            if is_updated:
                start = time.monotonic()
                _add_learners(file, range(100, 200))
                changed = start, time.monotonic()
            replies = [reply for client in clients for reply in client.result()]
        for query, began, ended, rows in replies:
            right = [before[query]] * (not changed or began < changed[1])
            right += [after[query]] * bool(changed and ended > changed[0])
            require_equal(rows in right, True, "the server")
        slowest = max(ended - began for _, began, ended, _ in replies)
        yield (
            f"\nWith {workers} workers{' and that change' * is_updated}, {len(replies):,} answers"
            f" were right, the slowest took {slowest:.1f} s, and a worker had {megabytes:,.0f} MB"
            " of its own."
        )


def _client(port, queries, end, seed):
    rng, replies = random.Random(seed), []
    connection = http.client.HTTPConnection("127.0.0.1", port)
    while (began := time.monotonic()) < end:
        query = rng.choices(queries, [8, 3, 1])[0]
        connection.request("GET", f"/sparql?query={quote(query)}", headers={"Accept": "text/csv"})
        rows = sorted(connection.getresponse().read().decode().split())
        replies.append((query, began, time.monotonic(), rows))
    return replies


def _megabytes(server):
    """The most memory of one worker that no file backs."""
    workers = Path(f"/proc/{server}/task/{server}/children").read_text().split()
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in workers)
    return max(int(status.partition("RssAnon:")[2].split()[0]) for status in statuses) / 1000
