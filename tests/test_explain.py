"""Every step of a proof follows."""

import json

import pytest
from hypothesis import given, note

import rps
from tests import generators, reference, replay
from tests.support import CASES, rows, rps_command, scratch, write
from tests.test_random import WORLDS


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@pytest.mark.parametrize("remote", [False, True])
def test_cases(case, remote, oxigraphs):
    system = rps.System.load(case / "rps.toml")
    peers = {peer.name: replay.facts_in(peer.files) for peer in system.peers}
    peers["(ontologies)"] = replay.facts_in(system.ontologies)
    mappings = replay.mappings_in(system.mappings[0]) if system.mappings else {}
    axioms = [rules for file in system.ontologies for rules in replay.axioms_in(file)]
    if remote:
        hosted = [oxigraphs[0].peer(peer.name, peer.files) for peer in system.peers]
        system = rps.System(hosted, mappings=system.mappings, ontologies=system.ontologies)
    result = system.query(case / "query.rq")
    assert rows(result)
    for row in rows(result):
        proof = system.explain(case / "query.rq", dict(zip(result.vars or (), row, strict=True)))
        facts = replay.replay(proof, peers, mappings, axioms)
        assert all(term[0] == "_" or any(term in fact for fact in facts) for term in row)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "elhi", "rl", "mixed", "rules"])
@given(generators.randoms)
def test_random_systems(kind, rng):
    note(world := WORLDS[kind](rng))
    query = world.dlgp() if kind == "rules" else world.sparql()
    peers = {
        f"peer{i}": [("t", *triple) for triple in triples] for i, triples in enumerate(world.peers)
    }
    peers["(rules and alignments)"] = world.facts
    others = [*(rules for _, rules in world.axioms), *([rule] for rule in world.rules)]
    with scratch() as folder, world.system(folder, max_depth=5) as system:
        result = system.query(query)
        for row in rng.sample(rows(result), min(2, len(rows(result)))):
            proof = system.explain(query, dict(zip(result.vars or (), row, strict=True)))
            note(str(proof))
            facts = replay.replay(proof, peers, dict(enumerate(world.mappings, 1)), others)
            roots = [facts[number] for number in json.loads(proof.write("json"))["roots"]]
            bound = {
                name: term for name, term in zip(world.selected, row, strict=True) if term[0] != "_"
            }
            assert reference.matches(world.atoms, roots, bound)


@pytest.fixture
def given_files(tmp_path):
    data, mappings = write(
        tmp_path,
        d_ttl='PREFIX : <a:> :x :p 1, 7 ; :name "a \\"b\\"" . :y :p 2 .',
        m_rq="PREFIX : <a:>\nCONSTRUCT { ?s :q ?o } WHERE { ?s :p ?o }",
    )
    return data, mappings


def test_a_row_is_explained_by_a_solution_that_passes_the_filters(given_files):
    system = rps.System(given_files[:1], mappings=given_files[1:])
    query = (
        "PREFIX : <a:> SELECT ?s (COUNT(*) AS ?n) { ?s :q ?o FILTER (?o > 1) OPTIONAL { ?s :no ?z }"
        " } GROUP BY ?s"
    )
    text = str(system.explain(query, {"s": ":x", "n": "1"}))
    assert [line.partition("^^")[0] for line in text.splitlines()] == [':x :q "7"', '└─ :x :p "7"']


def test_command_line(given_files):
    given = "explain", "--data", given_files[0], "--mappings", given_files[1]
    text = rps_command(*given, ":y :q 2").stdout
    assert "m.rq:2]" in text
    assert "[stored by d]" in text
    assert (
        r":x :name \"a \\\"b\\\"\"" in rps_command(*given, ":x :name ?n", "--format", "dot").stdout
    )
    refused = rps_command(*given, ":y :q 1")
    assert (refused.returncode, "not entailed" in refused.stderr) == (1, True)


@pytest.mark.parametrize("query", ["SELECT * { ?s <a:p> ?o }", "SELECT ?s { ?s <a:p> [] }"])
def test_a_row_that_one_endpoint_answers_alone_has_its_triple(query, oxigraphs, tmp_path):
    data = write(tmp_path, d_nt="<a:a> <a:p> <a:b> .\n<a:c> <a:p> <a:d> .\n")
    proof = rps.System([oxigraphs[0].peer("far", [data])]).explain(query, {"s": "<a:c>"})
    assert str(proof).split() == ["<a:c>", "<a:p>", "<a:d>", "[stored", "by", "far]"]
