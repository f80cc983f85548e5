"""Queries whose cost depends on the plan, each at two sizes and under each strategy."""

import os
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks.materializing import MILLION
from benchmarks.measure import RPS, Attempt, attempt, require_equal, write_lines
from benchmarks.relay import Meter, relay
from casestudy.careers import L4
from casestudy.endpoints import oxigraph
from casestudy.generator import generate

SECONDS, MEGABYTES = 20, 2000  # at which a process is stopped
QUICK = 3  # seconds, below which a time is the median of three runs
STRATEGIES = ("auto", "chase", "rewrite")
PREFIXES = """PREFIX : <http://example.org/> PREFIX a: <http://example.org/a#>
PREFIX b: <http://example.org/b#> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
"""
ON_OXIGRAPH = Path(__file__).with_name("on_oxigraph.py")


@dataclass(frozen=True)
class Case:
    """The arguments of `rps query`, and those of on_oxigraph.py if it can get the same rows."""

    ours: list
    theirs: list | None
    rows: int  # how many the result has


@dataclass(frozen=True)
class Shape:
    name: str
    unit: str
    size: int  # the larger of the two
    write: Callable[[Path, int], Case]


def planning(folder, fractions=(0.1, 1)):
    """Yield the tables. `fractions` are the sizes to run, as parts of each shape's full size."""
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    yield _header("Shape", "Oxigraph")
    for number, shape in enumerate(SHAPES):
        earlier = None
        for size in (round(shape.size * fraction) for fraction in fractions):
            (own := folder / f"{number}-{size}").mkdir()
            case = shape.write(own, size)
            ours = [_median(_ours(strategy, case.ours)) for strategy in STRATEGIES]
            theirs = _median([sys.executable, ON_OXIGRAPH, *case.theirs]) if case.theirs else None
            _check([*ours, theirs], case.rows, shape.name)
            yield _line(shape.name, f"{size:,} {shape.unit}", ours, earlier, _shown(theirs))
            earlier = ours
    yield "\n" + _header("On one endpoint", "The endpoint's own answer")
    yield from _on_an_endpoint(folder, [round(STAFF * fraction) for fraction in fractions])
    yield "\n" + _header("First query", "Oxigraph, on the materialised graph")
    yield from _first_query(folder, fractions)
    yield (
        f"\nTimes are of whole processes, which are stopped at {SECONDS} s or {MEGABYTES:,} MB."
        " Growth is the time at this size over the time at the size before, for `auto`, `chase` and"
        " `rewrite`."
    )


def _colleagues(folder, staff):
    data = (f":p{i} :worksAt :firm{i % 10} ." for i in range(10 * staff))
    mapping = "CONSTRUCT { ?a :colleague ?b } WHERE { ?a :worksAt ?f . ?b :worksAt ?f }"
    query = "SELECT ?who { :p1 :colleague ?who }"
    unfolded = "SELECT DISTINCT ?who { :p1 :worksAt ?f . ?who :worksAt ?f }"
    file, mappings = _file(folder / "data.ttl", data), _file(folder / "m.rq", [mapping])
    ours = ["--data", file, "--mappings", mappings, PREFIXES + query]
    return Case(ours, [PREFIXES + unfolded, file], staff)


def _transitive(folder, length):
    file = _file(folder / "data.ttl", (f":e{i} :before :e{i + 1} ." for i in range(length)))
    axioms = _file(folder / "o.ttl", [":before a owl:TransitiveProperty ; rdfs:domain :Event ."])
    ours = ["--data", file, "--ontology", axioms, PREFIXES + "SELECT DISTINCT ?x { ?x a :Event }"]
    return Case(ours, [PREFIXES + "SELECT DISTINCT ?x { ?x :before ?y }", file], length)


def _playlist(folder, songs):
    data = [":radio :playlist (", *(f":song{i}" for i in range(songs)), ") ."]
    mapping = "CONSTRUCT { ?s :plays ?x } WHERE { ?s :playlist/rdf:rest*/rdf:first ?x }"
    return _mapped(folder, data, [mapping], "SELECT ?s ?x { ?s :plays ?x }", songs)


def _wide(folder, width):
    def side(name):
        return " ; ".join(f":{name}{j} ?v{j}" for j in range(width))

    data = (f':r{i} :a{j} "v{i * j % 97}" .' for i in range(200) for j in range(width))
    mapping = f"CONSTRUCT {{ ?r {side('b')} }} WHERE {{ ?r {side('a')} }}"
    return _mapped(folder, data, [mapping], f"SELECT ?r ?v {{ ?r :b{width - 1} ?v }}", 200)


def _shared_key(folder, holders):
    mails = [""] * holders + list(range(100))
    data = (f':p{i} :mail "{mail}" ; a :Person .' for i, mail in enumerate(mails))
    file = _file(folder / "data.ttl", data)
    axioms = _file(folder / "o.ttl", [":mail a owl:InverseFunctionalProperty ."])
    query = "SELECT (COUNT(*) AS ?n) { ?s a :Person }"
    by_key = "SELECT (COUNT(DISTINCT ?mail) AS ?n) { ?s a :Person ; :mail ?mail }"
    ours = ["--canonical", "--data", file, "--ontology", axioms, PREFIXES + query]
    return Case(ours, [PREFIXES + by_key, file], 1)


def _computing(folder, count):
    data = (f':s{i} :p{i} "v{i}" .' for i in range(count))
    mappings = [
        f"CONSTRUCT {{ ?s :name ?u }} WHERE {{ ?s :p{i} ?o BIND (UCASE(?o) AS ?u) }}"
        for i in range(count)
    ]
    return _mapped(folder, data, mappings, "SELECT ?s ?name { ?s :name ?name }", count)


def _tables(folder, count):
    for i in range(count):
        write_lines(folder / f"t{i}.csv", ["name,age", *(f"n{i}-{j},{j}" for j in range(5))])
    system = write_lines(folder / "rps.toml", ["[peers.staff]", 'tables = ["*.csv"]'])
    query = "SELECT ?name { ?row <urn:rps:column:name> ?name }"
    return Case(["--system", system, query], None, 5 * count)


def _mapped(folder, data, mappings, query, rows):
    """Return a case in which Oxigraph runs each mapping once, and then the same query."""
    file, rules = _file(folder / "data.ttl", data), _file(folder / "m.rq", mappings)
    query = PREFIXES + query
    return Case(["--data", file, "--mappings", rules, query], [query, file, rules], rows)


SHAPES = (
    Shape("One person's colleagues, through a self-join", "staff in a firm", 3000, _colleagues),
    Shape("The subjects of a transitive property", "triples", 20_000, _transitive),
    Shape("A mapping that walks a list", "members", 6000, _playlist),
    Shape("A wide mapping", "properties", 70, _wide),
    Shape("A shared key value", "holders", 12_000, _shared_key),
    Shape("Mappings with a BIND", "mappings", 400, _computing),
    Shape("Small CSV tables", "files", 400, _tables),
)

STAFF = 40_000  # on the endpoint, with three or four triples each
RENAMED = {
    "?x a:worksAt ?y": "?x b:employer ?y",
    "?x a:salary ?y": "?x b:pay ?y",
    "?x a:reportsTo ?y": "?x b:boss ?y",
    "?x a a:Engineer": "?x a b:Developer",
    "?x a a:Manager": "?x a b:Lead",
}
_EMPLOYEE = "VALUES ?class { b:Developer b:Lead } ?x a ?class"
# Each query, the same in the endpoint's vocabulary, and the number of rows.
ANALYTIC = {
    "COUNT": (
        "SELECT (COUNT(*) AS ?n) { ?x a a:Employee }",
        f"SELECT (COUNT(DISTINCT ?x) AS ?n) {{ {_EMPLOYEE} }}",
        1,
    ),
    "GROUP BY": (
        "SELECT ?f (COUNT(*) AS ?n) { ?x a a:Employee ; a:worksAt ?f } GROUP BY ?f",
        f"SELECT ?f (COUNT(DISTINCT ?x) AS ?n) {{ {_EMPLOYEE} ; b:employer ?f }} GROUP BY ?f",
        20,
    ),
    "DISTINCT": (
        "SELECT DISTINCT ?f { ?x a a:Employee ; a:worksAt ?f }",
        f"SELECT DISTINCT ?f {{ {_EMPLOYEE} ; b:employer ?f }}",
        20,
    ),
    "NOT EXISTS": (
        "SELECT ?x { ?x a a:Employee FILTER NOT EXISTS { ?x a:reportsTo ?y } }",
        f"SELECT DISTINCT ?x {{ {_EMPLOYEE} FILTER NOT EXISTS {{ ?x b:boss ?y }} }}",
        5,
    ),
    "Top-k": (
        "SELECT ?x ?s { ?x a a:Employee ; a:salary ?s } ORDER BY DESC(?s) ?x LIMIT 10",
        f"SELECT DISTINCT ?x ?s {{ {_EMPLOYEE} ; b:pay ?s }} ORDER BY DESC(?s) ?x LIMIT 10",
        10,
    ),
}


def _on_an_endpoint(folder, sizes):
    """Yield a line for each query and size, with the bytes that passed in both directions."""
    pairs = [*RENAMED.items(), *((b, a) for a, b in RENAMED.items())]
    rules = (f"CONSTRUCT {{ {head} }} WHERE {{ {body} }}" for head, body in pairs)
    axioms = (f"{name} rdfs:subClassOf a:Employee ." for name in ("a:Engineer", "a:Manager"))
    theory = ["--mappings", _file(folder / "renamings.rq", rules)]
    theory += ["--ontology", _file(folder / "classes.ttl", axioms)]
    meter, earlier, lines = Meter(), {}, {name: [] for name in ANALYTIC}

    def metered(command):
        meter.bytes = []
        done = attempt(command, SECONDS, MEGABYTES)
        return done, f", {sum(meter.bytes) / 1000:,.1f} kB"

    for size in sizes:
        file = _file(folder / "staff.ttl", map(_employee, range(size)))
        with oxigraph([file]) as (server, _), relay(server, meter) as url:
            for name, (query, own, rows) in ANALYTIC.items():
                arguments = ["--endpoint", url, "--refresh", *theory, PREFIXES + query]
                runs = [metered(_ours(strategy, arguments)) for strategy in STRATEGIES]
                ours, traffic = zip(*runs, strict=True)
                theirs, moved = metered([sys.executable, ON_OXIGRAPH, PREFIXES + own, url])
                _check([*ours, theirs], rows, name)
                beside, before = _shown(theirs) + moved, earlier.get(name)
                lines[name].append(_line(name, f"{size:,} staff", ours, before, beside, traffic))
                earlier[name] = ours
    for own in lines.values():
        yield from own


def _employee(i):
    kind, boss = "b:Developer" if i % 10 else "b:Lead", f"; b:boss :p{i % 5}" * (i >= 5)
    return f":p{i} a {kind} ; b:employer :firm{i % 20} ; b:pay {i * 7919 % 100_003} {boss} ."


def _first_query(folder, fractions):
    """Yield a line for each size of the case study, asked about one learner with nothing cached."""
    earlier = None
    for fraction in fractions:
        system = generate(folder / f"study-{fraction}", round(MILLION * fraction))
        with system.with_name("links.nt").open() as links:
            learner = links.readline().split()[2]
        episodes = f"{learner} l4:learnerEpisode ?e . ?e l4:epStart ?d"
        query = f"PREFIX l4: <{L4}> SELECT ?e ?d {{ {episodes} }}"
        ours = [_median(_ours(strategy, ["--system", system, query])) for strategy in STRATEGIES]
        model = system.with_name("model.nt")
        made = attempt([RPS, "materialize", "-s", system, "-o", model], 10 * SECONDS, 4 * MEGABYTES)
        require_equal(made.failure, "", "materialising the case study")
        theirs = _median([sys.executable, ON_OXIGRAPH, query, model])
        _check([*ours, theirs], None, "the case study")
        name = "The case study: one learner's episodes"
        yield _line(name, f"{fraction:g} M triples", ours, earlier, _shown(theirs))
        earlier = ours


def _file(path, lines):
    return write_lines(path, [PREFIXES, *lines])


def _ours(strategy, arguments):
    return [RPS, "query", "--strategy", strategy, "--format", "csv", *arguments]


def _median(command):
    first = attempt(command, SECONDS, MEGABYTES)
    if first.failure or first.seconds > QUICK:
        return first
    again = [attempt(command, SECONDS, MEGABYTES).seconds for _ in range(2)]
    return Attempt(median([first.seconds, *again]), first.output)


def _check(attempts, rows, name):
    """Stop unless all that ended gave one bag of rows: of that size, or with None, not empty."""
    results = [Counter(a.output.splitlines()[1:]) for a in attempts if a and not a.failure]
    for result in results:
        require_equal(result, results[0], name)
        require_equal(result.total(), rows or max(result.total(), 1), name)


def _header(first, peer):
    return (
        f"| {first} | Size | `auto` | `chase` | `rewrite` | Growth |"
        f" `auto` over the faster other | {peer} |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )


def _line(name, size, ours, earlier, beside, traffic=("", "", "")):
    auto, *others = ours
    ended = [other for other in others if not other.failure]
    fastest = min(ended, key=lambda other: other.seconds, default=None)
    cells = [
        *(_shown(own) + moved for own, moved in zip(ours, traffic, strict=True)),
        " / ".join(map(_ratio, ours, earlier)) if earlier else "",
        _ratio(auto, fastest),
    ]
    return f"| {' | '.join([name, size, *cells, beside])} |"


def _shown(done):
    return "–" if done is None else done.failure or f"{done.seconds:.2f} s"


def _ratio(one, other):
    if other is None or one.failure or other.failure:
        return "–"
    return f"{one.seconds / other.seconds:.1f}×"
