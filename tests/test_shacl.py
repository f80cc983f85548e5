"""SHACL rules, against pySHACL."""

import pyshacl
import pytest
import rdflib
from rdflib.compare import isomorphic

import rps
from tests.support import third_party, write

P = """PREFIX : <http://example.org/> PREFIX sh: <http://www.w3.org/ns/shacl#>
PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
"""
DATA = """:B rdfs:subClassOf :A . :a a :A ; :n 1, 5 ; :p :b, :c ; :s "ab" . :b a :B ; :n 7 ; :p :c .
:c a :C ; :s "x"@en . :d a :A . [] a :B ; :n 2 ; :p :a ."""
DECLARED = ':x sh:declare [ sh:prefix "ex" ; sh:namespace "http://example.org/"^^xsd:anyURI ] .'


def triple(more="", object=":yes", target="sh:targetClass :A"):
    return f"""[] a sh:NodeShape ; {target} ; sh:rule [ a sh:TripleRule ; sh:subject sh:this ;
        sh:predicate :out ; sh:object {object} ; {more} ] ."""


def construct(text, more=""):
    return f"""[] a sh:NodeShape ; sh:targetClass :A ; sh:rule [ a sh:SPARQLRule ; sh:prefixes :x ;
        sh:construct '''CONSTRUCT {text}''' ; {more} ] ."""


CONDITIONS = [
    "sh:class :B",
    "sh:not [ sh:class :B ]",
    "sh:nodeKind sh:IRI",
    "sh:in (:a :c)",
    "sh:property [ sh:path :n ; sh:minCount 2 ]",
    "sh:property [ sh:path :n ; sh:maxCount 1 ]",
    "sh:property [ sh:path :n ; sh:minInclusive 2 ; sh:datatype xsd:integer ]",
    "sh:property [ sh:path :p ; sh:class :C ; sh:minCount 1 ]",
    "sh:property [ sh:path (:p :n) ; sh:hasValue 7 ]",
    'sh:property [ sh:path :s ; sh:pattern "^A" ; sh:flags "i" ; sh:minLength 2 ; sh:minCount 1 ]',
    "sh:property [ sh:path :p ; sh:qualifiedValueShape [ sh:class :A ] ; sh:qualifiedMinCount 1 ]",
    "sh:or ([ sh:class :B ] [ sh:property [ sh:path :s ; sh:minCount 1 ] ])",
]
RULES = [
    *(triple(f"sh:condition [ a sh:NodeShape ; {condition} ]") for condition in CONDITIONS),
    *(triple(target=f"sh:target{t}") for t in ("Node :z", "SubjectsOf :s", "ObjectsOf :p")),
    triple(object="[ sh:path [ sh:inversePath :p ] ]"),
    triple(object="[ sh:path [ sh:zeroOrMorePath :p ] ]"),
    triple(object="[ sh:path [ sh:alternativePath (:n :s) ] ]"),
    triple("sh:deactivated true", ":no") + triple(),
    triple().replace("[] a sh:NodeShape ; sh:targetClass :A", ":B a sh:NodeShape, rdfs:Class"),
    "".join(triple(object=str(i), target=f"sh:targetClass :{'ABC'[i % 3]}") for i in range(120)),
    construct("{ $this ex:out ?m } { $this ex:n ?n BIND (?n + 2 AS ?m) }"),
    construct("{ $this ex:out ?text } { BIND (isIRI($this) AS ?text) }"),
    construct("{ $this ex:out [ ex:is 0 ] } { FILTER NOT EXISTS { $this ex:n ?n } }"),
    construct("{ $this ex:one 1 } { $this ex:n 7 }", "sh:order 1").replace("[] a", ":S a")
    + construct(
        "{ $this ex:out 2 } { FILTER NOT EXISTS { $this ex:one 1 } }", "sh:order 2"
    ).replace("[] a", ":S a"),
]


def derived(files, role):
    data, shapes = files
    result = rps.System([data], **{role: [shapes]}).materialize(graph := rdflib.Graph())
    return graph, result


@pytest.mark.parametrize("number", range(len(RULES)))
def test_a_rule_gives_what_pyshacl_gives(number, tmp_path):
    files = write(tmp_path, data_ttl=P + DATA, shapes_ttl=P + DECLARED + RULES[number])
    expected, shapes = (rdflib.Graph().parse(file) for file in files)
    before = len(expected)
    pyshacl.shacl_rules(expected, shacl_graph=shapes, inplace=True)
    assert len(expected) > before
    for role in ("mappings", "transforms"):
        graph, summary = derived(files, role)
        assert summary.complete and isomorphic(graph, expected), role


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        (triple("sh:condition [ sh:closed true ]"), "sh:closed is not read"),
        (triple(object="[ :sum (1 2) ]"), "a node expression is read only"),
        (triple(target="sh:name 'none'"), "no target"),
        (triple("sh:condition :Loop") + ":Loop sh:node :Loop .", "refers to itself"),
        (construct("{ $this ex:out 1 } { $this ex:n }"), "line:1: expected"),
        (construct("{ $this ex:n 0 } { FILTER NOT EXISTS { $this ex:n ?n } }"), "--transform"),
        (
            construct("{ $this ex:out 2 } { FILTER NOT EXISTS { $this ex:one 1 } }", "sh:order 1")
            + construct("{ $this ex:one 1 } { $this ex:n 7 }", "sh:order 2"),
            "a later sh:order",
        ),
    ],
)
def test_a_rule_that_is_left_out_is_named(rules, reason, tmp_path):
    files = write(tmp_path, data_ttl=P + DATA, shapes_ttl=P + DECLARED + rules)
    for role in ("mappings", "ontologies"):
        (warning,) = derived(files, role)[1].warnings
        assert "SHACL rule in" in warning and reason in warning


def test_a_filter_shape(tmp_path):
    """pySHACL fails on one."""
    rule = triple(object="[ sh:filterShape [ sh:class :C ] ; sh:nodes [ sh:path :p ] ]")
    graph, _ = derived(write(tmp_path, data_ttl=P + DATA, shapes_ttl=P + rule), "mappings")
    pairs = graph.subject_objects(rdflib.URIRef("http://example.org/out"))
    assert sorted(s[-1] + o[-1] for s, o in pairs) == ["ac", "bc"]


def test_brick(tmp_path):
    """pySHACL takes minutes to add these 22,446 triples."""
    files = [third_party(f"vocabularies/{name}.ttl.gz") for name in ("soda_brick", "Brick-1.4")]
    plain = rps.System(files).materialize(tmp_path / "plain.nt")
    ruled = rps.System(files, mappings=files[1:]).materialize(tmp_path / "ruled.nt")
    assert ruled.written - plain.written == 22_446
    assert "not used in full: 8" in ruled.warnings[0]
