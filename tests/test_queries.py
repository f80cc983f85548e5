"""SPARQL above the patterns, and the ways to ask for results."""

import io

import pytest
import rdflib.query

import rps
from tests.support import on_oxigraph, plain_store, rows, rps_command, write

P = "PREFIX : <a:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
INT = "^^<http://www.w3.org/2001/XMLSchema#int>"
INTEGER = "^^<http://www.w3.org/2001/XMLSchema#integer>"
DATA = P + (
    ':f :actor :x, :y ; :rank "01"^^xsd:int . :g :actor :x ; :rank 2 . [] :rank 3 . :x :name'
    ' "<&,\\"" .'
)
MAPPINGS = P + (
    "CONSTRUCT { ?f :starring [ :artist ?a ] } { ?f :actor ?a } CONSTRUCT { ?f :r ?n } { ?f :rank"
    " ?n }"
)


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    data, mappings = write(tmp_path_factory.mktemp("films"), data_ttl=DATA, m_rq=MAPPINGS)
    return rps.System([data], mappings=[mappings])


ANSWERS = {
    "SELECT ?f { ?f :starring ?s }": [("<a:f>",), ("<a:f>",), ("<a:g>",)],
    "SELECT ?f ?s { ?f :starring ?s }": [],
    "SELECT (COUNT(*) AS ?n) { ?f :starring [ :artist ?a ] }": [(f'"3"{INTEGER}',)],
    "SELECT ?f { ?f :r ?n FILTER NOT EXISTS { ?f :starring [ :artist :y ] } }": [("<a:g>",)],
    "SELECT ?f { ?f :r ?n MINUS { ?f :starring/:artist :y } }": [("<a:g>",)],
    "SELECT ?a ?n { :f :starring/:artist ?a OPTIONAL { ?a :name ?n FILTER (?n = 1) } }": [
        ("<a:x>", ""),
        ("<a:y>", ""),
    ],
    "SELECT ?f { { SELECT ?f { ?f :r ?n } ORDER BY DESC(?n) LIMIT 1 } }": [("<a:g>",)],
    "SELECT ?f { VALUES ?f { :g :h } { ?f :starring [] } UNION { ?f :nothing ?y } }": [("<a:g>",)],
}


@pytest.mark.parametrize("query", ANSWERS)
def test_operators_work_on_certain_answers(system, query):
    for strategy in ("chase", "rewrite"):
        assert sorted(rows(system.query(P + query, strategy))) == ANSWERS[query]
    if "COUNT" in query:
        with pytest.raises(rps.NotRewritable, match="counts such solutions"):
            system.rewrite(P + query)
        return
    found = on_oxigraph(plain_store(system.peers[0].files), system.rewrite(P + query))
    assert set(found) == set(ANSWERS[query])


def test_literals_stay_as_written_and_compare_by_value(system):
    query = "SELECT ?n (STR(?n) AS ?s) (?n + 1 AS ?m) { ?f :r ?n FILTER (?n < 2) }"
    assert rows(system.query(P + query)) == [(f'"01"{INT}', '"01"', f'"2"{INTEGER}')]
    assert rows(system.query(P + "SELECT (MIN(?n) AS ?m) { ?f :r ?n }")) == [(f'"01"{INT}',)]


@pytest.mark.parametrize(
    "expression",
    [
        '"2021-12-31"^^xsd:date - "2021-03-04"^^xsd:date',
        '-("P1M"^^xsd:yearMonthDuration)',
        'ADJUST("2020-01-01T00:00:00Z"^^xsd:dateTime, "PT1H"^^xsd:dayTimeDuration)',
        'hasLANG("a"@en) && !hasLANG(:x)',
        'geof:sfWithin("POINT(1 1)"^^geo:wktLiteral, "POLYGON((0 0,0 3,3 0,0 0))"^^geo:wktLiteral)',
    ],
)
def test_functions_beyond_the_specification_are_those_of_oxigraph(system, expression):
    query = f"""{P} PREFIX geo: <http://www.opengis.net/ont/geosparql#>
        PREFIX geof: <http://www.opengis.net/def/function/geosparql/>
        SELECT ({expression} AS ?value) {{}}"""
    assert rows(system.query(query)) == on_oxigraph(plain_store([]), query) != [("",)]


def test_a_duration_is_added_on_either_side(system):
    terms = '"2021-02-27"^^xsd:date', '"P3D"^^xsd:dayTimeDuration'
    query = P + "SELECT ({0} + {1} AS ?one) ({1} + {0} AS ?other) {{}}".format(*terms)
    assert system.query(query).cells() == [['"2021-03-02"^^xsd:date'] * 2]


def test_blank_nodes_of_peers_are_answers_unless_dropped(system):
    query = P + "SELECT ?f { ?f :rank ?n }"
    assert (len(system.query(query)), len(system.query(query, no_blanks=True))) == (3, 2)


def test_construct_and_describe(system):
    assert len(system.query(P + "CONSTRUCT { ?a :in ?f } { ?f :starring/:artist ?a }").graph) == 3
    assert {str(p) for _, p, _ in system.query(P + "DESCRIBE :g").graph} == {
        "a:actor",
        "a:rank",
        "a:r",
    }


def test_only_the_rules_that_a_query_needs_run(system):
    system.close()
    assert "0 rules" in system.query(P + "ASK { ?f :name ?n }").plan
    assert "1 rules, of the system's 2" in system.query(P + "ASK { ?f :r ?n }").plan
    assert "the graph of earlier queries" in system.query(P + "ASK { ?f :name ?n ; :rank ?r }").plan


@pytest.mark.parametrize("format", ["csv", "tsv", "json", "xml"])
def test_result_formats(system, format):
    text = system.query(P + "SELECT ?a ?n { ?a :name ?n }").write(format)
    (row,) = rdflib.query.Result.parse(io.BytesIO(text.encode()), format)
    assert (str(row.a), str(row.n)) == ("a:x", '<&,"')


def test_command_line(system):
    given = "--data", system.peers[0].files[0], "--mappings", system.mappings[0]
    assert (
        rps_command(
            "query", *given, "-", "--format", "csv", input=P + "ASK { :f :starring [] }"
        ).stdout
        == "true\n"
    )
    assert rps_command(
        "query", *given, P + "SELECT DISTINCT ?f { ?f :starring [] }"
    ).stdout.split()[2:] == [":f", ":g"]
    assert (
        ":r(X0, X1) :- :rank(X0, X1), rps:resource(X0), rps:resource(X1)."
        in rps_command("tgds", *given).stdout
    )


@pytest.mark.parametrize("pattern", ["?s ?p ?o", "?s <a:none> ?o"])
def test_the_greatest_of_no_values_is_one_unbound_row(pattern, tmp_path):
    with rps.System([write(tmp_path, d_nt="<a:a> <a:p> <a:b> .\n<a:a> <a:p> <a:c> .\n")]) as system:
        assert rows(system.query(f"SELECT (MAX(?unbound) AS ?n) {{ {pattern} }}")) == [("",)]
