"""Queries where saturation fails, and completion reasons about the unnamed elements instead."""

from dataclasses import replace

import pytest
from hypothesis import note

import rps
from rps.errors import TooLarge
from rps.logic import planning
from tests import generators, terminologies
from tests.reference import TYPE
from tests.support import rows, scratch, third_party, write
from tests.tallies import tallied
from tests.worlds import EX, PREFIXES


@pytest.fixture
def _saturation_fails(monkeypatch):
    def fail(*_, **__):
        raise TooLarge("an injected fault")

    monkeypatch.setattr(planning, "saturate", fail)
    monkeypatch.setattr(planning, "xrewrite", fail)


@pytest.mark.usefixtures("_saturation_fails")
@pytest.mark.parametrize("kind", ["elhi", "chains", "counting", "mappings"])
@tallied
def test_answers_are_those_of_the_reference_chase(kind, rng, counts):
    world = terminologies.terminology(rng, "elhi" if kind == "mappings" else kind)
    world.peers = generators.data(
        rng, 1, links=rng.choice([0, 0, 0.3]), literals=kind != "counting"
    )
    world.mappings = [generators.mapping(rng) for _ in range(2 * (kind == "mappings"))]
    world = generators.ask(rng, world)
    if rng.random() < 0.6:
        _, atoms = terminologies.expression(rng, "?x")
        edge = [("t", "?x", rng.choice(generators.ROLES), "?y")] * (rng.random() < 0.4)
        world = replace(world, atoms=(*atoms, *edge), selected=("?x", "?y")[: 1 + len(edge)])
    note(world)
    with scratch() as folder, world.system(folder, max_depth=3) as system:
        result = system.query(world.sparql())
    world.check(rows(result), result.complete)
    counts["compared" if result.complete else "skipped"] += 1
    counts["by completion"] += planning.COMPLETION in str(result.plan)


@pytest.mark.usefixtures("_saturation_fails")
def test_a_chain_that_comes_back_to_a_named_term_is_left_to_the_chase(tmp_path):
    axioms = """:Cell rdfs:subClassOf [ owl:onProperty :has ; owl:someValuesFrom :Cell ] .
        :overlaps owl:propertyChainAxiom (:has [ owl:inverseOf :has ]) .
        :overlaps rdfs:domain :Whole . :c a :Cell ."""
    ontology = write(tmp_path, o_ttl=PREFIXES + axioms)
    edges = rps.System(ontologies=[ontology]).query(PREFIXES + "SELECT * { ?a :overlaps ?b }")
    assert rows(edges) == [(f"<{EX}c>", f"<{EX}c>")]
    assert "the chase was stopped" in edges.warnings[0]
    assert rps.System(ontologies=[ontology]).query(PREFIXES + "ASK { :c a :Whole }", strict=True)


@pytest.mark.usefixtures("_saturation_fails")
def test_a_key_on_a_chain_that_comes_back_still_links(tmp_path):
    axioms = """:K rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom :K ] ; owl:hasKey (:t) .
        :t owl:propertyChainAxiom (:p [ owl:inverseOf :p ] :s) . :t a owl:ObjectProperty .
        :a a :K ; :s :v . :b a :K ; :s :v ; :name "bob" ."""
    system = rps.System(ontologies=[write(tmp_path, o_ttl=PREFIXES + axioms)])
    assert rows(system.query(PREFIXES + "SELECT ?n { :a :name ?n }")) == [('"bob"',)]


def test_a_large_ontology_with_few_facts_is_not_saturated_unless_completion_falls_short(tmp_path):
    steps = "".join(
        f":C{i} rdfs:subClassOf [ owl:onProperty :has ; owl:someValuesFrom :C{i + 1} ] ."
        for i in range(600)
    )
    axioms = """:overlaps owl:propertyChainAxiom (:has [ owl:inverseOf :has ]) . :c a :C0 .
        [ owl:onProperty :has ; owl:someValuesFrom :C1 ] rdfs:subClassOf :Whole ."""
    ontology = write(tmp_path, o_ttl=PREFIXES + steps + axioms)
    for pattern, method in (
        (":c :has/:has/:has [ a :C3 ] ; a :Whole", planning.COMPLETION),
        (":c :overlaps :c", planning.SATURATION),
    ):
        result = rps.System(ontologies=[ontology]).query(f"{PREFIXES} ASK {{ {pattern} }}")
        assert result.askAnswer and result.complete
        assert method in [step for step in result.plan.splitlines() if "and chase" in step][-1]


def test_instances_under_the_cell_ontology(tmp_path):
    """Its chains are beyond saturation. An instance must get what classifying gives its class."""
    ontology = third_party("obo/kidney_upper_slim.owl.gz")
    in_kidney = "[ owl:onProperty BFO:0000050 ; owl:someValuesFrom UBERON:0002113 ]"
    data, options = write(tmp_path, d_nt=""), rps.Options(classify=True)
    with rps.System([data], ontologies=[ontology], options=options) as system:
        cells = {
            name for (name,) in rows(system.query("SELECT ?c { ?c rdfs:subClassOf CL:0000000 }"))
        }
        parts = {
            name
            for (name,) in rows(system.query(f"SELECT ?c {{ ?c rdfs:subClassOf {in_kidney} }}"))
        }
        cells = {name for name in cells if "/CL_" in name}
        data.write_text("".join(f"{name[:-1]}-1> {TYPE} {name} .\n" for name in cells))
        result = system.query(f"SELECT ?x {{ ?x a {in_kidney} }}")
    assert {f"{member[:-3]}>" for (member,) in rows(result)} == cells & parts
    assert 30 < len(cells & parts) < len(cells)
    assert not any("unnamed" in warning for warning in result.warnings)
