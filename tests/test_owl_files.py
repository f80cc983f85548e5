"""The syntaxes of OWL, and imports."""

import pytest

import rps
from tests.support import rows, write

EX = "http://purl.obolibrary.org/obo/"
FUNCTIONAL = f"""Prefix(:=<{EX}>)
Ontology(<http://example.org/o>
Declaration(Class(:X_1)) Declaration(Class(:X_2)) Declaration(Class(:X_3)) Declaration(Class(:X_4))
Declaration(ObjectProperty(:R_1)) Declaration(ObjectProperty(:R_2))
SubClassOf(:X_1 :X_2)
EquivalentClasses(:X_3 ObjectIntersectionOf(:X_2 ObjectSomeValuesFrom(:R_1 :X_4)))
TransitiveObjectProperty(:R_1)
SubObjectPropertyOf(ObjectPropertyChain(:R_2 :R_2) :R_1)
)
"""
MANCHESTER = f"""Prefix: : <{EX}>
Ontology: <http://example.org/o>
ObjectProperty: :R_2
ObjectProperty: :R_1
    Characteristics: Transitive
    SubPropertyChain: :R_2 o :R_2
Class: :X_2
Class: :X_4
Class: :X_1
    SubClassOf: :X_2
Class: :X_3
    EquivalentTo: :X_2 and (:R_1 some :X_4)
"""
_X = [f'<Class IRI="{EX}X_{i}"/>' for i in range(5)]
_R = [f'<ObjectProperty IRI="{EX}R_{i}"/>' for i in range(3)]
OWL_XML = f"""<?xml version="1.0"?>
<Ontology xmlns="http://www.w3.org/2002/07/owl#" ontologyIRI="http://example.org/o">
<SubClassOf>{_X[1]}{_X[2]}</SubClassOf>
<EquivalentClasses>{_X[3]}<ObjectIntersectionOf>{_X[2]}
<ObjectSomeValuesFrom>{_R[1]}{_X[4]}</ObjectSomeValuesFrom>
</ObjectIntersectionOf></EquivalentClasses>
<TransitiveObjectProperty>{_R[1]}</TransitiveObjectProperty>
<SubObjectPropertyOf><ObjectPropertyChain>{_R[2]}{_R[2]}</ObjectPropertyChain>{_R[1]}
</SubObjectPropertyOf>
</Ontology>
"""
OBO = """format-version: 1.4
ontology: x

[Term]
id: X:1
is_a: X:2

[Term]
id: X:2

[Term]
id: X:3
intersection_of: X:2
intersection_of: R:1 X:4

[Term]
id: X:4

[Typedef]
id: R:1
is_transitive: true
holds_over_chain: R:2 R:2

[Typedef]
id: R:2
"""
SYNTAXES = {"o_ofn": FUNCTIONAL, "o_omn": MANCHESTER, "o_owx": OWL_XML, "o_obo": OBO}
DATA = f"""PREFIX : <{EX}> <a:yes> a :X_1 ; :R_1 <a:b> . <a:no> a :X_1 ; :R_2 <a:d> .
<a:b> :R_2 <a:c> . <a:c> :R_2 <a:d> . <a:d> a :X_4 ."""
QUERY = f"SELECT ?x {{ ?x a <{EX}X_3> }}"
IMPORTING = "<a:o> <http://www.w3.org/2002/07/owl#imports> <http://example.org/o> ."


@pytest.mark.parametrize("name", SYNTAXES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_syntax_gives_the_same_answer(name, encoding, tmp_path):
    content = SYNTAXES[name].rstrip().replace("\n", "\r\n").encode(encoding)
    ontology, data = write(tmp_path, **{name: content}, d_ttl=DATA)
    result = rps.System([data], ontologies=[ontology]).query(QUERY, strict=True)
    assert rows(result) == [("<a:yes>",)]


def test_an_empty_file_earns_a_note(tmp_path):
    ontology, data = write(tmp_path, o_ofn="", d_ttl=DATA)
    assert "o.ofn is empty" in rps.System([data], ontologies=[ontology]).query(QUERY).notes[0]


def test_a_mistake_has_its_line(tmp_path):
    file = write(tmp_path, o_ofn=FUNCTIONAL.replace("SubClassOf(", "SubKlassOf("))
    with pytest.raises(rps.InputError, match=r"o\.ofn:5: not valid OWL functional syntax"):
        rps.System(ontologies=[file])


@pytest.mark.parametrize(
    ("entry", "is_found"),
    [
        ('<uri name="http://example.org/o" uri="o.ofn"/>', True),
        ('<rewriteURI uriStartString="http://example.org/" rewritePrefix="./copy-"/>', True),
        ('<uri name="http://example.org/o" uri="absent.ttl"/>', False),
        ('<uri name="http://example.org/o" uri="http://127.0.0.1:9/o.ofn"/>', False),
    ],
)
def test_imports_come_from_the_catalog_and_never_from_the_network(entry, is_found, tmp_path):
    ontology, data, _ = write(tmp_path, main_ttl=IMPORTING, d_ttl=DATA, o_ofn=FUNCTIONAL)
    (tmp_path / "copy-o").write_text(FUNCTIONAL)
    (tmp_path / "catalog-v001.xml").write_text(
        f'<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">{entry}</catalog>'
    )
    result = rps.System([data], ontologies=[ontology]).query(QUERY)
    assert rows(result) == [("<a:yes>",)] * is_found
    assert result.complete == is_found
