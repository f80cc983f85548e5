"""Literals by value, nulls that are values, and clashes."""

import csv

import pytest

import rps
from tests.support import rows, third_party, write

PREFIXES = """PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
"""
PAIRS = [
    ("7", '"07"^^xsd:int', True),
    ("7", "7.0", True),
    ("7", "7e0", False),
    ("7", '"7"', False),
    ("1.5e0", '"15E-1"^^xsd:double', True),
    ("true", '"1"^^xsd:boolean', True),
    ('"x"@en', '"x"@EN', True),
    ('"x"@en', '"x"', False),
    ('"2020-01-01T00:00:00Z"^^xsd:dateTime', '"2020-01-01T00:00:00.0+00:00"^^xsd:dateTime', True),
]
RANGES = [
    ("xsd:integer", "[ xsd:minInclusive 18 ] [ xsd:maxExclusive 65 ]", '18, "020"^^xsd:int, 64.0'),
    ("xsd:decimal", "[ xsd:maxInclusive 17.5 ]", "17, 17.5"),
    ("xsd:string", '[ xsd:pattern "[0-9]+" ] [ xsd:minLength 2 ]', '"20"'),
]
VALUES = '17, 17.5, 18, "020"^^xsd:int, 64.0, 65, 2e1, "20", "2", "20a", "20"@en, :twenty'


def system_of(folder, axioms, facts):
    ontology, data = write(folder, o_ttl=PREFIXES + axioms, d_ttl=PREFIXES + facts)
    return rps.System([data], ontologies=[ontology])


@pytest.mark.parametrize(("one", "other", "is_equal"), PAIRS)
def test_axioms_compare_literals_by_value(one, other, is_equal, tmp_path):
    axioms = f""":A owl:hasKey (:id) . :f a owl:FunctionalProperty, owl:DatatypeProperty .
        [ owl:onProperty :v ; owl:hasValue {one} ] rdfs:subClassOf :B ."""
    facts = f""":x a :A ; :id {one} ; :p :o . :y a :A ; :id {other} .
        :z :v {other} ; :f {one}, {other} ."""
    with system_of(tmp_path, axioms, facts) as system:
        for pattern in (":y :p :o", ":z a :B"):
            assert system.query(f"{PREFIXES}ASK {{ {pattern} }}").askAnswer == is_equal
        assert system.check().ok == is_equal


@pytest.mark.parametrize(("base", "facets", "inside"), RANGES)
def test_facets_are_tests(base, facets, inside, tmp_path):
    axioms = f"""[ owl:onProperty :v ; owl:someValuesFrom [ a rdfs:Datatype ;
        owl:onDatatype {base} ; owl:withRestrictions ({facets}) ] ] rdfs:subClassOf :In ."""
    values = VALUES.split(", ")
    facts = "".join(f":x{i} :v {value} ." for i, value in enumerate(values))
    expected = sorted((f"<a:x{values.index(value)}>",) for value in inside.split(", "))
    with system_of(tmp_path, axioms, facts) as system:
        for strategy in ("auto", "rewrite"):
            result = system.query(PREFIXES + "SELECT DISTINCT ?x { ?x a :In }", strategy)
            assert sorted(rows(result)) == expected
            assert result.complete


def test_all_different_in_data_is_checked(tmp_path):
    facts = "[] a owl:AllDifferent ; owl:members (:a :b :c) . :x :f :a, :c ."
    assert system_of(tmp_path, "", facts).check().ok
    report = system_of(tmp_path, ":f a owl:FunctionalProperty .", facts).check()
    assert not report.ok
    assert "AllDifferent" in str(report)


def test_an_egd_gives_the_doctors_their_hospitals(tmp_path):
    folder = third_party("chasebench/doctors")
    egd = "doctor(?n,?d,?s,?h,?c), targethospital(?d,?s,?h2,?n2,?c2) -> ?h = ?h2 ."

    def table(name):
        with (folder / f"data/{name}.csv").open() as lines:
            return list(csv.reader(lines))

    hospitals, physicians = {}, {row[0] for row in table("physician")}
    for doctor, subject, hospital, *_ in table("hospital"):
        hospitals.setdefault((doctor, subject), set()).add(hospital)
    stated = {(npi, place) for _, _, place, npi, _ in table("treatment") if npi in physicians}
    equated = {
        (npi, hospital)
        for _, _, npi, doctor, subject, _ in table("medprescription")
        for hospital in hospitals.get((doctor, subject), ())
    }
    assert equated - stated
    rules = [*folder.glob("dependencies/*"), write(tmp_path, egds_txt=egd)]
    system = rps.System([rps.Peer("data", sorted(folder.glob("data/*")))], rules=rules)
    result = system.query("q(?n,?h) <- doctor(?n,?d,?s,?h,?c)", strict=True)
    assert {tuple(map(str, row)) for row in result} == stated | equated


@pytest.mark.parametrize("unique_names", [False, True])
@pytest.mark.parametrize(
    ("facts", "where"),
    [(":a a :A .", "?x :f [ a :B, :C ]"), (":b a :A ; :f :a .", "?x :p []")],
    ids=["with another", "with an individual"],
)
def test_a_query_sees_an_unnamed_element_merged(facts, where, unique_names, tmp_path):
    axioms = """:f a owl:FunctionalProperty .
        :A rdfs:subClassOf [ owl:onProperty :f ; owl:someValuesFrom :B ],
          [ owl:onProperty :f ; owl:someValuesFrom :C ],
          [ owl:onProperty :f ; owl:someValuesFrom [ owl:onProperty :p ; owl:minCardinality 1 ] ] .
    """
    data, ontology = write(tmp_path, d_ttl=PREFIXES + facts, o_ttl=PREFIXES + axioms)
    options = rps.Options(unique_names=unique_names)
    with rps.System([data], ontologies=[ontology], options=options) as system:
        assert rows(system.query(f"{PREFIXES} SELECT ?x {{ {where} }}", strict=True)) == [
            ("<a:a>",)
        ]
