"""A million triples on two servers. Comunica gets our rewriting without SERVICE."""

import os
import random
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean, median

import rps
from benchmarks.measure import RPS, Row, race, require_equal, write_lines
from benchmarks.relay import Meter, relay
from casestudy.endpoints import oxigraph
from tests.servers import virtuoso

FILMS = 150_000
PREFIXES = (
    "PREFIX : <http://example.org/> PREFIX a: <http://example.org/a#> PREFIX b:"
    " <http://example.org/b#>\n"
)
WORDS = {
    "starring": "actor",
    "director": "directedBy",
    "year": "released",
    "genre": "kind",
    "bornIn": "birthPlace",
}
QUERIES = {
    "Selective: a film's cast and their birthplaces": (
        "SELECT ?p ?c { :film7 a:starring ?p . ?p a:bornIn ?c }"
    ),
    "Selective: an actor's co-stars": "SELECT ?q { ?f a:starring :person7 . ?f a:starring ?q }",
    "Selective: directors from one town, and their films": (
        "SELECT ?d ?f { ?d a:bornIn :town7 . ?f a:director ?d }"
    ),
    "Middling: the directors of one year's films": (
        "SELECT ?f ?d { ?f a:year 1990 ; a:director ?d }"
    ),
    "Broad: every film's director": "SELECT ?f ?d { ?f a:director ?d }",
    "Broad: films whose director acts in them": "SELECT ?f { ?f a:director ?d ; a:starring ?d }",
}
OPERATORS = {
    "OPTIONAL": "SELECT ?p ?c { :film7 a:starring ?p OPTIONAL { ?p a:bornIn ?c } }",
    "NOT EXISTS": "SELECT ?d { ?d a:bornIn :town7 FILTER NOT EXISTS { ?f a:director ?d } }",
    "UNION": ("SELECT ?f { ?p a:bornIn :town7 { ?f a:director ?p } UNION { ?f a:starring ?p } }"),
    "COUNT": "SELECT (COUNT(*) AS ?n) { ?d a:bornIn :town7 . ?f a:starring ?d }",
    "LIMIT": "SELECT ?f ?d { ?f a:director ?d } LIMIT 10",
}
SELECTIVE = {name: text for name, text in QUERIES.items() if name.startswith("Selective")}
FLOOR = "import click, pyoxigraph, SPARQLWrapper, urllib3"
PATIENCE = 40  # seconds that Comunica gets


def federating(folder):
    subprocess.run(
        ["npm", "install", "--silent", "--prefix", folder, "node@22", "@comunica/query-sparql@5"],
        check=True,
    )
    os.environ |= {"COMUNICA": str(folder), "XDG_CACHE_HOME": str(folder)}
    rules = [f"CONSTRUCT {{ ?x a:{a} ?y }} WHERE {{ ?x b:{b} ?y }}" for a, b in WORDS.items()]
    mappings = write_lines(folder / "mappings.rq", [PREFIXES, *rules])
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    pairs = (f":person{i} {same} :person{i + 1} ." for i in range(7, 20_000, 10))
    links = write_lines(folder / "links.ttl", [PREFIXES, *pairs])
    files, meter, rows = _files(folder, FILMS), Meter(), []
    with ExitStack() as stack:
        urls = [stack.enter_context(oxigraph([file]))[0] for file in (*files, links)]
        store = stack.enter_context(virtuoso(cap=10_000)).peer("b", files[1:])
        urls = [stack.enter_context(relay(url, meter)) for url in (*urls, store.endpoint)]
        for setting, meter.delay, endpoints, own, queries in (
            ("", 0, urls[:2], files, QUERIES | OPERATORS),
            (", 50 ms away", 0.05, urls[:2], files, SELECTIVE | OPERATORS),
            (", one on Virtuoso", 0, [urls[0], urls[3]], files, SELECTIVE),
            (", with links", 0, urls[:3], [*files, links], SELECTIVE),
        ):
            with rps.System(own, mappings=[mappings]) as local:
                for name, text in queries.items():
                    rows.append(_race(name + setting, text, local, endpoints, meter, folder))
                    yield rows[-1]
    for name, own in (("the first six", rows[:6]), ("all", rows)):
        means = geometric_mean(r.ours for r in own), geometric_mean(r.theirs for r in own)
        yield Row(f"Geometric mean of {name}", means[0], "Comunica", means[1])
    (floor,) = race([sys.executable, "-c", FLOOR])
    yield f"\nPython takes {floor.seconds:.2f} s to start and to import the libraries of a request."


def _race(name, text, local, endpoints, meter, folder):
    query = PREFIXES + text
    given = [word for url in endpoints for word in ("--endpoint", url)]
    ours = [RPS, "query", *given, "--mappings", *local.mappings, "--refresh", "--format", "csv"]
    rewriting = write_lines(folder / "rewriting.rq", [local.rewrite(query)])
    node = folder / "node_modules/.bin/node", "--max-old-space-size=8000"
    patient = "sh", "-c", f'timeout {PATIENCE} "$@" || echo FAILED', "sh"
    theirs = [*patient, *node, Path(__file__).with_name("comunica.cjs"), rewriting, *endpoints]
    expected = Counter(local.query(query.removesuffix("LIMIT 10")).write("csv").split()[1:])
    times, traffic = [], []
    for command in ([*ours, query], theirs):
        meter.requests, meter.bytes = [], []
        (first,) = race(command, runs=1)
        traffic.append(f"{len(meter.requests):,} requests and {sum(meter.bytes) / 1000:,.0f} kB")
        again = [race(command, runs=1)[0] for _ in range(2 * (first.seconds < 5))]
        times.append(median(timing.seconds for timing in (first, *again)))
        if first.output.endswith("FAILED\n"):
            traffic[-1] += ", when it failed or was stopped"
            continue
        found = Counter(first.output.split()[1:])
        right = found & expected if "LIMIT" in text and found.total() == 10 else expected
        if command is not theirs:
            require_equal(found, right, name)
        elif found.keys() != right.keys():  # a rewriting need not keep duplicates
            traffic[-1] += ", for a wrong result"
    return Row(name, times[0], "Comunica", times[1], " against ".join(traffic))


def _files(folder, films):
    """Each fact lies on one of the two servers, in that server's vocabulary."""
    rng, people, lines = random.Random(0), 2 * films // 3, ([PREFIXES], [PREFIXES])

    def state(subject, word, value):
        side = rng.randrange(2)
        lines[side].append(f"{subject} {f'b:{WORDS[word]}' if side else f'a:{word}'} {value} .")

    for film in range(films):
        director, *cast = rng.sample(range(people), 4)
        state(f":film{film}", "director", f":person{director}")
        state(f":film{film}", "year", rng.randint(1925, 2025))
        state(f":film{film}", "genre", f":genre{rng.randrange(20)}")
        for actor in [director, *cast[1:]] if film % 100 == 0 else cast:
            state(f":film{film}", "starring", f":person{actor}")
    for person in range(people):
        state(f":person{person}", "bornIn", f":town{rng.randrange(people // 10)}")
    return [write_lines(folder / f"{side}.ttl", own) for side, own in zip("ab", lines, strict=True)]
