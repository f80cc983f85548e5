"""Triples maps under `check`, `explain`, `materialize` and `init`, and in a store."""

from pathlib import Path

import pytest

import rps
from tests.rml import (
    JSON,
    NAMES,
    PEOPLE,
    VALUES,
    answers,
    files,
    in_own_folder,  # noqa: F401 (an autouse fixture)
    yarrrml,
)
from tests.support import rows, rps_command


def test_check_lists_every_wrong_column_and_the_idle_maps_and_explain_names_the_map():
    files(p_csv=PEOPLE, none_csv="id,name\n")
    text = "mappings:\n" + "".join(
        f"  {name}: {{sources: [[{name}.csv~csv]], s: 'urn:$(id)', po: [[urn:v, $(name)]]}}\n"
        for name in ("p", "none")
    )
    with rps.System([rps.Peer("staff", rml=files(m_yml=text))]) as system:
        assert system.check().idle == ["m.yml: triples map none, over none.csv"]
        proof = str(system.explain("<urn:1> <urn:v> 'Ann'"))
        assert "staff (m.yml: triples map p, over p.csv)" in proof
        files(m_yml=text.replace("$(name)", "$(title)"))
        with pytest.raises(rps.InputError, match=r"(?s)map none: .*'title'.*map p: .*'title'"):
            system.check()


def test_a_store_notices_a_changed_source_or_mapping():
    files(p_csv=PEOPLE)
    mapping, options = yarrrml(graph="urn:g"), rps.Options(store="kept")
    in_graph = "SELECT ?s ?o { GRAPH <urn:g> { ?s <urn:v> ?o } }"
    assert answers(mapping, in_graph, options) == answers(mapping, options=options) == NAMES
    files(p_csv=f"{PEOPLE}3,Cy\n")
    assert len(answers(mapping, in_graph, options)) == 3
    assert answers(yarrrml(value="$(id)"), options=options)[0] == ("<urn:1>", '"1"')


def test_links_and_axioms_work_on_mapped_triples_in_their_graphs():
    files(p_csv=PEOPLE)
    pairs = [["urn:v", "$(name)"], ["owl:sameAs", "urn:alias$(id)~iri"]]
    ontology = files(o_ttl="<urn:v> <http://www.w3.org/2000/01/rdf-schema#domain> <urn:C> .")
    peer = rps.Peer("p", rml=yarrrml(po=pairs, graph="urn:g$(id)"))
    with rps.System([peer], ontologies=[ontology]) as system:
        assert len(system.query("SELECT * { ?s a <urn:C> }")) == 4
        system.materialize("out.nq")
    lines = Path("out.nq").read_text().splitlines()
    assert {'<urn:1> <urn:v> "Ann" <urn:g1> .', '<urn:alias1> <urn:v> "Ann" .'} <= set(lines)
    assert '<urn:1> <urn:v> "Ann" .' not in lines


def test_init_finds_mappings_their_sources_and_databases(sqlite):
    Path(sqlite.create("CREATE TABLE t (id); INSERT INTO t VALUES (5)")[10:]).rename("shop.db")
    files(p_json=JSON)
    yarrrml(["/elsewhere/p.json~jsonpath", "$.all[*]"])
    said = rps_command("init", ".").stderr
    assert "p.json: a source of m.yml" in said and "shop.db: a sqlite database" in said
    with rps.System.load() as system:
        assert sorted(rows(system.query(VALUES))) == NAMES
        assert system.query("ASK { [] <shop/t#id> 5 }").askAnswer
