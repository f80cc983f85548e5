"""Reads the manifests of the W3C SPARQL test suites, and compares results as they define."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox
import pytest
import rdflib
from rdflib import RDF
from rdflib.compare import isomorphic

MF = rdflib.Namespace("http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#")
QT = rdflib.Namespace("http://www.w3.org/2001/sw/DataAccess/tests/test-query#")
RS = rdflib.Namespace("http://www.w3.org/2001/sw/DataAccess/tests/result-set#")
SD = rdflib.Namespace("http://www.w3.org/ns/sparql-service-description#")


@dataclass
class Entry:
    name: str
    kind: str
    query: Path
    data: list
    graphs: list
    services: dict
    regimes: set
    result: Path | None


def entries(pattern, apart_from=()):
    """Parameters for a test. Without the data there is one, None, on which the test skips."""
    root = Path(os.environ.get("RPS_DATA", "/nowhere"), "w3c").resolve()
    folders = [file.parent for file in sorted(root.glob(f"{pattern}/manifest.ttl"))]
    found = [
        entry for folder in folders if folder.name not in apart_from for entry in _read(folder)
    ]
    return [pytest.param(entry, id=entry.name) for entry in found] or [None]


def _read(folder):
    graph = rdflib.Graph().parse(folder / "manifest.ttl")

    def paths(node, predicate):
        return [Path(unquote(urlsplit(value).path)) for value in graph.objects(node, predicate)]

    for test in graph.items(next(graph.objects(None, MF.entries))):
        action = graph.value(test, MF.action)
        regime = graph.value(action, SD.entailmentRegime)
        yield Entry(
            f"{folder.name}/{test.split('#')[-1]}",
            graph.value(test, RDF.type).split("#")[-1],
            (paths(action, QT.query) or paths(test, MF.action))[0],
            paths(action, QT.data),
            paths(action, QT.graphData),
            {
                str(graph.value(s, QT.endpoint)): paths(s, QT.data)
                for s in graph.objects(action, QT.serviceData)
            },
            {
                r.split("/")[-1]
                for r in (graph.items(regime) if isinstance(regime, rdflib.BNode) else [regime])
                if r
            },
            next(iter(paths(test, MF.result)), None),
        )


def agrees(result, expected: Path, ordered=False):
    """Rows as a multiset, up to the labels of blank nodes and the spelling of computed numbers."""
    if result.type in ("CONSTRUCT", "DESCRIBE"):
        return isomorphic(
            rdflib.Graph().parse(data=result.write("nt"), format="nt"),
            rdflib.Graph().parse(expected),
        )
    wanted = _expected(expected)
    if result.type == "ASK":
        return result.askAnswer == wanted
    found = _solutions(ox.parse_query_results(result.write("json"), ox.QueryResultsFormat.JSON))
    (ground, rest), (other_ground, other_rest) = _split(found, ordered), _split(wanted, ordered)
    return ground == other_ground and isomorphic(rest, other_rest)


def _expected(path):
    if path.suffix in (".srx", ".srj"):
        parsed = ox.parse_query_results(path=path)
        return bool(parsed) if isinstance(parsed, ox.QueryBoolean) else _solutions(parsed)
    graph = rdflib.Graph().parse(path)
    if (answer := next(graph.objects(None, RS.boolean), None)) is not None:
        return answer.value
    solutions = sorted(
        graph.objects(None, RS.solution), key=lambda node: graph.value(node, RS["index"]) or 0
    )
    return [
        {
            str(graph.value(b, RS.variable)): graph.value(b, RS.value)
            for b in graph.objects(solution, RS.binding)
        }
        for solution in solutions
    ]


def _solutions(parsed):
    def term(node):
        if isinstance(node, ox.Literal):
            plain = node.language or node.datatype.value == str(rdflib.XSD.string)
            return rdflib.Literal(node.value, node.language, None if plain else node.datatype.value)
        return (rdflib.BNode if isinstance(node, ox.BlankNode) else rdflib.URIRef)(node.value)

    names = parsed.variables
    return [
        {name.value: term(row[name]) for name in names if row[name] is not None} for row in parsed
    ]


def _split(solutions, ordered):
    """The rows without blank nodes as a bag, and the others as a graph."""
    ground, graph = Counter(), rdflib.Graph()
    rows = Counter(
        (number * ordered, frozenset((name, _plain(term)) for name, term in solution.items()))
        for number, solution in enumerate(solutions)
    )
    for (place, cells), times in rows.items():
        if any(isinstance(term, rdflib.BNode) for _, term in cells):
            graph.add((row := rdflib.BNode(), RS["index"], rdflib.Literal(f"{place} {times}")))
            graph.addN((row, RS[name], term, graph) for name, term in cells)
        else:
            ground[place, cells] = times
    return ground, graph


def _plain(term):
    datatype = getattr(term, "datatype", None)
    if datatype == rdflib.XSD.decimal:
        return rdflib.Literal(term.value.normalize())
    return rdflib.Literal(str(term)) if datatype == rdflib.XSD.string else term
