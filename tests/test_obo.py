"""OBO files and OBO Graphs JSON."""

import gzip
import json
from collections import defaultdict

import pytest

import rps
from rps.formats import rdf
from tests.support import rows, rps_command, third_party, write

OBO = "http://purl.obolibrary.org/obo/"
OWL, RDFS = "http://www.w3.org/2002/07/owl#", "http://www.w3.org/2000/01/rdf-schema#"
PREFIXES = f"""PREFIX X: <{OBO}X_> PREFIX R: <{OBO}R_> PREFIX Y: <{OBO}Y_> PREFIX owl: <{OWL}>
PREFIX rdfs: <{RDFS}> PREFIX oio: <http://www.geneontology.org/formats/oboInOwl#>
PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> PREFIX obo: <{OBO}>
"""
HEADER, TERM, RELATION = (
    "format-version: 1.2\nontology: x\n",
    "[Term]\nid: X:1\n",
    "[Typedef]\nid: R:1\n",
)
LOGICAL = {f"<{RDFS}{name}>" for name in ("subClassOf", "subPropertyOf", "domain", "range")}
LOGICAL |= {f"<{OWL}{name}>" for name in ("equivalentClass", "equivalentProperty", "disjointWith")}
LOGICAL |= {f"<{OWL}{name}>" for name in ("inverseOf", "propertyChainAxiom")}


def read(file):
    with rdf.opened(file) as document:
        return rdf.read_graph(document)[0], document


def statements(triples):
    """Return what the triples say, with each blank node written out and intersections as sets."""
    about = defaultdict(list)
    for s, p, o in triples:
        about[s].append((p, o))

    def members(cell):
        parts = {p[-6:-1].strip("#"): o for p, o in about[cell]}
        return [written(parts["first"]), *members(parts["rest"])] if parts else []

    def value(p, o):
        if p.endswith(("#intersectionOf>", "#unionOf>")):
            return frozenset(members(o))
        return tuple(members(o)) if p.endswith("#propertyChainAxiom>") else written(o)

    def written(term):
        if not term.startswith("_:"):
            return term
        return frozenset(
            (p, value(p, o))
            for p, o in about[term]
            if p not in LOGICAL and not p.endswith("#type>")
        )

    return {(written(s), p, value(p, o)) for s, p, o in triples if s[0] == "<" or p in LOGICAL}


def axioms(triples):
    return {statement for statement in statements(triples) if statement[1] in LOGICAL}


def some(relation, filler, kind="someValuesFrom"):
    return f"[ owl:onProperty {relation} ; owl:{kind} {filler} ]"


def counted(kind, number):
    return (
        f'[ owl:onProperty R:1 ; owl:{kind} "{number}"^^xsd:nonNegativeInteger ; owl:onClass X:2 ]'
    )


def both(*members):
    return f"[ owl:intersectionOf ({' '.join(members)}) ]"


BELOW, LINK, XREF = "X:1 rdfs:subClassOf ", TERM + "relationship: R:1 X:2 ", f"\n{TERM}xref: Y:1"
AXIOMS = {
    TERM + 'is_a: X:2 {source="a, b } ! c"} ! two': BELOW + "X:2",
    TERM + "is_a: owl:Thing": BELOW + "owl:Thing",
    TERM + "is_a: X:a_b": BELOW + f"<{OBO}X#_a_b>",
    TERM + "is_a: plain": BELOW + f"<{OBO}x#plain>",
    f"idspace: E http://example.org/\n{TERM}is_a: E:a": BELOW + "<http://example.org/a>",
    TERM + "disjoint_from: X:2": "X:1 owl:disjointWith X:2",
    TERM + "union_of: X:2\nunion_of: X:3": "X:1 owl:equivalentClass [ owl:unionOf (X:2 X:3) ]",
    f"{TERM}intersection_of: X:2\n{TERM}intersection_of: R:1 X:3": "X:1 owl:equivalentClass "
    + both("X:2", some("R:1", "X:3")),
    LINK: BELOW + some("R:1", "X:2"),
    LINK + '{all_only="true"}': BELOW + some("R:1", "X:2", "allValuesFrom"),
    LINK + "{all_only=true, all_some=true}": BELOW
    + both(some("R:1", "X:2"), some("R:1", "X:2", "allValuesFrom")),
    LINK + '{cardinality="2"}': BELOW + counted("qualifiedCardinality", 2),
    LINK + '{cardinality="0"}': BELOW + some("R:1", "[ owl:complementOf X:2 ]", "allValuesFrom"),
    LINK + '{minCardinality="1", maxCardinality="3"}': BELOW
    + both(counted("minQualifiedCardinality", 1), counted("maxQualifiedCardinality", 3)),
    LINK + '{gci_relation="R:2", gci_filler="X:3"}': both("X:1", some("R:2", "X:3"))
    + f" rdfs:subClassOf {some('R:1', 'X:2')}",
    f"{LINK}\n{RELATION}is_class_level: true": BELOW + some("R:1", "X:2", "hasValue"),
    f"{LINK}\n{RELATION}is_metadata_tag: true": "X:1 R:1 X:2",
    f"{TERM}relationship: part_of X:2\n[Typedef]\nid: part_of\nxref: Y:1\nxref: BFO:0000050": BELOW
    + some("obo:BFO_0000050", "X:2"),
    RELATION + "domain: X:1\nrange: X:2\ninverse_of: R:2": "R:1 rdfs:domain X:1 ;"
    " rdfs:range X:2 ; owl:inverseOf R:2",
    RELATION + "transitive_over: R:2": "R:1 owl:propertyChainAxiom (R:1 R:2)",
    RELATION + "holds_over_chain: R:2 R:3": "R:1 owl:propertyChainAxiom (R:2 R:3)",
    RELATION + "union_of: R:2": "R:2 rdfs:subPropertyOf R:1",
    RELATION + "is_transitive: true\nis_symmetric: false": "R:1 a owl:TransitiveProperty",
    "[Instance]\nid: Y:1\ninstance_of: X:1\nrelationship: R:1 Y:2": "Y:1 a X:1 ; R:1 Y:2",
    "treat-xrefs-as-equivalent: Y" + XREF: "X:1 owl:equivalentClass Y:1",
    "treat-xrefs-as-is_a: Y" + XREF + "\nxref: YY:2": BELOW + "Y:1",
    "treat-xrefs-as-has-subclass: Y" + XREF: "Y:1 rdfs:subClassOf X:1",
    "treat-xrefs-as-relationship: Y R:1" + XREF: BELOW + some("R:1", "Y:1"),
    "treat-xrefs-as-genus-differentia: Y R:1 X:2" + XREF: "X:1 owl:equivalentClass "
    + both("Y:1", some("R:1", "X:2")),
    "treat-xrefs-as-reverse-genus-differentia: Y R:1 X:2" + XREF: "Y:1 owl:equivalentClass "
    + both("X:1", some("R:1", "X:2")),
    "owl-axioms: SubClassOf(:X_1\nowl-axioms: :X_2)": BELOW + "X:2",
    rf"owl-axioms: Prefix(:=<{OBO}>)\n\nOntology(\nSubClassOf(:X_1 :X_2)\n)": BELOW + "X:2",
    "import: go": "obo:x.owl owl:imports obo:go.owl",
    TERM + r"name: a \{b\} 5\! {c} d ! comment": 'X:1 rdfs:label "a {b} 5! {c} d"',
    TERM + r'def: "a \"b\" ! c" [http://a/b\:c, B:1 "x, y"]': r'X:1 obo:IAO_0000115 "a \"b\" ! c"',
    TERM + 'synonym: "s" NARROW ABBR []\nsynonym: "t"\nexact_synonym: "u" []': "X:1"
    ' oio:hasNarrowSynonym "s" ; oio:hasRelatedSynonym "t" ; oio:hasExactSynonym "u"',
    TERM + 'xref: BANK:AB CD 17 "a bank"\nxref: http://a/b\\:c': "X:1 oio:hasDbXref"
    ' "BANK:AB CD 17", "http://a/b:c"',
    TERM + 'property_value: R:1 "7" xsd:integer\nproperty_value: R:2 X:2': "X:1 R:1 7 ; R:2 X:2",
    TERM + "alt_id: X:9": "X:9 owl:deprecated true ; obo:IAO_0100001 X:1",
    f"default-namespace: n\n{TERM}": 'X:1 oio:hasOBONamespace "n"',
}


@pytest.mark.parametrize("text", AXIOMS)
def test_what_a_clause_means(text, tmp_path):
    files = write(tmp_path, o_obo=HEADER + text, o_ttl=f"{PREFIXES}{AXIOMS[text]} .")
    (found, document), (expected, _) = map(read, files)
    assert statements(expected) <= statements(found)
    assert axioms(expected) == axioms(found)
    assert (document.losses, document.notes) == ((), ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            TERM + "is_a: X:2 X:3",
            "line 5: 'is_a: X:2 X:3' is left out, because it should have 1 id",
        ),
        (TERM + "is_a X:2", "should probably start with 'is_a:'"),
        (TERM + "relationshp: R:1 X:2", "should probably start with 'relationship:'"),
        (TERM + "domain: X:2", "no meaning in this part of the file"),
        (TERM + "owl-axioms: SubClassOf(:X_1 :X_2)", "no meaning in this part of the file"),
        (LINK + '{cardinality="few"}', "its cardinality should be a whole number"),
        (LINK + '{gci_relation="R:2"}', "needs both gci_relation and gci_filler"),
        (LINK + '{all_only="true"', "it should have 2 ids"),
        (TERM + "intersection_of: X:2\nintersection_of: R:1 X:3 X:4", "definition of X:1"),
        (TERM + "intersection_of: X:2\nintersection_of R:1 X:3", "'intersection_of:'"),
        (RELATION + "is_transitive: yes", "should be true or false"),
        ("treat-xrefs-as-twins: Y" + XREF, "one of equivalent, is_a"),
        ("treat-xrefs-as-genus-differentia: Y R:1 X:2" + XREF + " Y:2", "is not a valid id"),
        ("owl-axioms: SubKlassOf(:X_1 :X_2)", "line 3: the owl-axioms header is left out"),
    ],
)
def test_an_axiom_that_is_left_out_earns_a_warning(text, cause, tmp_path):
    file = write(tmp_path, o_obo=HEADER + text)
    assert axioms(read(file)[0]) == set()
    assert cause in " ".join(rps.System(ontologies=[file]).query("ASK { ?s ?p ?o }").warnings)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_flawed_annotations_and_stray_bytes_cost_no_answer(pack, tmp_path):
    text = f'{HEADER}{TERM}def: no quotes\nsynonym: "open\nstray words\nname: caf\xe9\nis_a: X:2'
    file = write(tmp_path, o_obo=pack(text.encode("latin-1")))
    query = "SELECT ?n { [] rdfs:subClassOf* X:2 ; rdfs:label ?n }"
    result = rps.System(ontologies=[file]).query(query, strict=True)
    assert rows(result) == [('"caf\ufffd"',)]
    about_bytes, about_annotations = (note for note in result.notes if "o.obo" in note)
    assert "o.obo:8: bytes that are not UTF-8" in about_bytes
    assert "o.obo:5: this annotation is left out" in about_annotations
    assert about_annotations.endswith("so are 2 more")
    assert rps_command("init", file.name, cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[Term]\nname: a", r"o\.obo:3: this \[Term\] has no id"),
        (TERM + "id: X:2", r"o\.obo:5: a second id"),
        ("[Trem]\nid: X:1", r"o\.obo:3: OBO has no stanza \[Trem\]"),
    ],
)
def test_a_stanza_that_could_be_about_anything_is_an_error(text, message, tmp_path):
    with pytest.raises(rps.InputError, match=message):
        rps.System(ontologies=[write(tmp_path, o_obo=HEADER + text)])


def test_a_declared_prefix_wins_over_an_implied_one(tmp_path):
    ontology, data = write(tmp_path, o_obo=HEADER + TERM, d_ttl="PREFIX X: <a:>\nX:1 X:p X:2 .")
    query = "SELECT ?x { BIND (X:1 AS ?x) }"
    assert rows(rps.System(ontologies=[ontology]).query(query)) == [(f"<{OBO}X_1>",)]
    assert rows(rps.System([data], ontologies=[ontology]).query(query)) == [("<a:1>",)]


def published(name):
    """Return the axioms of a published file, without the definitions of its subsets."""
    triples, document = read(third_party(f"obo/{name}.gz"))
    assert document.losses == ()
    return {axiom for axiom in axioms(triples) if "oboInOwl#" not in str(axiom[2])}


def test_the_published_owl_file_has_the_same_axioms():
    in_owl = published("go-nucleus.owl")
    assert published("go-nucleus.obo") == in_owl
    beyond_json = {a for a in in_owl if "#disjointWith>" in a[1] or "#unionOf>" in str(a[2])}
    assert published("go-nucleus.json") == in_owl - beyond_json


def test_the_kidney_subset_has_only_axioms_of_its_owl_file():
    """Its publisher leaves out the axioms that fit no stanza, and renames unprefixed relations."""
    in_obo = {a for a in published("kidney_upper_slim.obo") if "kidney_upper_slim#" not in str(a)}
    assert len(in_obo) > 3000
    assert in_obo <= published("kidney_upper_slim.owl")


def test_json_tells_individuals_from_classes_and_warns_of_a_partial_definition(tmp_path):
    graph = {
        "nodes": [{"id": f"{OBO}Y_{i}", "type": "INDIVIDUAL", "lbl": "y"} for i in (1, 2)],
        "edges": [
            {"sub": "Y:1", "pred": "R:1", "obj": "Y:2"},
            {"sub": "X:1", "pred": "R:1", "obj": "Y:2"},
        ],
        "logicalDefinitionAxioms": [
            {"definedClassId": "X:1", "genusIds": ["X:2"], "restrictions": [None]}
        ],
    }
    meant = f"{PREFIXES} Y:1 R:1 Y:2 . {BELOW}{some('R:1', 'Y:2', 'hasValue')} ."
    files = write(tmp_path, o_json=json.dumps({"graphs": [graph]}), o_ttl=meant)
    (found, document), (expected, _) = map(read, files)
    assert statements(expected) <= statements(found)
    assert axioms(expected) == axioms(found)
    assert ["logicalDefinitionAxioms" in loss for loss in document.losses] == [True]


def test_json_warns_of_a_node_whose_type_is_unknown(tmp_path):
    text = json.dumps({"graphs": [{"nodes": [{"id": "X:1", "type": "individual"}]}]})
    assert "'nodes' is incomplete or malformed" in read(write(tmp_path, o_json=text))[1].losses[0]


@pytest.mark.parametrize("text", ['{"graphs": [7]}', '{"graphs": [{"nodes": 7}]}', '{"graphs": ['])
def test_json_of_another_shape_is_an_error(text, tmp_path):
    with pytest.raises(rps.InputError, match=r"o\.json:1: not valid"):
        rps.System(ontologies=[write(tmp_path, o_json=text)])
