"""Published ontologies and benchmarks."""

import owlrl
import pytest
import rdflib

import rps
from rps.formats.theory import read_theory
from tests.support import (
    bare_values,
    lubm_answers,
    on_oxigraph,
    plain_store,
    rows,
    third_party,
    write,
)

PREFIXES = """PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> """
ONTOLOGIES = [
    *(
        f"ontologies/{name}"
        for name in ("caro.owl", "foaf.rdf", "pizza.owl", "prov-o.ttl", "skos.rdf", "time.ttl")
    ),
    *(
        f"alignments/conference/ontologies/{name}.owl"
        for name in ("cmt", "confOf", "conference", "edas", "ekaw")
    ),
    *(f"rewriting/{name}/{name}.owl" for name in ("A", "S", "U", "V", "P5")),
    "lubm/univ-bench.owl",
]


@pytest.fixture(scope="module")
def lubm():
    folder = third_party("lubm")
    with rps.System([folder / "lubm-1-0.nt.gz"], ontologies=[folder / "univ-bench.owl"]) as system:
        yield system


@pytest.mark.parametrize("number", range(1, 15))
def test_lubm(lubm, number):
    result = lubm.query(third_party(f"lubm/queries/q{number}.rq"))
    assert bare_values(rows(result)) == lubm_answers(number)
    assert result.complete


def individuals(ontology):
    """An instance of each class, and a chain of two edges for each object property."""
    data, own = rdflib.Graph(), rdflib.Namespace("urn:test:")
    for kind in (rdflib.OWL.Class, rdflib.OWL.ObjectProperty):
        names = sorted(
            s for s in ontology.subjects(rdflib.RDF.type, kind) if isinstance(s, rdflib.URIRef)
        )
        for i, name in enumerate(names[:: 1 + len(names) // 40]):
            if kind == rdflib.OWL.Class:
                data.add((own[f"c{i}"], rdflib.RDF.type, name))
            else:
                data += [(own[f"a{i}"], name, own[f"b{i}"]), (own[f"b{i}"], name, own[f"d{i}"])]
    return data


def about_individuals(graph):
    vocabularies = (str(rdflib.OWL), str(rdflib.RDFS))
    return {
        (s, p, o)
        for s, p, o in graph
        if s.startswith("urn:test:") and isinstance(o, rdflib.URIRef) and s != o
        if not (p == rdflib.RDF.type and str(o).startswith(vocabularies))
    }


@pytest.mark.parametrize("name", ONTOLOGIES)
@pytest.mark.slow
def test_every_ontology_answers_and_entails_what_owlrl_does(name):
    file = third_party(name)
    closure = rdflib.Graph().parse(file)
    data = individuals(closure)
    with rps.System([data], ontologies=[file]) as system:
        ours = about_individuals(system.query("CONSTRUCT WHERE { ?s ?p ?o }").graph)
    has_existentials = any(rule.existentials for rule in read_theory([], [file], [], 0).rules)
    closure += data
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(closure)
    theirs = about_individuals(closure)
    assert about_individuals(data) <= theirs <= ours
    assert has_existentials or ours == theirs


@pytest.mark.parametrize("name", ["ontologies/prov-o.ttl", "lubm/univ-bench.owl"])
def test_check_takes_a_published_ontology(name):
    report = rps.System(ontologies=[third_party(name)]).check()
    assert report.ok and report.rules["from axioms"] > 50


def test_what_is_not_used_is_listed_and_the_horn_part_is_kept(tmp_path):
    axioms = """:A rdfs:subClassOf [ owl:intersectionOf (:B [ owl:unionOf (:C :D) ]) ] . :x a :A .
        <a:o> owl:imports <http://127.0.0.1:9/other> ."""
    system = rps.System(ontologies=[write(tmp_path, o_ttl=PREFIXES + axioms)])
    result = system.query(PREFIXES + "ASK { :x a :B }")
    assert result.askAnswer
    assert not result.complete
    assert "C or D" not in result.warnings[0]
    assert "'C or D' leaves a choice" in str(system.check())
    assert "<http://127.0.0.1:9/other> is never fetched" in result.warnings[0]
    with pytest.raises(rps.RpsError, match="--strict"):
        system.query("ASK { [] a [] }", strict=True)


@pytest.mark.parametrize(
    ("facts", "asked", "is_warned"),
    [
        (":x a :A .", ":Both", True),
        (":x a :A, :C .", ":Both", False),  # the choice is made
        (":x a :C .", ":Both", False),  # nothing sets the axiom off
        (":x a :A .", ":Other", False),
        (":x a :A .", ":C", False),  # it may be a D
    ],
)
def test_a_warning_comes_where_an_unused_axiom_could_bear(facts, asked, is_warned, tmp_path):
    axioms = """:A rdfs:subClassOf [ owl:unionOf (:C :D) ] .
        :C rdfs:subClassOf :Both . [ owl:intersectionOf (:A :D) ] rdfs:subClassOf :Both ."""
    ontology, data = write(tmp_path, o_ttl=PREFIXES + axioms, d_ttl=PREFIXES + facts)
    result = rps.System([data], ontologies=[ontology]).query(f"{PREFIXES}ASK {{ :x a {asked} }}")
    assert ["C or D" in warning for warning in result.warnings] == [True] * is_warned


def test_a_query_on_the_hierarchy_is_told_of_classify(tmp_path):
    axioms = ":A rdfs:subClassOf :B . :B rdfs:subClassOf :C . :C owl:equivalentClass :D ."
    write(tmp_path, o_ttl=PREFIXES + axioms)
    query = PREFIXES + "ASK { :A rdfs:subClassOf :D . :D owl:equivalentClass :C }"
    for classify in (False, True):
        text = f'ontologies = ["o.ttl"]\nclassify = {str(classify).lower()}'
        with rps.System.load(write(tmp_path, rps_toml=text)) as system:
            result = system.query(query, strict=True)
            system.materialize(tmp_path / "out.nt")
        assert result.askAnswer == classify
        assert on_oxigraph(plain_store([tmp_path / "out.nt"]), query) == [()] * classify
        assert any("--classify" in note for note in result.notes) != classify


def test_a_correspondence_of_no_stated_kind_takes_the_kind_that_the_ontology_gives(tmp_path):
    table = "subject_id\tpredicate_id\tobject_id\n" + "".join(
        f"http://example.org/{one}\tskos:exactMatch\thttp://example.org/{other}\n"
        for one, other in ("AB", "BC", "pq", "xy")
    )
    prefixes = PREFIXES + " PREFIX e: <http://example.org/> "
    axioms = prefixes + "e:A rdfs:subClassOf e:Top . e:p a owl:ObjectProperty ."
    ontology, mappings = write(tmp_path, o_ttl=axioms, m_tsv=table)
    options = rps.Options(classify=True)
    with rps.System(ontologies=[ontology], mappings=[mappings], options=options) as system:

        def related(predicate):
            query = f"{prefixes} SELECT ?a ?b {{ ?a {predicate} ?b FILTER (STR(?a) < STR(?b)) }}"
            return sorted(a[-2] + b[-2] for a, b in rows(system.query(query)))

        assert related("owl:equivalentClass") == ["AB", "AC", "BC"]
        assert related("owl:equivalentProperty") == ["pq"]
        assert system.query(prefixes + "ASK { e:C rdfs:subClassOf e:Top }").askAnswer


def test_keys_derive_links(tmp_path):
    axioms = ':A owl:hasKey (:id) . :x a :A ; :id "1" ; :p :v . :y a :A ; :id "1" . :z :id "1" .'
    system = rps.System(ontologies=[write(tmp_path, o_ttl=PREFIXES + axioms)])
    assert rows(system.query(PREFIXES + "SELECT ?s { ?s :p :v }")) == [("<a:x>",), ("<a:y>",)]


def test_an_infinite_chase_writes_all_about_stored_terms_and_says_so(tmp_path):
    axioms = """:A rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom :B ] .
        :B rdfs:subClassOf [ owl:onProperty :q ; owl:someValuesFrom :A ] .
        [ owl:onProperty :p ; owl:someValuesFrom [ owl:onProperty :q ;
        owl:someValuesFrom :A ] ] rdfs:subClassOf :C .
        :x a :A ."""
    system = rps.System(
        ontologies=[write(tmp_path, o_ttl=PREFIXES + axioms)], options=rps.Options(max_depth=1)
    )
    summary = system.materialize(tmp_path / "out.nt")
    assert on_oxigraph(
        plain_store([tmp_path / "out.nt"]), "SELECT ?c { <a:x> a ?c } ORDER BY ?c"
    ) == [
        ("<a:A>",),
        ("<a:C>",),
    ]
    assert "are left out" in summary.warnings[0]


def test_a_rewriting_past_the_limit_stops_and_query_takes_the_chase():
    folder = third_party("rewriting/A")
    system = rps.System(ontologies=[folder / "A.owl"], options=rps.Options(max_size=20))
    with pytest.raises(rps.NotRewritable, match="grows past 20 atoms; raise --max-size"):
        system.rewrite(folder / "Q5.rq")
    assert rows(system.query(folder / "Q5.rq")) == []


def test_an_ontology_that_is_listed_twice_loses_no_axiom(tmp_path):
    owl = "http://www.w3.org/2002/07/owl#"
    text = "[ <{0}onProperty> <a:{1}> ; <{0}hasValue> <a:v> ] <{0}equivalentClass> <a:C{1}> ."
    first, second = write(tmp_path, p_ttl=text.format(owl, "p"), q_ttl=text.format(owl, "q"))
    twice = rps.System(ontologies=[first, first, second]).tgds()
    assert twice == rps.System(ontologies=[first, second]).tgds() != ""


@pytest.mark.parametrize(
    ("axiom", "is_complete"),
    [
        (":C owl:equivalentClass :D", True),
        ("[ owl:unionOf (:D :E) ] rdfs:subClassOf :C", False),
        (":D owl:hasKey ()", False),
    ],
)
def test_a_datatype_in_the_place_of_a_class(axiom, is_complete, tmp_path):
    declared = ":D a rdfs:Datatype . :C a owl:Class . :E a owl:Class ."
    data, ontology = write(
        tmp_path, d_ttl=f"{PREFIXES} :a a :C .", o_ttl=f"{PREFIXES} {declared} {axiom} ."
    )
    with rps.System([data], ontologies=[ontology]) as system:
        result = system.query(f"{PREFIXES} SELECT ?x {{ ?x a :C }}")
        assert (rows(result), result.complete) == ([("<a:a>",)], is_complete)
        assert system.materialize(tmp_path / "out.nt").written
