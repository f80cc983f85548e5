"""Generates an ontology in the style of the Gene Ontology."""

import random

import pyoxigraph as ox

_HEADER = """
PREFIX : <http://example.org/go/>
PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
<http://example.org/go> a owl:Ontology .
:partOf a owl:ObjectProperty, owl:TransitiveProperty .
:occursIn a owl:ObjectProperty ; owl:propertyChainAxiom (:occursIn :partOf), (:partOf :occursIn) .
:regulates a owl:ObjectProperty ; owl:propertyChainAxiom (:regulates :partOf) .
:increases a owl:ObjectProperty ; rdfs:subPropertyOf :regulates ;
    owl:propertyChainAxiom (:decreases :decreases) .
:decreases a owl:ObjectProperty ; rdfs:subPropertyOf :regulates .
:process a owl:Class ; owl:disjointWith :component . :component a owl:Class .
:regulation a owl:Class ; rdfs:subClassOf :process .
"""


def write_ontology(file, size):
    """Write RDF/XML with about `size` classes, a third of which have a logical definition."""
    text = _HEADER + "\n".join(_statements(random.Random(0), size))
    ox.serialize(ox.parse(text, ox.RdfFormat.TURTLE), file, ox.RdfFormat.RDF_XML)
    return file


def _statements(rng, size):
    components, processes = [":component"], [":process"]
    for number in range(size * 2 // 3):
        branch = components if number % 6 == 0 else processes
        name, parent = f":c{number}", rng.choice(branch)
        yield f'{name} a owl:Class ; rdfs:label "class {number}" ; rdfs:subClassOf {parent} .'
        if rng.random() < 0.25:
            yield f"{name} rdfs:subClassOf {rng.choice(branch)} ."
        if rng.random() < (0.5 if branch is components else 0.15):
            yield f"{name} rdfs:subClassOf {_some(':partOf', rng.choice(branch))} ."
        branch.append(name)
    for number, process in enumerate(rng.sample(processes, size // 12)):
        for role in ("regulates", "increases", "decreases"):
            yield _defined(f":{role}{number}", ":regulation", _some(f":{role}", process))
        place = _some(":occursIn", rng.choice(components))
        yield _defined(f":located{number}", process, place)


def _some(role, filler):
    return f"[ a owl:Restriction ; owl:onProperty {role} ; owl:someValuesFrom {filler} ]"


def _defined(name, genus, differentia):
    definition = f"[ a owl:Class ; owl:intersectionOf ({genus} {differentia}) ]"
    return f'{name} a owl:Class ; rdfs:label "{name[1:]}" ; owl:equivalentClass {definition} .'
