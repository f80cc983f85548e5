"""File to file, against Nemo, and beside the floor of just parsing and writing that much."""

import gzip
import os
import random
import shutil
import sys

import pyoxigraph
import pyoxigraph as ox

import rps
from benchmarks import graphs, nemo
from benchmarks.measure import RPS, Row, data, race, require_equal, write_lines
from casestudy.careers import L4, LI, SAME_AS, TYPE
from casestudy.generator import generate
from rps.formats.theory import read_theory

MILLION = 13_200  # profiles
E = "http://example.org/"

_FLOOR = """
import os, sys, pyoxigraph as ox
for file in sys.argv[2:]:
    ox.serialize(ox.parse(path=file), open(os.devnull, "wb"), ox.RdfFormat.N_TRIPLES)
with open(sys.argv[1] + ".floor", "wb") as out:
    for _ in range(os.path.getsize(sys.argv[1]) >> 20):
        out.write(b"x" * (1 << 20))
"""
_OWLRL = """
import sys, owlrl, rdflib
graph = rdflib.Graph().parse(sys.argv[1]).parse(sys.argv[2])
owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
graph.serialize(sys.argv[3], "nt", encoding="utf-8")
"""
# It gives its terms to rdflib, which would take half of its time. These stand-ins write N-Triples.
_REASONABLE = """
import json, sys, types
def literal(text, lang=None, datatype=None):
    tag = f"@{lang}" if lang else f"^^<{datatype.strip('<>')}>" if datatype else ""
    return json.dumps(text, ensure_ascii=False) + tag
rdflib = sys.modules["rdflib"] = types.ModuleType("rdflib")
rdflib.URIRef, rdflib.BNode, rdflib.Literal = "<{}>".format, "_:{}".format, literal
import reasonable
reasoner = reasonable.PyReasoner()
reasoner.load_file(sys.argv[1])
reasoner.load_file(sys.argv[2])
with open(sys.argv[3], "w") as out:
    out.writelines(f"{s} {p} {o} .\\n" for s, p, o in reasoner.reason())
"""
# With a rule for each mapping, Nemo takes minutes. One rule over a table of them is its best case.
_RENAMING = """
@import out :- ntriples { resource = "FILE" } .
@import pair :- ntriples { resource = "PAIRS" } .
@export out :- ntriples { resource = "out.nt" } .
out(?s, ?q, ?o) :- out(?s, ?p, ?o), pair(?p, ?to, ?q) .
"""
# Linear recursion, which Nemo runs several times as fast as the mapping that we get.
_CLOSURE = f"""
@import edge :- ntriples {{ resource = "FILE" }} .
@export out :- ntriples {{ resource = "out.nt" }} .
step(?x, ?y), path(?x, ?y) :- edge(?x, <{E}p>, ?y) .
path(?x, ?z) :- path(?x, ?y), step(?y, ?z) .
out(?x, <{E}p>, ?y) :- path(?x, ?y) .
"""
# Nemo has no sameAs, and copying would take 10^8 steps. This finds the least member of a group with
# one local minimum.
_CANONICAL = f"""
@import triple :- ntriples {{ resource = "FILE" }} .
@export out :- ntriples {{ resource = "out.nt" }} .
link(?x, ?y), link(?y, ?x) :- triple(?x, {SAME_AS}, ?y) .
linked(?x) :- link(?x, ?y) .
above(?x) :- link(?x, ?y), COMPARE(STR(?y), STR(?x)) < 0 .
least(?x, ?x) :- linked(?x), ~above(?x) .
least(?y, ?r) :- least(?x, ?r), link(?x, ?y) .
out(?r, {SAME_AS}, ?x) :- least(?x, ?r), ?x != ?r .
out(?r, ?p, ?o) :- triple(?s, ?p, ?o), least(?s, ?r), ?p != {SAME_AS} .
"""


def materializing(folder):
    system = rps.System.load(generate(folder / "study", MILLION))
    files = [peer.files[0] for peer in system.peers]
    study = {"mappings": system.mappings, "ontologies": system.ontologies, "links": True}
    yield _against_nemo("Case study", folder, files, **study, runs=21)
    yield _against_nemo("The same to a new file each time", folder, files, **study, anew=True)
    prefixes = {"li": LI, "l4": L4, "member": f"{E}linkedin/", "learner": f"{E}l4all/"}
    for file in files:
        ox.serialize(ox.parse(path=file), file.with_suffix(".ttl"), prefixes=prefixes)
    yield _against_nemo(
        "Case study in Turtle", folder, [file.with_suffix(".ttl") for file in files], **study
    )
    yield _long_literals(folder)
    for name, (triples, mappings) in _shapes(random.Random(0)).items():
        inputs = (
            [write_lines(folder / "data.nt", triples)],
            [write_lines(folder / "mappings.rq", mappings)],
        )
        text = _CLOSURE.replace("FILE", str(inputs[0][0])) if "closure" in name else None
        yield _against_nemo(name, folder, *inputs, text=text)
    yield _many_mappings(folder)
    yield _large_group(folder)
    yield _brick(folder)
    yield from _lubm(folder)


def scaling(folder):
    small, large = (generate(folder / str(size), size) for size in (MILLION, 10 * MILLION))
    one, ten, bounded = race(
        [RPS, "materialize", "-s", small, "-o", folder / "one.nt"],
        [RPS, "materialize", "-s", large, "-o", folder / "ten.nt"],
        [RPS, "materialize", "-s", large, "-o", folder / "bounded.nt", "--memory-limit", "1GB"],
    )
    require_equal(_digest(folder / "ten.nt"), _digest(folder / "bounded.nt"), "10 M triples")
    yield Row(
        "Case study, 10 M triples",
        ten.seconds,
        "ours at 1 M",
        one.seconds,
        f"peak {ten.megabytes:,.0f} MB",
    )
    note = f"peak {bounded.megabytes:,.0f} MB"
    yield Row(
        "The same with `--memory-limit 1GB`",
        bounded.seconds,
        "ours with no limit",
        ten.seconds,
        note,
    )


def cluster(folder):
    """Each run is pinned to its cores, or the JVM's own threads would take a second one."""
    cores = [str(core) for core in sorted(os.sched_getaffinity(0))]
    for millions in (1, 5):
        given = (
            RPS,
            "materialize",
            "-s",
            generate(folder / "study", millions * MILLION),
            "--parts",
            "-o",
        )
        spark = "--engine", "spark", "--memory-limit", "8GB", "--master"
        pinned = [
            [
                "taskset",
                "-c",
                ",".join(cores[:n]),
                *given,
                folder / f"spark{n}",
                *spark,
                f"local[{n}]",
            ]
            for n in (1, 2)
        ]
        one, two, duck = race(*pinned, [*given, folder / "duck"], runs=1)
        digests = {_digest(*(folder / name).iterdir()) for name in ("spark1", "spark2", "duck")}
        require_equal(len(digests), 1, "Spark")
        workload = f"Case study, {millions} M triples, Spark on two cores"
        yield Row(
            workload,
            two.seconds,
            "one core",
            one.seconds,
            f"DuckDB takes {duck.seconds:.1f} s on two",
        )


def _shapes(rng):
    def skewed():
        return int(100_000 ** rng.random())

    return {
        "Transitive closure of a random tree": (
            (f"<{E}n{i}> <{E}p> <{E}n{rng.randrange(i)}> ." for i in range(1, 100_001)),
            [_mapping("?x :p ?z", "?x :p ?y . ?y :p ?z")],
        ),
        "Skewed joins": (
            (
                f"<{E}s{i}> <{E}p> <{E}k{skewed()}> .\n<{E}k{skewed()}> <{E}q> <{E}o{i}> .\n"
                f"<{E}o{i}> <{E}r> <{E}c{i % 3}> ."
                for i in range(150_000)
            ),
            [
                _mapping("?x :s ?c", "?x :p ?k . ?k :t ?c"),
                _mapping("?k :t ?c", "?k :q ?o . ?o :r ?c"),
            ],
        ),
    }


def _mapping(head, body):
    return f"PREFIX : <{E}> CONSTRUCT {{ {head} }} WHERE {{ {body} }}"


def _against_nemo(
    name,
    folder,
    files,
    mappings=(),
    ontologies=(),
    *,
    links=False,
    text=None,
    flags=(),
    anew=False,
    runs=5,
):
    text = text or nemo.Program(read_theory(mappings, ontologies, (), 0).rules).over_rdf(
        [*files, *ontologies], links
    )
    lists = {"--data": files, "--mappings": mappings, "--ontology": ontologies}
    given = [word for flag, own in lists.items() for file in own for word in (flag, file)]
    ours, theirs, floor = race(
        [RPS, "materialize", *given, *flags, "-o", folder / "ours.nt"],
        nemo.command(folder / "program.rls", text, "out"),
        [sys.executable, "-c", _FLOOR, folder / "ours.nt", *files],
        runs=runs,
        aside=[folder / name for name in ("ours.nt", "out.nt", "ours.nt.floor")] * anew,
    )
    require_equal(graphs.equivalent(folder / "ours.nt", folder / "out.nt"), True, name)
    read, written = (
        sum(1 for file in files for _ in ox.parse(path=file)),
        _digest(folder / "ours.nt")[0],
    )
    note = (
        f"floor {floor.seconds:.2f} s; peak {ours.megabytes:,.0f} MB against"
        f" {theirs.megabytes:,.0f} MB"
    )
    return Row(
        f"{name}: {read:,} triples to {written:,}", ours.seconds, "Nemo", theirs.seconds, note
    )


def _long_literals(folder):
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdeéfghilmnoprstu", k=rng.randint(2, 9))) for _ in range(5000)]
    pages = (
        f':page{i} a :Article ; :title "{" ".join(rng.choices(words, k=4))}"@en ;\n'
        f'  :abstract """{" ".join(rng.choices(words, k=150))}"""@en .'
        for i in range(100_000)
    )
    file = write_lines(folder / "dump.ttl", [f"@prefix : <{E}> .", *pages])
    mapping = _mapping("?x a :Work ; :summary ?text", "?x a :Article ; :abstract ?text")
    mappings = write_lines(folder / "mappings.rq", [mapping])
    return _against_nemo("Turtle with long literals", folder, [file], [mappings])


def _brick(folder):
    for name in ("soda_brick", "Brick-1.4"):
        packed = data(f"vocabularies/{name}.ttl.gz").read_bytes()
        (folder / f"{name}.ttl").write_bytes(gzip.decompress(packed))
    building, ontology = folder / "soda_brick.ttl", folder / "Brick-1.4.ttl"
    # Reasonable runs no SHACL rule, so neither tool is given one.
    triples = pyoxigraph.parse(path=ontology)
    kept = [t for t in triples if t.predicate.value != "http://www.w3.org/ns/shacl#rule"]
    pyoxigraph.serialize(kept, ontology, pyoxigraph.RdfFormat.TURTLE)
    outputs = folder / "ours.nt", folder / "theirs.nt"
    ours, theirs = race(
        [RPS, "materialize", "--data", building, "--ontology", ontology, "-o", outputs[0]],
        [sys.executable, "-c", _REASONABLE, building, ontology, outputs[1]],
    )
    mine, others = (
        {
            t
            for t in graphs.ground_triples(file)
            if "/building_example#" in t[0] and "/Brick#" in t[1] + t[2]
        }
        for file in outputs
    )
    require_equal(others - mine, set(), "Brick")
    note = (
        f"without Brick's SHACL rules; it lacks {len(mine - others):,} of our {len(mine):,} facts"
    )
    return Row("Soda Hall under Brick", ours.seconds, "reasonable", theirs.seconds, note)


def _many_mappings(folder):
    rng = random.Random(0)
    triples = (
        f"<{E}s{i // 5}> <{E}p{rng.randrange(5000)}> <{E}o{rng.randrange(100_000)}> ."
        for i in range(500_000)
    )
    file = write_lines(folder / "data.nt", triples)
    mappings = write_lines(
        folder / "mappings.rq", (_mapping(f"?x :q{i} ?y", f"?x :p{i} ?y") for i in range(5000))
    )
    pairs = write_lines(
        folder / "pairs.nt", (f"<{E}p{i}> <{E}to> <{E}q{i}> ." for i in range(5000))
    )
    text = _RENAMING.replace("FILE", str(file)).replace("PAIRS", str(pairs))
    return _against_nemo("5,000 one-to-one mappings", folder, [file], [mappings], text=text)


def _large_group(folder):
    rng = random.Random(0)
    links = [f"<{E}m{i:05}> {SAME_AS} <{E}m{rng.randrange(i):05}> ." for i in range(1, 10_000)]
    facts = [f'<{E}m{i % 10_000:05}> <{E}p{i % 7}> "{i}" .' for i in range(500_000)]
    file = write_lines(folder / "data.nt", links + facts)
    text, name = _CANONICAL.replace("FILE", str(file)), "A sameAs group of 10,000, `--canonical`"
    return _against_nemo(name, folder, [file], text=text, flags=["--canonical"])


def _lubm(folder):
    (facts := folder / "lubm.nt").write_bytes(
        gzip.decompress(data("lubm/lubm-1-0.nt.gz").read_bytes())
    )
    ox.serialize(
        ox.parse(path=data("lubm/univ-bench.owl"), format=ox.RdfFormat.RDF_XML),
        axioms := folder / "axioms.nt",
    )
    yield _against_nemo("LUBM(1,0)", folder, [facts], ontologies=[axioms])
    first = write_lines(folder / "first.nt", facts.read_text().splitlines()[:10])
    yield _against_nemo("Its first ten lines", folder, [first], ontologies=[axioms])
    copies = (facts.read_text().replace("University0.", f"University0-{i}.") for i in range(10))
    ten = write_lines(folder / "ten.nt", map(str.rstrip, copies))
    yield _against_nemo("Ten renamed copies of it", folder, [ten], ontologies=[axioms])
    # Reasonable reads no .nt.
    turtle = [shutil.copy(file, file.with_suffix(".ttl")) for file in (facts, axioms)]
    for peer, script, files, runs in (
        ("reasonable", _REASONABLE, turtle, 3),
        ("owlrl", _OWLRL, (facts, axioms), 1),
    ):
        (ours,) = race(
            [RPS, "materialize", "--data", facts, "--ontology", axioms, "-o", folder / "ours.nt"]
        )
        (theirs,) = race([sys.executable, "-c", script, *files, folder / "theirs.nt"], runs=runs)
        mine, others = (_about_people(folder / name) for name in ("ours.nt", "theirs.nt"))
        require_equal(others - mine, set(), peer)
        note = (
            f"it lacks {len(mine - others):,} of our facts, which follow through unnamed elements"
            * (mine != others)
        )
        yield Row("LUBM(1,0)", ours.seconds, peer, theirs.seconds, note)


def _about_people(file):
    own, string = "univ-bench.owl#", "^^<http://www.w3.org/2001/XMLSchema#string>"
    triples = ((s, p, o.removesuffix(string)) for s, p, o in graphs.ground_triples(file))
    return {(s, p, o) for s, p, o in triples if own not in s and own in (o if p == TYPE else p)}


def _digest(*files):
    """The number of lines, and a hash of those with no blank node that ignores their order."""
    count = total = 0
    for file in files:
        with file.open("rb") as lines:
            for line in lines:
                count += 1
                total += 0 if b"_:" in line else hash(line)
    return count, total
