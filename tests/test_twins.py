"""An IRI under http in one place and under https in another."""

import pytest

import rps
from tests.support import write

P = """PREFIX : <a:> PREFIX h: <http://schema.org/> PREFIX s: <https://schema.org/>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX owl: <http://www.w3.org/2002/07/owl#>
"""
AXIOM = "s:Movie rdfs:subClassOf s:CreativeWork ."
BOTH = ":a h:name 'A' . :b s:name 'B' ."


def system(folder, data, ontology="", mappings=""):
    return rps.System(
        [write(folder, data_ttl=P + data)],
        ontologies=[write(folder, axioms_ttl=P + ontology)] if ontology else [],
        mappings=[write(folder, m_rq=P + mappings)] if mappings else [],
    )


@pytest.mark.parametrize(
    ("data", "ontology", "mappings", "pattern", "missed"),
    [
        (BOTH, "", "", "?x s:name ?n", "<http://schema.org/name>"),
        (BOTH, "", "", "?x h:name+ ?n", "<https://schema.org/name>"),
        (":a h:name 'A' .", "", "", "?x s:name ?n", "did you mean h:name"),
        (":a a h:Movie .", AXIOM, "", "?x a s:CreativeWork", "<http://schema.org/Movie>"),
        (":a a h:Movie .", AXIOM, "", "?x a h:CreativeWork", "s:CreativeWork"),
        (":a a h:Movie .", AXIOM, "", ":a a ?class", "<http://schema.org/Movie>"),
        (":a :is h:InStock .", "", "", "?x :is s:InStock", "<http://schema.org/InStock>"),
        (":a :is h:InStock .", "", "", "?x :is ?y FILTER (?y = s:InStock)", "InStock>"),
        (BOTH, "", "CONSTRUCT { ?x :n ?n } { ?x s:name ?n }", "?x :n ?n", "org/name>"),
        (":a :n 1 ; s:n 2 .", "", "CONSTRUCT { ?x h:n ?n } { ?x :n ?n }", "?x s:n ?n", "org/n>"),
        # Nothing is missed in the rest.
        (BOTH + ":a :n 1 .", "", "", "?x :n ?n", None),
        (BOTH, "", "", "?x ?p ?n", None),
        (BOTH, "", "", "?x h:name|s:name ?n", None),
        (BOTH + "h:name owl:sameAs s:name .", "", "", "?x s:name ?n", None),
        (BOTH, "h:name owl:equivalentProperty s:name .", "", "?x s:name ?n", None),
        (":a a s:Movie .", AXIOM + ":maker a h:Movie .", "", "?x a s:CreativeWork", None),
    ],
)
def test_a_note_where_a_query_misses_a_twin(data, ontology, mappings, pattern, missed, tmp_path):
    with system(tmp_path, data, ontology, mappings) as both:
        both.query("ASK { ?s <a:other> ?o }")  # a later query looks names up in its graph
        result = both.query(f"{P} SELECT * {{ {pattern} }}")
    assert result.complete
    assert [missed in note for note in result.notes] == [True] * bool(missed)


def test_materialize_and_check_name_twins(tmp_path):
    data = ":a a h:Movie ; :by <http://example.org/ann> . <https://example.org/ann> :born 1970 ."
    with system(tmp_path, data, AXIOM) as both:
        (note,) = both.materialize(tmp_path / "out.nt").notes
        assert "<http://schema.org/Movie>" in note
        assert [line.split()[0] for line in both.check().twins] == [
            "<http://example.org/ann>",
            "<http://schema.org/Movie>",
        ]


def test_an_endpoint_is_asked_about_the_other_schema_org(oxigraphs, tmp_path):
    peer = oxigraphs[0].peer("remote", [write(tmp_path, remote_ttl=P + BOTH)])
    (note,) = rps.System([peer]).query(P + "SELECT * { ?x s:name ?n }").notes
    assert "but not <http://schema.org/name>" in note
