"""What `materialize` writes beside plain triples: graphs, the derived part, and Parquet."""

import duckdb
import pyoxigraph as ox
import pytest

import rps
from tests.support import write

P = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
SAME = "<http://www.w3.org/2002/07/owl#sameAs>"
MAPPING = P + "CONSTRUCT { ?x :q ?y } WHERE { ?x :p ?y }"
DATASET = (
    P + """:a :p "x y" . :g { :a :p "x y" . :b :p :c . :b :p :c . :b :q :c } :h { :b :p :c }"""
)


def written(system, file, **flags):
    summary = system.materialize(file, **flags)
    if file.suffix == ".parquet":
        rows = duckdb.execute(
            "SELECT subject, predicate, object, graph FROM read_parquet(?)", [str(file)]
        ).fetchall()
    else:
        quads = ox.parse(path=file)
        rows = [(*q.triple, None if q.graph_name == ox.DefaultGraph() else q[3]) for q in quads]
    assert summary.written == len(rows)
    return sorted(" ".join(str(term) for term in row if term is not None) for row in rows)


@pytest.mark.parametrize("name", ["out.nq", "out.trig", "out.parquet"])
def test_named_graphs_survive(name, tmp_path):
    data, mapping = write(tmp_path, d_trig=DATASET, m_rq=MAPPING)
    system = rps.System([data], mappings=[mapping])
    assert written(system, tmp_path / name) == [
        '<a:a> <a:p> "x y"',
        '<a:a> <a:p> "x y" <a:g>',
        '<a:a> <a:q> "x y"',
        "<a:b> <a:p> <a:c> <a:g>",
        "<a:b> <a:p> <a:c> <a:h>",
        "<a:b> <a:q> <a:c> <a:g>",
    ]
    assert system.materialize(tmp_path / name).derived == 1
    assert len(written(system, tmp_path / "union.ttl")) == 4


def test_blank_nodes_stay_one_across_graphs(tmp_path):
    data = write(tmp_path, d_nq="_:x <a:p> <a:b> _:g .\n_:x <a:p> <a:c> .\n_:g <a:q> _:x <a:h> .\n")
    rps.System([data]).materialize(out := tmp_path / "out.nq")
    ours, theirs = (ox.Dataset(ox.parse(path=file)) for file in (out, data))
    for dataset in (ours, theirs):
        dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    assert ours == theirs


def test_a_graph_for_each_peer(oxigraphs, tmp_path):
    one, other, mapping = write(
        tmp_path, one_trig=P + ":g { :a :p :b }", other_ttl=P + ":a :p :b, :c .", m_rq=MAPPING
    )
    peers = {"it's one": one, "far": oxigraphs[0].peer("far", [other])}
    system = rps.System(peers, mappings=[mapping])
    assert written(system, tmp_path / "out.nq", graph_per_peer=True) == [
        "<a:a> <a:p> <a:b> <urn:rps:peer:far>",
        "<a:a> <a:p> <a:b> <urn:rps:peer:it%27s%20one>",
        "<a:a> <a:p> <a:c> <urn:rps:peer:far>",
        "<a:a> <a:q> <a:b> <urn:rps:derived>",
        "<a:a> <a:q> <a:c> <urn:rps:derived>",
    ]
    with pytest.raises(rps.InputError, match="needs an output with graphs"):
        system.materialize(tmp_path / "out.ttl", graph_per_peer=True)


def test_the_derived_triples_complete_the_stored_ones(study, tmp_path):
    system = rps.System.load(study / "rps.toml")
    plain = rps.System([*system.peers, *system.ontologies])
    whole = written(system, tmp_path / "whole.nt")
    derived = written(system, tmp_path / "derived.nt", derived_only=True)
    files = [file for peer in plain.peers for file in peer.files]
    stored = {str(quad.triple) for file in files for quad in ox.parse(path=file)}
    assert [t for t in derived if "_:" not in t] == [
        t for t in whole if t not in stored and "_:" not in t
    ]
    assert len(derived) == len(whole) - len(stored)


def test_a_stored_triple_is_not_derived_in_its_canonical_spelling(tmp_path):
    data, mapping = write(tmp_path, d_trig=P + ":g { :z :p :c } :z owl:sameAs :a .", m_rq=MAPPING)
    system = rps.System([data], mappings=[mapping])
    derived = ["<a:a> <a:q> <a:c>", f"<a:a> {SAME} <a:z>"]
    assert written(system, tmp_path / "o.nt", canonical=True, derived_only=True) == sorted(derived)
    assert written(system, tmp_path / "o.nq", canonical=True) == sorted(
        [*derived, "<a:a> <a:p> <a:c> <a:g>"]
    )


def test_the_entailed_hierarchy_is_derived(tmp_path):
    sub = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
    ontology = write(tmp_path, o_ttl=f"<a:A> {sub} <a:B> . <a:B> {sub} <a:C> .")
    system = rps.System(ontologies=[ontology], options=rps.Options(classify=True))
    derived = written(system, tmp_path / "o.nt", derived_only=True)
    assert f"<a:A> {sub} <a:C>" in derived
    assert f"<a:A> {sub} <a:B>" not in derived
