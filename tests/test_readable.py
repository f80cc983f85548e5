"""Recursions that have a path form, and rewritings that a person can read, save and run."""

import pytest
import rdflib

import rps
from tests.support import on_oxigraph, plain_store, rows, write
from tests.worlds import PREFIXES

LOCATED = ":in a owl:TransitiveProperty ."
PLACES = """:cork :in :bottle . :bottle a :Rioja . :spain :in :eu . :eu a :Bloc . :earth :in :sky .
:desk :partOf :room . :room :partOf :tower . :tower a :Building ; :city :oslo . :club :city :rome .
:oslo :partOf :norway ."""
VALUE = ":{} rdfs:subClassOf [ owl:onProperty :in ; owl:hasValue :{} ] ."
JOINED = "CONSTRUCT { ?b :in ?c } WHERE { ?b :city ?c ; a :Building }"
RECURSIONS = {
    "one value": (LOCATED + VALUE.format("Rioja", "spain"), ""),
    "two values": (LOCATED + VALUE.format("Rioja", "spain") + VALUE.format("Bloc", "earth"), ""),
    "a chain onto a join": (":in owl:propertyChainAxiom (:partOf :in) .", JOINED),
    "a chain from a join": (":in owl:propertyChainAxiom (:in :partOf) .", JOINED),
    "both": (":in owl:propertyChainAxiom (:in :partOf), (:partOf :in) .", JOINED),
}


@pytest.mark.parametrize("name", RECURSIONS)
def test_a_recursion_has_a_path_whatever_starts_it(name, tmp_path):
    axioms, mappings = RECURSIONS[name]
    data, ontology, mapping = write(
        tmp_path, d_ttl=PREFIXES + PLACES, o_ttl=PREFIXES + axioms, m_rq=PREFIXES + mappings
    )
    parts = {"ontologies": [ontology], "mappings": [mapping] if mappings else []}
    for where in ("?x :in ?y", "?x :in :sky", ":desk :in ?y", "?x :in [ :partOf ?y ]"):
        query = f"{PREFIXES} SELECT DISTINCT * {{ {where} }}"
        found = on_oxigraph(plain_store([data]), rps.System(**parts).rewrite(query))
        assert sorted(found) == sorted(rows(rps.System([data], **parts).query(query, "chase")))


def test_a_join_inside_a_transitive_property_is_refused_with_its_rule(tmp_path):
    ontology, mapping = write(tmp_path, o_ttl=PREFIXES + LOCATED, m_rq=PREFIXES + JOINED)
    with pytest.raises(rps.NotRewritable, match=r"(?s)inside a recursion.*m\.rq"):
        rps.System(ontologies=[ontology], mappings=[mapping]).rewrite(
            PREFIXES + "ASK { :a :in :b }"
        )


@pytest.mark.parametrize("where", ["?x a :Event", "[] :before ?x", "?x :before+/:before* []"])
def test_no_path_repeats_toward_an_end_that_nothing_reads(where, tmp_path):
    axioms = ":before a owl:TransitiveProperty ; rdfs:domain :Event ."
    system = rps.System(ontologies=[write(tmp_path, o_ttl=PREFIXES + axioms)])
    text = str(system.rewrite(f"{PREFIXES} SELECT DISTINCT ?x {{ {where} }}"))
    assert ":before" in text
    assert "+" not in text
    assert "*" not in text


def test_same_as_follows_the_links_of_any_store(tmp_path):
    data = write(tmp_path, d_ttl=PREFIXES + ":a :p :b . :c owl:sameAs :b . :c :q :d .")
    query = PREFIXES + "SELECT DISTINCT ?x { ?x :p [ :q :d ] }"
    assert not on_oxigraph(plain_store([data]), rps.System().rewrite(query))
    assert len(on_oxigraph(plain_store([data]), rps.System().rewrite(query, same_as=True))) == 1


@pytest.mark.parametrize(
    ("where", "closures"),
    [
        ("?x :p ?y . ?y :q ?z . ?z a :C", 3),
        ("?x :p ?y ; :q ?y", 3),
        ("?x :p/:q/:r [ a :C ]", 4),
        ("?x :p+ [ a :C ]", 2),
    ],
)
def test_one_closure_at_each_join_and_one_at_each_use_of_an_answer(where, closures):
    text = str(rps.System().rewrite(f"{PREFIXES} SELECT DISTINCT ?x {{ {where} }}", same_as=True))
    assert text.count("^owl:sameAs") == closures


def test_a_closure_that_several_branches_begin_with_is_written_once(tmp_path):
    axioms = """[ owl:onProperty :in ; owl:someValuesFrom :A ] rdfs:subClassOf :A .
        [ owl:onProperty :p ; owl:someValuesFrom :B ] rdfs:subClassOf :A .
        [ owl:onProperty :q ; owl:someValuesFrom :A ] rdfs:subClassOf :B ."""
    data, ontology = write(
        tmp_path,
        d_ttl=PREFIXES + ":a :in :b . :b :p :c . :c a :B . :d :p :e . :e :q :f . :f a :A .",
        o_ttl=PREFIXES + axioms,
    )
    text = str(rps.System(ontologies=[ontology]).rewrite(PREFIXES + "SELECT ?x { ?x a :A }"))
    assert text.count(":in") == 1
    found = sorted(name[-2] for (name,) in on_oxigraph(plain_store([data]), text))
    assert found == [*"abdf"]


@pytest.mark.parametrize("same_as", [False, True])
def test_a_branch_that_only_tests_the_end_of_a_closure_keeps_it(same_as, tmp_path):
    axioms = """:p a owl:TransitiveProperty .
        [ owl:onProperty :p ; owl:someValuesFrom :B ] rdfs:subClassOf :A .
        [ owl:onProperty :p ; owl:someValuesFrom <http://www.w3.org/2001/XMLSchema#integer> ]
          rdfs:subClassOf :A ."""
    facts = ":a :p :b . :b :p 5 . :c :p :d . :d a :B ."
    data, ontology = write(tmp_path, d_ttl=PREFIXES + facts, o_ttl=PREFIXES + axioms)
    query = PREFIXES + "SELECT ?x { ?x a :A }"
    text = rps.System(ontologies=[ontology]).rewrite(query, same_as=same_as)
    assert sorted(name[-2] for (name,) in on_oxigraph(plain_store([data]), text)) == [*"abc"]


@pytest.mark.parametrize("target", ["sparql", "c2rpq", "nfa", "ucq", "ndl", "datalog", "sql"])
def test_a_pruned_rewriting_says_so(target, tmp_path):
    system, query = (
        rps.System([write(tmp_path, d_ttl="<a:s> <a:p> <a:o> .")]),
        "ASK { ?s <a:p> ?o }",
    )
    assert "Pruned" in str(system.rewrite(query, target)).splitlines()[0]
    assert "Pruned" not in str(system.rewrite(query, target, prune=False))


def test_a_lone_endpoint_gets_no_service_unless_a_row_needs_the_ontology(oxigraphs, tmp_path):
    data, ontology = write(
        tmp_path,
        d_ttl=PREFIXES + ':w a :Painting ; rdfs:label "Harbour" .',
        o_ttl=PREFIXES + ':Painting rdfs:subClassOf :Work ; rdfs:label "painting" .',
    )
    with rps.System([oxigraphs[0].peer("art", [data])], ontologies=[ontology]) as system:
        for where, is_needed in (("?w a :Work ; rdfs:label ?l", False), ("?w rdfs:label ?l", True)):
            text = str(system.rewrite(f"{PREFIXES} SELECT DISTINCT ?l {{ {where} }}"))
            assert ("SERVICE <" in text) == is_needed


NEGATIONS = {
    "FILTER NOT EXISTS { ?x a :A }": "bf",
    "FILTER (?n = 1 || NOT EXISTS { ?x a :A })": "abf",
    "FILTER (?n = 2 || EXISTS { ?x :in ?y . ?y a :A FILTER (?n > 2) })": "bc",
    "OPTIONAL { ?x :s ?y FILTER NOT EXISTS { ?y a :A } } FILTER BOUND(?y)": "f",
    "FILTER (?n = 1 || EXISTS { ?x :s ?y { SELECT ?x { ?x :n ?y } } })": "abf",
}


@pytest.mark.parametrize("test", NEGATIONS)
def test_exists_holds_no_subquery_so_that_stores_agree(test, tmp_path):
    axioms = """:p rdfs:domain :A . :q rdfs:range :A . :r rdfs:subPropertyOf :s .
        [ owl:onProperty :in ; owl:someValuesFrom :A ] rdfs:subClassOf :A ."""
    facts = """:a :n 1 ; :p :b . :b :n 2 ; :r :a . :c :n 3 ; :in :a . :d :n 4 . :e :q :d .
        :f :n 5 ; :s :b ."""
    data, ontology = write(tmp_path, d_ttl=PREFIXES + facts, o_ttl=PREFIXES + axioms)
    query = f"{PREFIXES} SELECT DISTINCT ?x {{ ?x :n ?n {test} }}"
    text = str(rps.System(ontologies=[ontology]).rewrite(query))
    assert "SELECT" not in text.partition("EXISTS")[2]
    on_rdflib = [(row.x.n3(),) for row in rdflib.Graph().parse(data).query(text)]
    for found in (on_oxigraph(plain_store([data]), text), on_rdflib):
        assert "".join(sorted(name[-2] for (name,) in found)) == NEGATIONS[test]
