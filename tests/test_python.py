"""Results and the integrated graph, as Python's other tools take them."""

import datetime as dt
import logging
import os
from xml.etree import ElementTree

import nbformat
import pyshacl
import pytest
import rdflib
from nbclient import NotebookClient
from rdflib import BNode, Literal
from rdflib.compare import isomorphic

import rps
from tests.support import ROOT, rows, write

P = f"PREFIX : <a:> PREFIX xsd: <{rdflib.XSD}> "
A = rdflib.Namespace("a:")
DATA = P + ':f :actor :a, [ :name "Bo" ] ; :year 1979 . :g :year 1986 . :a :name "Ann" .'
MAPPING = P + "CONSTRUCT { ?f :role [ :by ?a ] } WHERE { ?f :actor ?a }"
UTC = dt.UTC
COLUMNS = {
    "int64": ('+1 "02"^^xsd:byte UNDEF', [1, 2, None]),
    "double": ('1 2.5 "-INF"^^xsd:float', [1, 2.5, float("-inf")]),
    "bool": ('true "0"^^xsd:boolean UNDEF', [True, False, None]),
    "date32[day]": ('"2020-02-29Z"^^xsd:date', [dt.date(2020, 2, 29)]),
    "timestamp[us]": (
        '"2020-01-01T01:00:00.5"^^xsd:dateTime',
        [dt.datetime(2020, 1, 1, 1, 0, 0, 500_000)],
    ),
    "timestamp[us, tz=UTC]": (
        '"2020-01-01T01:00:00+01:00"^^xsd:dateTime',
        [dt.datetime(2020, 1, 1, tzinfo=UTC)],
    ),
}
TEXTS = [
    (':a "é\\"\\n\\\\"@fr 1 ""', ["a:a", 'é"\n\\', "1", ""]),
    ("1 99999999999999999999", ["1", "99999999999999999999"]),
    ('1 "x"^^xsd:integer', ["1", "x"]),
    ('"-0043-03-15"^^xsd:date', ["-0043-03-15"]),
    (
        '"2020-01-01T00:00:00Z"^^xsd:dateTime "2020-01-01T00:00:00"^^xsd:dateTime',
        ["2020-01-01T00:00:00Z", "2020-01-01T00:00:00"],
    ),
    ("UNDEF", [None]),
    ("", []),
]


@pytest.fixture
def system(tmp_path):
    data, mapping = write(tmp_path, d_ttl=DATA, m_rq=MAPPING)
    with rps.System([data], mappings=[mapping]) as system:
        yield system


def test_frames_have_real_types(system):
    for kind, (cells, values) in [*COLUMNS.items(), *(("large_string", own) for own in TEXTS)]:
        result = system.query(f"{P} SELECT * {{ VALUES ?x {{ {cells} }} }}")
        column = result.to_arrow()["x"]
        assert str(column.type) == kind
        for found in (column.to_pylist(), result.to_polars()["x"].to_list()):
            assert sorted(found, key=str) == sorted(values, key=str) or {*found} == {*values}
        assert result.to_pandas().shape == (len(values), 1)
    frame = system.query("SELECT ?f ?y { ?f ?p [] OPTIONAL { ?f :year ?y } }").to_pandas()
    assert (str(frame.y.dtype), frame.y.max(), frame.y.isna().sum()) == ("Int64", 1986, 2)
    assert system.query("ASK {}").to_pandas().answer.tolist() == [True]
    assert system.query("CONSTRUCT WHERE { ?f :year ?y }").to_pandas().object.sum() == 3965


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?y { ?f :year ?y }",
        "SELECT * { ?g :year ?y FILTER (?g != ?f) }",
        "SELECT ?n { :g :year ?y OPTIONAL { ?f :actor/:name ?n } }",
        "SELECT ?y { { ?f :year ?y } UNION { ?g :year ?y FILTER (?g = ?f) } }",
        "SELECT ?n { { SELECT (COUNT(*) AS ?n) { ?f ?p ?o FILTER (?p = :year) } } }",
        "SELECT ?g { ?g :year ?y FILTER NOT EXISTS { ?g :actor ?a FILTER (?g = ?f) } }",
        "CONSTRUCT WHERE { ?f :year ?y }",
        "CONSTRUCT { ?f :is ?y } WHERE { :g :year ?y }",
    ],
)
def test_bindings_and_namespaces_work_as_in_rdflib(system, query):
    given = {"initBindings": {"f": A.f}, "initNs": {"": A}}
    ours, theirs = (
        system.query(query, **given),
        rdflib.Graph().parse(data=DATA).query(query, **given),
    )
    if ours.type == "SELECT":
        ours, theirs = ([sorted(row.asdict().items()) for row in own] for own in (ours, theirs))
    assert sorted(ours) == sorted(theirs)


def test_a_binding_stays_a_value(system):
    query = "SELECT ?a { ?a :name ?name }"
    assert rows(system.query(query, initBindings={"?name": "Ann"})) == [("<a:a>",)]
    assert not system.query(query, initBindings={"name": '" } UNION { ?a ?b ?c } #'})
    for bad, cause in (({"nme": 1}, "did you mean '.name'"), ({"a": A["> } #"]}, "not valid RDF")):
        with pytest.raises(rps.InputError, match=cause):
            system.query(query, initBindings=bad)


def test_blank_nodes_keep_their_identity(system, tmp_path):
    graph = rdflib.Graph().add((own := BNode("any text"), A.name, Literal("Cy")))
    mixed = rps.System([graph, tmp_path / "d.ttl", write(tmp_path, e_nt='_:x <a:name> "Di" .')])
    nodes = {str(name): node for node, name in mixed.query("SELECT ?a ?n { ?a :name ?n }")}
    assert nodes["Cy"] == own
    for name in ("Cy", "Di"):
        found = mixed.query("SELECT ?n { ?a :name ?n }", initBindings={"a": nodes[name]})
        assert rows(found) == [(f'"{name}"',)]
    mixed.materialize(out := rdflib.Graph())
    assert (own, A.name, Literal("Cy")) in out
    making = "CONSTRUCT { [] :of ?y } WHERE { :f :year ?y }"
    assert len(system.query(making).graph + system.query(making).graph) == 2
    with pytest.raises(rps.InputError, match="is in none of the files"):
        system.query("ASK { ?a ?p ?o }", initBindings={"a": nodes["Di"]})


def test_rdflib_and_pyshacl_work_on_the_integrated_graph(system):
    graph, copy = system.graph(), rdflib.Graph()
    system.materialize(copy)
    system.close()
    assert isomorphic(graph, copy)
    assert graph.value(graph.value(A.f, A.role), A.by) == A.a
    assert set(graph.subjects(A.year, Literal(1979))) == {A.f}
    assert list(graph.objects(A.absent)) == list(graph.objects(BNode())) == []
    assert len(graph.query("SELECT * { ?f :role/:by/:name ?n }")) == 1
    shapes = rdflib.Graph().parse(
        data=P + "PREFIX sh: <http://www.w3.org/ns/shacl#> [] sh:targetSubjectsOf :year ;"
        " sh:property [ sh:path (:role :by) ; sh:minCount 1 ] ."
    )
    conforms, report, _ = pyshacl.validate(graph, shacl_graph=shapes)
    assert (conforms, list(report.objects(None, rdflib.SH.focusNode))) == (False, [A.g])
    with pytest.raises(rps.InputError, match="read-only"):
        graph.add((A.a, A.b, A.c))


def test_a_row_is_explained(system):
    query = "SELECT ?a ?none { ?f :role/:by ?a OPTIONAL { ?f :role ?none FILTER (false) } }"
    assert "m.rq:1" in str(system.explain(query, next(iter(system.query(query)))))


def test_odd_literals_are_quiet(system, caplog, recwarn):
    odd = '"-0043-03-15"^^xsd:date "2020-01-01T24:00:00"^^xsd:dateTime "yes"^^xsd:boolean'
    with caplog.at_level(logging.DEBUG):
        assert len(list(system.query(f"SELECT * {{ VALUES ?x {{ {odd} }} }}"))) == 3
    assert (caplog.text, [w for w in recwarn if w.category is UserWarning]) == ("", [])


def test_displays_keep_text_as_text(tmp_path):
    markup = "<script>$1 & $2</script>"
    axioms = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> <a:B&> rdfs:subClassOf :A ."
    data, ontology = write(tmp_path, d_ttl=f'{P} :a :p "{markup}" .', o_ttl=P + axioms)
    system = rps.System({markup: data}, ontologies=[ontology])
    query = "SELECT * { ?s :p ?o }"
    for shown, text in (
        (system.query(query), markup),
        (system.explain(query), markup),
        (system.check(), markup),
        (system.rewrite(f'ASK {{ ?s :p "{markup}" }}'), markup),
        (system.rewrite("ASK { ?s a :A }", "nfa", prune=False), "<a:B&>"),
    ):
        tree = ElementTree.fromstring(f"<div>{shown._repr_html_().replace(' open>', '>')}</div>")
        assert text in "".join(tree.itertext())
    assert tree[0].tag.endswith("svg")


def test_a_system_works_after_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = 'store = "kept"\nmappings = "*.rq"\n[peers.d]\nfiles = "d.ttl"'
    write(tmp_path, d_ttl=DATA, m_rq=MAPPING, rps_toml=config)
    systems = rps.System.load(), rps.System(["*.ttl"], mappings=["m.rq"])
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    assert [len(system.query("SELECT ?a { [] :by ?a }")) for system in systems] == [1, 1]
    assert os.listdir() == []


def test_the_example_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "docs/films.ipynb", 4)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert all(text in shown for text in ("<td>Metropolis</td>", "stored by", "<svg", "<details"))
