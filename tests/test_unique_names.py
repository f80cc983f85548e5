"""With unique names, an axiom tells which individual an unnamed element is, and links nothing."""

from dataclasses import replace

import pytest
from hypothesis import note

import rps
from tests import generators, worlds
from tests.support import on_oxigraph, plain_store, rows, scratch
from tests.tallies import tally, unless_refused

PREFIXES = worlds.PREFIXES
MOTHERS = """
:mother a owl:FunctionalProperty .
:Child rdfs:subClassOf [ owl:onProperty :mother ; owl:someValuesFrom :Woman ] .
"""
UNIQUE = rps.Options(unique_names=True)


def names(result):
    return sorted(term.removeprefix(f"<{worlds.EX}")[:-1] for (term,) in rows(result))


def counting_world(rng):
    world = generators.rich_world(rng, generators.counting_axiom)
    world.axioms = [
        (text, [replace(rule, unique_names=True) for rule in rules]) for text, rules in world.axioms
    ]
    return generators.ask(rng, world)


def compare(rng, counts):
    note(world := counting_world(rng))
    with (
        scratch() as folder,
        world.system(folder, unique_names=True) as system,
        world.system(folder, [], unique_names=True, max_time=10) as for_any_data,
    ):
        result = system.query(world.sparql())
        world.check(rows(result), result.complete)
        summary = system.materialize(folder / "out.nt")
        assert "sameAs" not in (folder / "out.nt").read_text()
        if summary.complete and not summary.not_rdf:
            found = on_oxigraph(plain_store([folder / "out.nt"]), world.sparql())
            named = [row for row in set(found) if not any(term[0] == "_" for term in row)]
            assert set(named) == {row for row in rows(result) if "_:" not in "".join(row)}
        with unless_refused(counts):
            note(text := str(for_any_data.rewrite(world.sparql())))
            world.check(on_oxigraph(plain_store(folder.glob("peer*")), text))


def test_random_systems():
    tally(compare)


@pytest.fixture
def family(tmp_path):
    data = ":al a :Child ; :mother :eve . :bo :mother :ann , :anna . :ann :age 40 ."
    (tmp_path / "data.ttl").write_text(PREFIXES + data)
    (tmp_path / "mothers.ttl").write_text(PREFIXES + MOTHERS)
    return [tmp_path / "data.ttl"], [tmp_path / "mothers.ttl"]


def test_two_values_are_a_violation_and_no_link(family):
    with rps.System(family[0], ontologies=family[1], options=UNIQUE) as system:
        assert names(system.query(PREFIXES + "SELECT ?x { ?x :age 40 }")) == ["ann"]
        assert names(system.query(PREFIXES + "SELECT ?x { ?x a :Woman }")) == ["eve"]
        (violation,) = system.check().violations
        assert "mother is functional" in str(violation)


def test_a_stored_link_still_holds(family, tmp_path):
    (tmp_path / "links.ttl").write_text(PREFIXES + ":ann owl:sameAs :anna .")
    peers = [*family[0], tmp_path / "links.ttl"]
    with rps.System(peers, ontologies=family[1], options=UNIQUE) as system:
        assert names(system.query(PREFIXES + "SELECT ?x { ?x :age 40 }")) == ["ann", "anna"]
        assert not system.check().violations


def test_a_refusal_names_the_option_and_a_rewriting_states_it(family):
    query = PREFIXES + "SELECT ?x { ?x a :Woman }"
    with pytest.raises(rps.NotRewritable, match="--unique-names"):
        rps.System(ontologies=family[1]).rewrite(query)
    text = str(rps.System(ontologies=family[1], options=UNIQUE).rewrite(query))
    assert text.startswith("# Assumes unique names")
    assert on_oxigraph(plain_store(family[0]), text) == [(f"<{worlds.EX}eve>",)]


def test_the_key_of_rps_toml_reaches_the_store(family, tmp_path):
    settings = 'ontologies = ["mothers.ttl"]\nstore = ".rps"\n[peers.a]\nfiles = ["data.ttl"]\n'
    for key, expected in (("", ["ann", "anna"]), ("unique_names = true\n", ["ann"])):
        (tmp_path / "rps.toml").write_text(key + settings)
        with rps.System.load(tmp_path / "rps.toml") as system:
            assert names(system.query(PREFIXES + "SELECT ?x { ?x :age 40 }")) == expected
