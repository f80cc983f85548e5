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


@pytest.mark.slow
def test_brick(tmp_path):
    """pySHACL takes minutes to add these 22,446 triples."""
    files = [third_party(f"vocabularies/{name}.ttl.gz") for name in ("soda_brick", "Brick-1.4")]
    plain = rps.System(files).materialize(tmp_path / "plain.nt")
    ruled = rps.System(files, mappings=files[1:]).materialize(tmp_path / "ruled.nt")
    assert ruled.written - plain.written == 22_446
    assert "not used in full: 8" in ruled.warnings[0]


TEAMS = """:a a :A ; :n 1, 5, 9 ; :p :b, :c . :b a :A ; :n 7, 2 ; :p :c . :d a :A .
:c :n 4, 30 ; :p :a . [] a :A ; :n 3, 8 ; :p :a . :b :m 2 . :a :m 1, 5 ."""
OWN = "$this ex:n ?n"
COUNTED = f"{{ SELECT (COUNT(?n) AS ?x) {{ {OWN} }} }}"
BEST = f"{{ SELECT $this ?n {{ {OWN} }} ORDER BY DESC(?n) LIMIT 1 }}"
# Each binds ?x.
FOR_EACH_FOCUS_NODE = [
    COUNTED,
    f"{{ SELECT (SUM(?n) + COUNT(*) AS ?x) {{ {OWN} }} }}",
    f"{{ SELECT (COUNT(*) AS ?x) {{ {OWN} }} HAVING (COUNT(*) < 3) }}",
    f"{{ SELECT $this (MAX(?n) AS ?x) {{ {OWN} }} GROUP BY $this }}",
    "{ SELECT (SUM(?n) AS ?x) { $this ex:p ?o . ?o ex:n ?n } GROUP BY ?o }",
    "{ SELECT (COUNT(DISTINCT ?o) AS ?x) { ?o ex:n ?n FILTER (?o != $this) } }",
    "{ SELECT (COUNT(*) AS ?x) { { $this ex:n ?n } UNION { ex:c ex:n ?n } } }",
    "{ SELECT (COUNT(?m) AS ?x) { ?o ex:p ex:c OPTIONAL { $this ex:m ?m } } }",
    "{ SELECT (COUNT(*) AS ?x) { ?o ex:n ?n FILTER NOT EXISTS { $this ex:p ?o } } }",
    "{ SELECT (COUNT(*) AS ?x) { { SELECT DISTINCT ?o { $this ex:p ?o . ?o ex:n ?n } } } }",
    f"{{ SELECT (SUM(?n) AS ?x) {{ {{ SELECT ?n {{ {OWN} }} ORDER BY ?n LIMIT 2 }} }} }}",
    "{ SELECT (COUNT(*) AS ?x) { ?o ex:n ?n } }",
    f"{BEST} BIND (?n AS ?x)",
    "{ SELECT ?x { $this ex:n ?x } ORDER BY ?x OFFSET 1 }",
    "{ SELECT DISTINCT ?x { $this ex:p* ?o . ?o ex:n ?x } ORDER BY DESC(?x) LIMIT 2 OFFSET 1 }",
    "{ SELECT ?x { ?o ex:n ?x } ORDER BY (?o != $this) ?x LIMIT 1 }",
    "{ SELECT ?x { ?o ex:n ?x } ORDER BY ?x LIMIT 1 }",
    "{ SELECT ?x { BIND (isBlank($this) AS ?x) } }",
    f"OPTIONAL {{ {BEST} }} BIND (COALESCE(?n, 0) AS ?x)",
    f"{COUNTED} UNION {{ BIND (-1 AS ?x) }}",
    "$this ex:n ?x MINUS { SELECT ?x { $this ex:m ?x } }",
    "ex:c ex:n ?x FILTER EXISTS { { SELECT (COUNT(*) AS ?k) { $this ex:p ?o } } FILTER (?k = 1) }",
    "ex:c ex:n ?x FILTER NOT EXISTS { SELECT ?o { $this ex:p ?o } }",
]


def outputs(graph):
    """Return the pairs of `:out`, in which the one blank node of the data is None."""
    pairs = graph.subject_objects(rdflib.URIRef("http://example.org/out"))
    return {(None if isinstance(s, rdflib.BNode) else s, o) for s, o in pairs}


@pytest.mark.parametrize(
    ("where", "role"),
    [
        *((f"{{ {pattern} }}", "mappings") for pattern in FOR_EACH_FOCUS_NODE),
        (f"{{ {COUNTED} }}", "transforms"),
        ("{ $this ex:n ?x } ORDER BY DESC(?x) LIMIT 2", "mappings"),
        ("{ $this ex:n ?x } ORDER BY DESC(?x) LIMIT 2", "transforms"),
    ],
)
def test_a_rule_runs_once_for_each_focus_node(where, role, tmp_path):
    rule = construct(f"{{ $this ex:out ?x }} {where}", "").replace(
        "sh:targetClass :A", "sh:targetClass :A ; sh:targetNode :nowhere"
    )
    files = write(tmp_path, data_ttl=P + TEAMS, shapes_ttl=P + DECLARED + rule)
    expected, shapes = (rdflib.Graph().parse(file) for file in files)
    pyshacl.shacl_rules(expected, shacl_graph=shapes, inplace=True)
    assert outputs(expected)
    graph, summary = derived(files, role)
    assert summary.complete and outputs(graph) == outputs(expected)


def test_a_limit_for_each_focus_node_is_exact_or_refused_by_every_command(tmp_path):
    rule = construct(f"{{ $this ex:out ?n }} {{ {BEST} }}")
    data, shapes = write(tmp_path, data_ttl=P + TEAMS, shapes_ttl=P + DECLARED + rule)
    query = P + "SELECT ?n { :b :out ?n }"
    with rps.System([data], mappings=[shapes]) as system:
        assert [row.n.value for row in system.query(query)] == [7]
        assert "SHACL rule" in str(system.explain(query))
        assert "each focus node" in system.tgds()
        with pytest.raises(rps.NotRewritable, match="for each focus node"):
            system.rewrite(query)


def test_each_focus_node_gets_its_own_random_value(tmp_path):
    rule = construct("{ $this ex:out ?x } { { SELECT (STRUUID() AS ?x) {} } }")
    graph, _ = derived(write(tmp_path, d_ttl=P + TEAMS, s_ttl=P + DECLARED + rule), "transforms")
    assert len({value for _, value in outputs(graph)}) == 4


# By datatype: its well-formed literals, and then ill-typed ones.
LITERALS = {
    "integer": (["-07", "123456789012345678901234567890"], ["seven", "1.5", ""]),
    "byte": (["127", "-128"], ["128", "-129"]),
    "nonNegativeInteger": (["0"], ["-1"]),
    "decimal": (["1.", ".5"], ["1,5", "1e3"]),
    "double": (["1e3", "-INF", "NaN"], ["inf", "1e"]),
    "boolean": (["1", "false"], ["yes", "True"]),
    "date": (["2024-02-29", "2000-02-29Z"], ["2023-02-29", "1900-02-29", "2024-04-31", "1/2/2024"]),
    "dateTime": (["2024-01-31T24:00:00", "2024-01-31T09:30:00.5+14:00"], ["2024-01-31"]),
    "time": (["23:59:59"], ["25:00:00", "9:30"]),
    "gYear": (["1979", "-0044"], ["79"]),
    "duration": (["P1Y2M3DT4H5M6.7S", "-PT1M"], ["P", "P1YT", "1 day"]),
    "hexBinary": (["0aFF"], ["0aF"]),
    "base64Binary": (["YQ==", "YWJj"], ["YQ="]),
    "token": (["a b"], ["a  b"]),
    "anyURI": (["any text"], []),
}


def test_sh_datatype_rejects_an_ill_typed_literal(tmp_path):
    data, rules, expected = [], [], set()
    for name, (good, bad) in LITERALS.items():
        for number, text in enumerate([*good, *bad]):
            data.append(f':{name}{number} :{name} "{text}"^^xsd:{name} .')
        expected |= {f"{name}{number}" for number in range(len(good))}
        condition = f"sh:condition [ sh:property [ sh:path :{name} ; sh:datatype xsd:{name} ] ]"
        rules.append(triple(condition, target=f"sh:targetSubjectsOf :{name}"))
    data, shapes = write(tmp_path, d_ttl=P + "\n".join(data), s_ttl=P + "\n".join(rules))
    found = rps.System([data], mappings=[shapes]).query(P + "SELECT ?x { ?x :out :yes }")
    assert {row.x.rpartition("/")[2] for row in found} == expected
