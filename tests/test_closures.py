"""A transitive property is closed over the edges that other rules add in later rounds."""

from hypothesis import note

import rps
from tests import generators, reference, worlds
from tests.generators import THINGS
from tests.reference import Tgd
from tests.support import rows, scratch, write
from tests.tallies import tally

P, Q, R = generators.ROLES[:3]
FEEDING = [
    ((("t", "?x", Q, "?y"),), ("t", "?x", P, "?y")),
    ((("t", "?x", R, "?y"),), ("t", "?y", Q, "?x")),
    ((("t", "?x", P, "?x"),), ("t", THINGS[0], P, "?x")),
    ((("t", "?x", P, "?x"), ("t", "?x", R, "?y")), ("t", "?x", P, "?y")),
    ((("t", "?x", P, "?y"), ("t", "?y", R, "?z")), ("t", "?z", P, "?x")),
    ((("t", "?x", P, "?y"),), ("t", "?y", P, "?x")),
]
TRANSITIVITY = (("t", "?x", P, "?y"), ("t", "?y", P, "?z")), ("t", "?x", P, "?z")


def test_a_late_edge_that_a_cycle_derives_again_is_still_followed(tmp_path):
    data = ":a :p :b . :b :p :c . :c :p :d . :e :p :f . :f :p :e . :d :q :e ."
    mappings = """
        CONSTRUCT { ?x :p ?z } WHERE { ?x :p ?y . ?y :p ?z }
        CONSTRUCT { ?y :p ?z } WHERE { :a :p ?y . ?y :q ?z }"""
    prefixes = worlds.PREFIXES
    data, mappings = write(tmp_path, d_ttl=prefixes + data, m_rq=prefixes + mappings)
    result = rps.System([data], mappings=[mappings]).query("SELECT ?x { ?x ?p :f } ORDER BY ?x")
    assert result.cells() == [[f":{name}"] for name in "abcdef"]


def check_fed_closure(rng, counts):
    things = [*THINGS, *(f"<{worlds.EX}t{i}>" for i in range(4))]
    edges = [(rng.choice(things), role, rng.choice(things)) for role in [P] * 8 + [Q, R] * 2]
    world = worlds.World([edges])
    world.mappings = [
        Tgd(body, (head,), True) for body, head in [TRANSITIVITY, *rng.sample(FEEDING, 3)]
    ]
    note(world)
    with scratch() as folder, world.system(folder) as system:
        found = rows(system.query("SELECT ?s ?p ?o { ?s ?p ?o }", strategy="chase"))
    assert set(found) == set(reference.integrated(world.stored(), world.tgds()))
    counts["compared"] += 1


def test_random_rules_feed_a_closure():
    tally(check_fed_closure)
