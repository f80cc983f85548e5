"""Rewritings under wide hierarchies, which have lists of predicates and EXISTS, on each store."""

import json
from urllib.parse import urlencode

import pytest
from hypothesis import note

from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import SAME, TYPE, Tgd
from tests.servers import fetch
from tests.support import on_oxigraph, on_rdflib, plain_store, rows, scratch
from tests.tallies import tally
from tests.worlds import EX, World

JSON = "application/sparql-results+json"
A, B, C, D = CLASSES
P, Q, R = ROLES
NARROW = [f"<{EX}p{number}>" for number in range(10)]


def edge(role, start="?x", end="?y"):
    return "t", start, role, end


def member(name, term="?x"):
    return edge(TYPE, term, name)


def axiom(text, head, *body):
    return text, [Tgd(body, (head,))]


AXIOMS = [
    *(axiom(f"{one} rdfs:subPropertyOf {P}", edge(P), edge(one)) for one in NARROW[:8]),
    *(
        axiom(f"{one} rdfs:subPropertyOf [ owl:inverseOf {P} ]", edge(P, "?y", "?x"), edge(one))
        for one in NARROW[8:]
    ),
    axiom(f"{P} rdfs:domain {A}", member(A), edge(P)),
    axiom(f"{Q} rdfs:range {B}", member(B, "?y"), edge(Q)),
    axiom(f"{D} rdfs:subClassOf {A}", member(A), member(D)),
    axiom(f"{D} rdfs:subClassOf {B}", member(B), member(D)),
    axiom(f"[ owl:intersectionOf ({A} {B}) ] rdfs:subClassOf {C}", member(C), member(A), member(B)),
]


def random_world(rng, links=0):
    """Return data that has each predicate and class, and a query with a constant half the time."""
    things = [*THINGS, *(f"<{EX}t{number}>" for number in range(7))]
    data = [(rng.choice(things), one, rng.choice(things)) for one in [*NARROW, *ROLES * 3]]
    data += [(rng.choice(things), TYPE, name) for name in CLASSES]
    data += [(rng.choice(things), SAME, rng.choice(things)) for _ in range(links)]
    start, role, _ = rng.choice([triple for triple in data if triple[1] in ROLES])
    atoms = [edge(role, rng.choice([start, "?s"]), "?x"), member(rng.choice([A, B, C]))]
    atoms += [edge(P), member(rng.choice([A, B, C]), "?y")][: rng.randint(0, 2)]
    return World([data], axioms=AXIOMS, atoms=tuple(atoms), selected=("?x",))


@pytest.mark.parametrize("links", [0, 3])
def test_on_oxigraph_and_rdflib(links):
    def compare(rng, counts):
        note(world := random_world(rng, links))
        with scratch() as folder, world.system(folder) as system:
            note(text := str(system.rewrite(world.sparql())))
            world.check(on_oxigraph(plain_store([folder / "peer0.nt"]), text))
            world.check(on_rdflib([folder / "peer0.nt"], text))
            world.check(rows(system.query(world.sparql(), "rewrite")))
        counts["compared"] += 1

    tally(compare)


@pytest.mark.slow
@pytest.mark.parametrize(
    "store", ["virtuoso", pytest.param("jena", marks=pytest.mark.xdist_group("jena"))]
)
def test_on_an_endpoint(store, request):
    host = request.getfixturevalue(store)

    def compare(rng, counts):
        note(world := random_world(rng))
        with scratch() as folder:
            peer = host.peer("far", world.system(folder).peers[0].files)
            with world.system(folder, [peer]) as system:
                world.check(rows(system.query(world.sparql())))
                dialect = "virtuoso" if store == "virtuoso" else "standard"
                note(text := str(system.rewrite(world.sparql(), dialect=dialect)))
            world.check(run_on(peer, text))
        counts["compared"] += 1

    tally(compare)


def run_on(peer, text):
    _, _, reply = fetch(peer.endpoint, urlencode({"query": text}).encode(), {"Accept": JSON})
    return [(f"<{row['x']['value']}>",) for row in json.loads(reply)["results"]["bindings"]]


def test_the_forms_that_a_person_would_write(tmp_path):
    with World([], axioms=AXIOMS).system(tmp_path, []) as system:
        anchored = str(system.rewrite(f"SELECT DISTINCT ?x {{ <a:s> <a:p> ?x . ?x a {A} }}"))
        both = str(system.rewrite(f"PREFIX : <{EX}> SELECT DISTINCT ?x {{ ?x a {C} }}"))
    assert "FILTER EXISTS" in anchored
    assert "|" not in anchored
    assert both.count(":D") == 1
