"""Warm queries, rows fetched, beside Oxigraph in memory and maplib on the materialised graph."""

import subprocess
import sys
import time
from collections import Counter
from multiprocessing import get_context
from statistics import geometric_mean, median

import rps
from benchmarks.materializing import MILLION
from benchmarks.measure import RPS, data, race, require_equal
from casestudy.careers import L4, LI
from casestudy.generator import generate

PATIENCE = 30  # seconds that a peer gets for one query
PREFIXES = f"""PREFIX l4: <{L4}> PREFIX li: <{LI}> PREFIX time: <http://www.w3.org/2006/time#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
PREFIX ub: <http://www.lehigh.edu/~zhp2/2004/0401/univ-bench.owl#>
"""
# Each variable is output or counted, so a plain store repeats the rows that we repeat.
STUDY = {
    "Point: one learner's episodes": (
        "SELECT * { LEARNER l4:learnerEpisode ?e . ?e l4:epStart ?start }"
    ),
    "Limit: any ten triples": "SELECT * { ?s ?p ?o } LIMIT 10",
    "Star: degrees": (
        "SELECT * { ?d a li:Degree ; rdfs:label 'MSc' ; li:atOrganisation ?where ; li:inField ?f }"
    ),
    "Long join: researchers' starts": """SELECT * { ?x a l4:Learner ; l4:learnerEpisode ?e .
        ?e l4:job ?j .
        ?j a l4:Research_Professional . ?e l4:epStart ?start }""",
    "Optional: degrees and what came next": (
        "SELECT * { ?d a li:Degree OPTIONAL { ?d l4:next ?next } }"
    ),
    "Path: what followed a degree": "SELECT (COUNT(*) AS ?n) { ?d a li:Degree ; l4:next+ ?later }",
    "Count: all triples": "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }",
    "Count: jobs of learners": "SELECT (COUNT(*) AS ?n) { ?x l4:learnerEpisode ?e . ?e l4:job ?j }",
    "Count: distinct start dates": "SELECT (COUNT(DISTINCT ?start) AS ?n) { ?e l4:epStart ?start }",
    "Group: members by class": "SELECT ?c (COUNT(*) AS ?n) { ?x a ?c } GROUP BY ?c",
    "Group: items by organisation": """SELECT ?o (COUNT(*) AS ?n) { ?x li:hasCVItem ?i .
        ?i li:atOrganisation ?o }
        GROUP BY ?o""",
    "Filter: starts in one month": """SELECT * { ?e l4:epStart ?d
        FILTER (?d >= "2010-03-01"^^xsd:date && ?d < "2010-04-01"^^xsd:date) }""",
    "Filter: a word in a label": (
        "SELECT (COUNT(*) AS ?n) { ?x rdfs:label ?l FILTER CONTAINS(?l, 'assist') }"
    ),
    "Filter: a regular expression": (
        "SELECT * { ?x li:atOrganisation ?o FILTER REGEX(?o, '^health.* 12', 'i') }"
    ),
    "Top-k: the latest starts": "SELECT ?e ?d { ?e l4:epStart ?d } ORDER BY DESC(?d) ?e LIMIT 10",
    "Top-k: the longest careers": """SELECT ?x (COUNT(?e) AS ?n) {
        ?x l4:learnerEpisode ?e } GROUP BY ?x
        ORDER BY DESC(?n) ?x LIMIT 10""",
    "Negation: episodes with no job": """SELECT (COUNT(*) AS ?n) { ?e a l4:Episode
        FILTER NOT EXISTS { ?e l4:job ?j } }""",
    "Negation: members with no Java": """SELECT (COUNT(*) AS ?n) { ?x a li:Member
        MINUS { ?x li:hasSkill <http://example.org/linkedin/skill/Java> } }""",
}
LUBM = {
    "Point: a course's students": """SELECT * { ?x a ub:GraduateStudent ;
        ub:takesCourse <http://www.Department0.University0.edu/GraduateCourse0> }""",
    "Star: professors": (
        "SELECT * { ?x a ub:Professor ; ub:name ?n ; ub:emailAddress ?e ; ub:telephone ?t }"
    ),
    "Long join: advisers' courses": """SELECT * { ?x a ub:Student ; ub:advisor ?y ;
        ub:takesCourse ?z .
        ?y a ub:Faculty ; ub:teacherOf ?z . ?z a ub:Course }""",
    "Optional: students and advisers": "SELECT * { ?x a ub:Student OPTIONAL { ?x ub:advisor ?y } }",
    "Group: students by course": "SELECT ?c (COUNT(*) AS ?n) { ?x ub:takesCourse ?c } GROUP BY ?c",
    "Negation: students with no adviser": """SELECT (COUNT(*) AS ?n) { ?x a ub:Student
        FILTER NOT EXISTS { ?x ub:advisor ?y } }""",
}
ANALYTIC = ("Count", "Group", "Filter", "Top-k", "Negation")
_HEADER = "| Query | Rows | Ours, ms | Oxigraph | maplib |\n|---|--:|--:|--:|--:|"


def querying(folder):
    for profiles in (MILLION * 265 // 1000, MILLION * 106 // 100):
        with rps.System.load(generate(folder / str(profiles), profiles)) as system:
            learner = _learner(system)
            queries = {name: text.replace("LEARNER", learner) for name, text in STUDY.items()}
            yield from _table("The case study", system, queries, folder / "model.nt")
    ontologies = [data("lubm/univ-bench.owl")]
    with rps.System([data("lubm/lubm-1-0.nt.gz")], ontologies=ontologies) as system:
        yield from _table("LUBM(1,0)", system, LUBM, folder / "model.nt")


def growing(folder):
    """What must not cost more on more data, and a result as large as the graph."""
    times = []
    for profiles in (MILLION * 106 // 1000, MILLION * 106 // 100):
        with rps.System.load(file := generate(folder / str(profiles), profiles)) as system:
            texts = [text.replace("LEARNER", _learner(system)) for text in list(STUDY.values())[:2]]
            times.append([_timed(_ours(system), PREFIXES + text)[0] for text in texts])
    yield "| Query | At 0.2 M triples, ms | At 2 M, ms |\n|---|--:|--:|"
    for name, small, large in zip(STUDY, *times, strict=False):
        yield f"| {name} | {1000 * small:.2f} | {1000 * large:.2f} |"
    command = [
        RPS,
        "query",
        "-s",
        file,
        "--format",
        "tsv",
        "--keep-blanks",
        "SELECT * { ?s ?p ?o }",
    ]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        first = time.perf_counter() - start
        rows = sum(1 for _ in process.stdout)
    silent = ["sh", "-c", 'exec "$@" > /dev/null', "sh", *command]
    every, one = race(silent, [*silent[:-1], silent[-1] + " LIMIT 1"])
    yield (
        f"\n`rps query` writes all {rows:,} triples in {every.seconds:.1f} s, the first after"
        f" {first:.1f} s, with a peak of {every.megabytes:,.0f} MB. With `LIMIT 1` it takes"
        f" {one.seconds:.1f} s and {one.megabytes:,.0f} MB."
    )
    yield _framed(file)


def _framed(file):
    with rps.System.load(file, rps.Options(keep_blanks=True)) as system:
        result = system.query("SELECT * { ?s ?p ?o } LIMIT 1000000")
    times = {
        result.to_pandas: [],
        lambda: file.with_name("out.csv").write_text(result.write("csv")): [],
    }
    for work, own in [*times.items()] * 3:
        start = time.perf_counter()
        work()
        own.append(time.perf_counter() - start)
    frame, csv = map(median, times.values())
    return f"\nOn 1 M of them, `to_pandas()` takes {frame:.2f} s, and writing CSV {csv:.2f} s."


def _learner(system):
    return system.query(PREFIXES + "SELECT (MIN(?x) AS ?m) { ?x a l4:Learner }").cells()[0][0]


def _table(title, system, queries, model):
    yield f"\n{title}, {system.materialize(model).written:,} triples:\n\n{_HEADER}"
    peers, ratios = [Apart(on_oxigraph, model), Apart(on_maplib, model)], []
    for name, text in queries.items():
        ours, rows = _timed(_ours(system), PREFIXES + text)
        results = [peer.ask(PREFIXES + text) for peer in peers]
        if results[0] and not name.startswith("Limit"):
            require_equal(_plain(rows), results[0][1], name)
        cells = [_cell(ours, result, _plain(rows), name) for result in results]
        ratios.append((name, [cell[1] for cell in cells]))
        yield f"| {name} | {len(rows):,} | {1000 * ours:.3g} | {cells[0][0]} | {cells[1][0]} |"
    for label, kinds in (
        ("Geometric mean, from Count on", ANALYTIC),
        ("Geometric mean of all", ""),
    ):
        columns = zip(*(own for name, own in ratios if name.startswith(kinds)), strict=True)
        means = " | ".join(f"**{geometric_mean(filter(None, own)):.1f}×**" for own in columns)
        yield f"| **{label}** | | | {means} |"
    for peer in peers:
        peer.stop()


def _cell(ours, result, rows, name):
    """The peer's time over ours. One that gives no result, or another, is left out of the means."""
    if result is None:
        return f"over {PATIENCE} s", None
    if result[1] is None or (result[1] != rows and not name.startswith("Limit")):
        return "fails" if result[1] is None else "other rows", None
    return f"{result[0] / ours:.1f}×", result[0] / ours


def _timed(run, text):
    """The median of the runs after the first, and the rows."""
    times, start = [], time.perf_counter()
    while len(times) < 2 or (len(times) < 26 and time.perf_counter() - start < 1.5):
        before = time.perf_counter()
        rows = run(text)
        times.append(time.perf_counter() - before)
    return median(times[1:]), rows


def _ours(system):
    return lambda text: list(system.query(text))


def on_oxigraph(model):
    import pyoxigraph

    (store := pyoxigraph.Store()).bulk_load(path=model)
    return lambda text: [tuple(solution) for solution in store.query(text)]


def on_maplib(model):
    import maplib

    (graph := maplib.Model()).read(str(model))
    return lambda text: graph.query(text).rows()


def _plain(rows):
    """As bare text, which is all that the three have in common."""

    def text(cell):
        return str(cell if isinstance(cell, str) else getattr(cell, "value", cell)).strip("<>")

    return Counter(tuple(sorted(map(text, row))) for row in rows)


class Apart:
    """In a process of its own, which is killed if a query takes too long."""

    def __init__(self, load, model):
        self._arguments, self._process = (load, model), None

    def ask(self, text):
        if self._process is None:
            self._pipe, other = get_context("spawn").Pipe()
            self._process = get_context("spawn").Process(
                target=_serve, args=(other, *self._arguments)
            )
            self._process.start()
            self._pipe.recv()
        self._pipe.send(text)
        return self._pipe.recv() if self._pipe.poll(2 * PATIENCE) else self.stop()

    def stop(self):
        if self._process:
            self._process.kill()
        self._process = None


def _serve(pipe, load, model):
    run = load(model)
    pipe.send("ready")
    while True:
        text = pipe.recv()
        try:
            seconds, rows = _timed(run, text)
        except Exception as error:
            print(error, file=sys.stderr)
            pipe.send((0, None))
        else:
            pipe.send((seconds, _plain(rows)))
