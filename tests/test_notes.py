"""A note appears where it applies to this query on this data, and nowhere else."""

import sqlite3
from contextlib import closing

import pytest

import rps
from tests.support import rows, write

P = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
DATA = ':g { :f :actor :x ; :cost 5 . :x owl:sameAs :y ; :age 30 . :z :age "old" }'
MAPPINGS = "CONSTRUCT { ?f :starring [ :artist ?a ] } WHERE { ?f :actor ?a }"
NOTES = {
    "SELECT * { ?f :starring ?role }": "held back from ?role; --keep-blanks",
    "SELECT ?f { ?f :starring ?role }": None,
    "SELECT * { :x ?p ?o }": None,
    "CONSTRUCT WHERE { ?f :starring ?role }": "--keep-blanks",
    "SELECT (COUNT(*) AS ?n) { ?f :actor ?a }": "--canonical",
    "SELECT (SUM(?c) AS ?n) { ?f :cost ?c }": None,
    "SELECT (SUM(?age) AS ?n) { :z :age ?age }": "SUM is unbound",
    "SELECT * { GRAPH ?g { ?f :starring ?role } }": "GRAPH reads the named graphs as stored",
    "SELECT * FROM :absent { ?f :cost ?c }": "FROM <a:absent> adds nothing",
    "SELECT * FROM :g { ?f :cost ?c }": None,
    "SELECT * { ?f :cost ?c } OFFSET 1": "add ORDER BY",
    "SELECT * { ?f :cost ?c } ORDER BY ?c OFFSET 1": None,
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    data, mappings = write(tmp_path_factory.mktemp("notes"), d_trig=P + DATA, m_rq=P + MAPPINGS)
    return {"peers": [data], "mappings": [mappings]}


@pytest.mark.parametrize("query", NOTES)
def test_notes_never_fail_strict(files, query):
    with rps.System(**files) as system:
        notes = system.query(P + query, strict=True).notes
    assert [NOTES[query] in note for note in notes] == [True] * bool(NOTES[query])


def test_the_options_that_notes_name_do_what_they_say(files):
    with rps.System(**files, options=rps.Options(keep_blanks=True)) as system:
        kept = system.query(P + "SELECT * { ?f :starring ?role }")
        counted = system.query(P + "SELECT (COUNT(*) AS ?n) { ?f :actor ?a }", canonical=True)
    assert ([row[1][:2] for row in rows(kept)], kept.notes) == (["_:"], [])
    assert ([row.n.value for row in counted], counted.notes) == ([1], [])


@pytest.mark.parametrize(
    ("sub", "facts", "is_due", "chases"),
    [
        (":Person", ":x a :Person .", True, 1),
        (":Person", ":x a :Person, :Child .", False, 1),
        ("owl:Thing", ":x :knows :y .", True, None),
    ],
)
def test_materialising_warns_of_a_choice_that_is_open(sub, facts, is_due, chases, tmp_path):
    below = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
    axiom = f"{sub} {below} [ owl:unionOf (:Child :Adult) ] ."
    data, ontology = write(tmp_path, d_ttl=P + facts, o_ttl=P + axiom)
    with rps.System([data], ontologies=[ontology]) as system:
        system.on_progress((said := []).append)
        summary = system.materialize(tmp_path / "out.nt")
    assert ["not used in full: 1" in warning for warning in summary.warnings] == [True] * is_due
    assert summary.derived == 0
    assert chases in (None, said.count("planning"))


def test_a_small_table_with_no_key_is_not_announced_as_large(tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.executescript("CREATE TABLE t (v INTEGER); INSERT INTO t VALUES (1), (2)")
    system, said = rps.System([rps.Peer("shop", database=tmp_path / "shop.db", base="a:")]), []
    system.on_progress(said.append)
    assert len(system.query("SELECT * { ?x <a:t#v> ?v }")) == 2
    assert not [text for text in said if text.startswith("note: ")]
