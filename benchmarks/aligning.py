"""`rps align` on the OAEI Conference reference alignments, from the ontologies alone."""

from xml.etree import ElementTree

import rdflib

import rps
from benchmarks.measure import data

PAIRS = ("cmt-confOf", "cmt-conference", "cmt-ekaw", "confOf-edas", "conference-ekaw")


def aligning(_):
    yield (
        "| Pair | Precision | Recall | F1 | Equal names: precision | Recall | F1"
        " |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    total = [set(), set(), set()]
    for pair in PAIRS:
        found = alignments(data("alignments/conference"), pair)
        total = [whole | part for whole, part in zip(total, found, strict=True)]
        yield _line(pair, *found)
    yield _line("**All five**", *total)


def alignments(folder, pair):
    """The reference, ours, and a baseline's, which pairs local names equal but for case."""
    files = [folder / f"ontologies/{name}.owl" for name in pair.split("-")]
    reference = {
        frozenset(next(iter(end.attrib.values())) for end in cell if "entity" in end.tag)
        for cell in ElementTree.parse(folder / f"reference/{pair}.rdf").iterfind(".//{*}Cell")
    }
    with rps.System(files) as system:
        ours = {frozenset((row.subject[1:-1], row.object[1:-1])) for row in system.align().rows}
    one, other = map(_entities, files)
    return (
        reference,
        ours,
        {frozenset((one[name], other[name])) for name in one.keys() & other.keys()},
    )


def scores(reference, found):
    right = len(reference & found)
    return right / len(found), right / len(reference), 2 * right / (len(found) + len(reference))


def _entities(file):
    graph = rdflib.Graph().parse(file)
    kinds = rdflib.OWL.Class, rdflib.OWL.ObjectProperty, rdflib.OWL.DatatypeProperty
    terms = [
        (kind, str(term))
        for kind in kinds
        for term in graph.subjects(rdflib.RDF.type, kind)
        if "#" in term
    ]
    return {
        (kind, term.partition("#")[2].lower()): term
        for kind, term in terms
        if str(rdflib.OWL) not in term
    }


def _line(name, reference, ours, baseline):
    figures = (*scores(reference, ours), *scores(reference, baseline))
    return f"| {name} | {' | '.join(f'{n:.2f}' for n in figures)} |"
