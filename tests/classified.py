"""A small part-of ontology, and helpers for the tests of --classify."""

from dataclasses import replace

import rps
from tests.support import rows, write
from tests.worlds import EX, PREFIXES

CLASSIFY = rps.Options(classify=True)
PARTS = """:partOf a owl:TransitiveProperty .
    :Envelope rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ] .
    :Pore rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom :Envelope ] ."""
IN_NUCLEUS = "[ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ]"


def classifying(folder, axioms, data="", **options):
    ontology, peer = write(folder, o_ttl=PREFIXES + axioms, d_ttl=PREFIXES + data)
    return rps.System([peer], ontologies=[ontology], options=replace(CLASSIFY, **options))


def names(result):
    """Return the rows as sorted words, without those about owl:Thing and owl:Nothing."""
    own = [row for row in rows(result) if not any("owl#" in term for term in row)]
    return sorted(" ".join(term.strip("<>").removeprefix(EX) for term in row) for row in own)


def some(role, filler):
    return f"[ owl:onProperty {role} ; owl:someValuesFrom {filler} ]"
