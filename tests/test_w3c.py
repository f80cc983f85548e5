"""The W3C query-evaluation and entailment tests.

An exception must still differ, so the lists stay true.
"""

import re

import pyoxigraph as ox
import pytest

import rps
from tests import w3c
from tests.support import third_party

EXCEPTIONS = {}
OUTSIDE_OUR_SEMANTICS = {
    "asks for entailed axioms, where we entail facts about individuals": """
        paper-sparqldl-Q1 paper-sparqldl-Q1-rdfs paper-sparqldl-Q4 parent9 parent10 rdf01 rdfs05
        rdfs11
        sparqldl-02 sparqldl-03 sparqldl-11 sparqldl-12""",
    "writes a class expression in the query, where we read triples": """
        paper-sparqldl-Q2 paper-sparqldl-Q3 parent3 parent4 parent5 parent6 parent7 parent8
        simple1 simple2 simple3 simple4 simple5 simple6 simple7 simple8""",
    "a variable that nothing else uses may match an unnamed element, which gives one answer more": (
        "parent2"
    ),
    "needs owl:sameAs to hold of a term with no link": "sparqldl-10",
    "RIF rules are not read": "rif01 rif03 rif04 rif06",
}
BEYOND_CLASSIFY = {
    "needs to count neighbours, to find the members of a class expression": "parent7 parent8",
    "asks for entailed domains and ranges, which are not classified": "sparqldl-11 sparqldl-12",
    "wants the RDFS regime, in which owl:Nothing is no subclass": "paper-sparqldl-Q1-rdfs",
    "wants each predicate to be an rdf:Property": "rdf01",
    "a variable that nothing else uses may match an unnamed element, which gives one answer more": (
        "parent2 owlds01"
    ),
    "needs owl:sameAs to hold of a term with no link": "sparqldl-10",
    "RIF rules are not read": "rif01 rif03 rif04 rif06",
}


def reason_for(entry, reasons):
    name = entry.name.removeprefix("entailment/")
    return next((reason for reason, names in reasons.items() if name in names.split()), None)


def passes(entry, system, query=None, **graphs):
    ordered = bool(re.search(r"(?i)order by[^{}]*$", entry.query.read_text()))
    try:
        return w3c.agrees(system.query(query or entry.query, **graphs), entry.result, ordered)
    except rps.InputError as error:
        print(error)
        return False


EVALUATED = [
    *w3c.entries("sparql1?/*", apart_from=("entailment", "service")),
    *w3c.entries("more/sparql1?/*"),
]


@pytest.mark.slow
@pytest.mark.parametrize("entry", EVALUATED)
def test_query(entry, tmp_path):
    """The default graph is a named graph too, since ours is the union of all that a peer holds."""
    third_party("w3c")
    if entry.kind.startswith("Negative"):
        with pytest.raises(rps.InputError):
            rps.System().rewrite(entry.query)
        return
    printed = str(rps.System().rewrite(entry.query))
    if entry.kind.startswith("Positive"):
        assert str(rps.System().rewrite(printed))
        return
    named = re.findall(r"(?i)\bfrom\s+(?:named\s+)?<([^>]*)>", entry.query.read_text())
    files = dict.fromkeys([*entry.graphs, *(entry.query.with_name(name) for name in named)])
    sources = [
        *((file, file.as_uri()) for file in files),
        *((file, "a:default" * bool(files)) for file in entry.data),
    ]
    quads = [
        ox.Quad(*quad.triple, ox.NamedNode(name) if name else None)
        for file, name in sources
        for quad in ox.parse(path=file, base_iri=file.as_uri(), rename_blank_nodes=True)
    ]
    ox.serialize(quads, tmp_path / "graphs.nq")
    graphs = {"default_graphs": ["a:default"], "named_graphs": [file.as_uri() for file in files]}
    with rps.System([tmp_path / "graphs.nq"]) as system:
        for query in (entry.query, printed):
            agrees = passes(entry, system, query, **(graphs if files and not named else {}))
            assert agrees == (reason_for(entry, EXCEPTIONS) is None), printed


@pytest.mark.parametrize("entry", w3c.entries("sparql11/entailment"))
def test_entailment(entry):
    third_party("w3c")
    assert passes(entry, rps.System(ontologies=entry.data)) == (
        reason_for(entry, OUTSIDE_OUR_SEMANTICS) is None
    )


@pytest.mark.parametrize("entry", w3c.entries("sparql11/entailment"))
def test_entailment_with_classify(entry):
    third_party("w3c")
    system = rps.System(ontologies=entry.data, options=rps.Options(classify=True))
    assert passes(entry, system) == (reason_for(entry, BEYOND_CLASSIFY) is None)
