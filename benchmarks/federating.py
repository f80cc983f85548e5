"""A million triples on two Oxigraph servers. Comunica gets our rewriting without SERVICE."""

import os
import random
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean

import rps
from benchmarks.measure import RPS, Row, race, require_equal, write_lines
from casestudy.endpoints import oxigraph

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


def federating(folder):
    subprocess.run(
        ["npm", "install", "--silent", "--prefix", folder, "node@22", "@comunica/query-sparql@5"],
        check=True,
    )
    os.environ |= {"COMUNICA": str(folder), "XDG_CACHE_HOME": str(folder)}
    comunica = (
        folder / "node_modules/.bin/node",
        "--max-old-space-size=8000",
        Path(__file__).with_name("comunica.cjs"),
    )
    rules = [f"CONSTRUCT {{ ?x a:{a} ?y }} WHERE {{ ?x b:{b} ?y }}" for a, b in WORDS.items()]
    mappings = write_lines(folder / "mappings.rq", [PREFIXES, *rules])
    with ExitStack() as stack:
        (_, small), (files, urls) = (_servers(folder, size, stack) for size in (FILMS // 10, FILMS))
        in_files, rows = stack.enter_context(rps.System(files, mappings=[mappings])), []

        def ours(endpoints, query):
            given = [word for url in endpoints for word in ("--endpoint", url)]
            return [
                RPS,
                "query",
                *given,
                "--mappings",
                mappings,
                "--refresh",
                "--explain",
                "--format",
                "csv",
                query,
            ]

        for name, text in QUERIES.items():
            query = PREFIXES + text
            rewriting = write_lines(folder / "rewriting.rq", [in_files.rewrite(query)])
            mine, theirs = race(ours(urls, query), [*comunica, rewriting, *urls])
            requests, *answers = theirs.output.split()
            require_equal(sorted(mine.output.split()[1:]), sorted(answers), name)
            note = (
                f"{len(answers):,} answers; {_traffic(mine)[0]:,} requests against"
                f" {int(requests):,}"
            )
            if not rows:
                (tenth,) = race(ours(small, query), runs=1)
                note += (
                    f"; {_traffic(mine)[1]} rows moved, and {_traffic(tenth)[1]} from a tenth of"
                    " the data"
                )
                service = rps.System(urls, mappings=[mappings]).rewrite(query)
                (run,) = race([*comunica, write_lines(folder / "service.rq", [service])], runs=1)
                require_equal(
                    sorted(run.output.split()[1:]), sorted(answers), "our SERVICE query on Comunica"
                )
            rows.append(Row(name, mine.seconds, "Comunica", theirs.seconds, note))
            yield rows[-1]
    means = geometric_mean(row.ours for row in rows), geometric_mean(row.theirs for row in rows)
    yield Row("Federated queries, geometric mean", means[0], "Comunica", means[1])


def _servers(folder, films, stack):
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
    files = [
        write_lines(folder / f"{side}{films}.ttl", own)
        for side, own in zip("ab", lines, strict=True)
    ]
    return files, [stack.enter_context(oxigraph([file]))[0] for file in files]


def _traffic(timing):
    found = re.findall(r"(\d+) requests, ([\d,]+) rows", timing.errors)
    return [
        sum(int(number.replace(",", "")) for number in column)
        for column in zip(*found, strict=True)
    ]
