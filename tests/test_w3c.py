"""The W3C query-evaluation and entailment tests. An exception must still differ, so the lists stay true."""

import re

import pyoxigraph as ox
import pytest

import rps
from tests import w3c
from tests.support import third_party

EXCEPTIONS = {
    "duplicates through a variable that nothing else uses, or through a path, collapse": """
        distinct/no-distinct-1 distinct/no-distinct-2 distinct/no-distinct-3 distinct/no-distinct-4
        distinct/no-distinct-9 property-path/pp11 property-path/pp31""",
    "the default graph is the union of all that the peers hold, their named graphs included": "algebra/join-combo-2",
    "FROM is refused: the dataset is the peers": "construct/constructwhere04",
}
OUTSIDE_OUR_SEMANTICS = {
    "asks for entailed axioms, where we entail facts about individuals": """
        paper-sparqldl-Q1 paper-sparqldl-Q1-rdfs paper-sparqldl-Q4 parent9 parent10 rdf01 rdfs05 rdfs11
        sparqldl-02 sparqldl-03 sparqldl-11 sparqldl-12""",
    "writes a class expression in the query, where we read triples": """
        paper-sparqldl-Q2 paper-sparqldl-Q3 parent3 parent4 parent5 parent6 parent7 parent8
        simple1 simple2 simple3 simple4 simple5 simple6 simple7 simple8""",
    "a variable that nothing else uses may match an unnamed element, which gives one answer more": "parent2",
    "duplicates through a blank node of the pattern collapse": "rdf03",
    "needs owl:sameAs to hold of a term with no link": "sparqldl-10",
    "RIF rules are not read": "rif01 rif03 rif04 rif06",
}


def reason_for(entry, reasons):
    name = entry.name.removeprefix("entailment/")
    return next((reason for reason, names in reasons.items() if name in names.split()), None)


def passes(entry, system):
    ordered = bool(re.search(r"(?i)order by[^{}]*$", entry.query.read_text()))
    with system:
        try:
            return w3c.agrees(system.query(entry.query), entry.result, ordered)
        except rps.InputError as error:
            print(error)
            return False


@pytest.mark.parametrize("entry", w3c.entries("sparql1?/*", apart_from=("entailment", "service")))
def test_query_evaluation(entry, tmp_path):
    third_party("w3c")
    if entry.kind.startswith("Negative"):
        with pytest.raises(rps.InputError):
            rps.System().query(entry.query)
        return
    quads = tmp_path / "graphs.nq"
    named = [
        ox.Quad(*quad.triple, ox.NamedNode(file.as_uri()))
        for file in entry.graphs
        for quad in ox.parse(path=file, base_iri=file.as_uri(), rename_blank_nodes=True)
    ]
    ox.serialize(named, quads)
    assert passes(entry, rps.System([*entry.data, quads])) == (reason_for(entry, EXCEPTIONS) is None)


@pytest.mark.parametrize("entry", w3c.entries("sparql11/entailment"))
def test_entailment(entry):
    third_party("w3c")
    assert passes(entry, rps.System(ontologies=entry.data)) == (reason_for(entry, OUTSIDE_OUR_SEMANTICS) is None)
