"""`rps align` on OAEI's reference alignments, from the ontologies alone, and at two sizes."""

import gzip
import random
import time
from xml.etree import ElementTree

import rdflib

import rps
from benchmarks.measure import RPS, data, race, write_lines

PAIRS = ("cmt-confOf", "cmt-conference", "cmt-ekaw", "confOf-edas", "conference-ekaw")
PREFIXES = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX owl: <http://www.w3.org/2002/07/owl#>"


def aligning(folder):
    yield (
        "| Pair | Precision | Recall | F1 | Equal names: precision | Recall | F1"
        " |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    total = [set(), set(), set()]
    for pair in PAIRS:
        found = conference(data("alignments/conference"), pair)
        total = [whole | part for whole, part in zip(total, found, strict=True)]
        yield _line(pair, *found)
    yield _line("**All five**", *total)
    found, seconds = anatomy(data("alignments/anatomy"))
    yield _line("**Anatomy**", *found)
    commands = [[RPS, "align", *_vocabularies(folder, size)] for size in (10_000, 100_000)]
    small, large = race(*commands, runs=1)
    yield (
        f"\nAnatomy takes {seconds:.1f} s. Two generated vocabularies of 100,000 classes take"
        f" {large.seconds:.0f} s and {large.megabytes:,.0f} MB, {large.seconds / small.seconds:.1f}"
        " times as long as two of 10,000."
    )


def conference(folder, pair):
    files = [folder / f"ontologies/{name}.owl" for name in pair.split("-")]
    return _alignments(files, folder / f"reference/{pair}.rdf")[0]


def anatomy(folder):
    files = [folder / f"{name}.owl.gz" for name in ("mouse", "human")]
    return _alignments(files, folder / "reference.rdf.gz")


def _alignments(files, expected):
    """The reference, ours, and a baseline's; and how long ours took."""
    reference = {
        frozenset(next(iter(end.attrib.values())) for end in cell if "entity" in end.tag)
        for cell in ElementTree.fromstring(_content(expected)).iterfind(".//{*}Cell")
    }
    start = time.perf_counter()
    with rps.System(files) as system:
        ours = {frozenset((row.subject[1:-1], row.object[1:-1])) for row in system.align().rows}
    seconds, (one, other) = time.perf_counter() - start, map(_entities, files)
    equal = {frozenset((one[name], other[name])) for name in one.keys() & other.keys()}
    return (reference, ours, equal), seconds


def _content(file):
    return gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()


def _vocabularies(folder, size):
    """One tree under two namespaces. A name has a word of its parent's, and half of them differ."""
    rng = random.Random(size)
    words = ["".join(rng.choices("abcdefghiklmnoprstuv", k=7)) for _ in range(size // 3)]
    names, sides = [words[:3]], ([], [])
    for number in range(1, size):
        parent = rng.randrange(number)
        common = words[int(len(words) ** rng.random()) - 1]
        names.append(name := [rng.choice(words), names[parent][0], common])
        other = rng.choice([name, name, name[::-1], [*name[:2], rng.choice(words)]])
        for lines, own in zip(sides, (name, other), strict=True):
            label = f'rdfs:label "{" ".join(own)}"'
            lines.append(f":C{number} a owl:Class ; {label} ; rdfs:subClassOf :C{parent} .")
    for side, lines in zip("ab", sides, strict=True):
        head = f"{PREFIXES} PREFIX : <http://example.org/{side}/>"
        yield from ("--data", write_lines(folder / f"{side}{size}.ttl", [head, *lines]))


def scores(reference, found):
    right = len(reference & found)
    return right / len(found), right / len(reference), 2 * right / (len(found) + len(reference))


def _entities(file):
    graph = rdflib.Graph().parse(data=_content(file), format="xml")
    kinds = rdflib.OWL.Class, rdflib.OWL.ObjectProperty, rdflib.OWL.DatatypeProperty
    found = {}
    for kind in kinds:
        for term in graph.subjects(rdflib.RDF.type, kind):
            if "#" in term and str(rdflib.OWL) not in term:
                name = graph.value(term, rdflib.RDFS.label) or term.partition("#")[2]
                found[kind, name.lower().replace("_", " ")] = str(term)
    return found


def _line(name, reference, ours, baseline):
    figures = (*scores(reference, ours), *scores(reference, baseline))
    return f"| {name} | {' | '.join(f'{n:.2f}' for n in figures)} |"
