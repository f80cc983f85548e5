"""Reads the sizes of classes and properties from a VoID description."""

from pathlib import Path

from rps.formats import rdf
from sparql.terms import Term, is_literal, split_literal

_VOID = "http://rdfs.org/ns/void#"


def read_void(path: Path, unknown: int) -> dict[int, dict[Term, int]]:
    """Return {1: {class: size}, 2: {property: size}} from a VoID description of a dataset.

    The sizes come from the class and property partitions. A partition that states no size counts as
    `unknown`. If there are property partitions, each void:linkPredicate gets the size `unknown`.
    """
    with rdf.opened(path) as document:
        triples, _ = rdf.read_graph(document)
    sizes = {
        s: o
        for s, p, o in triples
        if p in (f"<{_VOID}triples>", f"<{_VOID}entities>") and is_literal(o)
    }
    listed: dict[int, dict[Term, int]] = {1: {}, 2: {}}
    for subject, predicate, object in triples:
        if predicate in (f"<{_VOID}class>", f"<{_VOID}property>"):
            stated = split_literal(sizes.get(subject, '""'))[0]
            names = listed[1 if predicate == f"<{_VOID}class>" else 2]
            names[object] = names.get(object, 0) + (int(stated) if stated.isdecimal() else unknown)
    if listed[2]:
        listed[2] |= {o: unknown for _, p, o in triples if p == f"<{_VOID}linkPredicate>"}
    return listed
