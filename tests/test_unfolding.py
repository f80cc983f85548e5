"""A query goes whole to an endpoint through renamings and hierarchies, and stays exact."""

import pytest
from hypothesis import note

import rps
from tests import generators, reference, typed_worlds, worlds
from tests.generators import CLASSES, ROLES
from tests.reference import TYPE, Tgd
from tests.support import rows, scratch, write
from tests.tallies import tally
from tests.test_operators import Oracle, expectations, ours
from tests.test_pushdown import moved

P = worlds.PREFIXES
MAPPINGS = """
    CONSTRUCT { ?x :employer ?y } WHERE { ?x :worksAt ?y }
    CONSTRUCT { ?x :worksAt ?y } WHERE { ?x :employer ?y }
    CONSTRUCT { ?y :staff ?x } WHERE { ?x :employer ?y }
    CONSTRUCT { ?x :pay ?y } WHERE { ?x :salary ?y }
    CONSTRUCT { ?x :boss ?y } WHERE { ?x :reportsTo ?y }"""
AXIOMS = """
    :Person a owl:Class . :Cook rdfs:subClassOf :Worker . :Nurse rdfs:subClassOf :Worker .
    :Worker rdfs:subClassOf :Person . :passport a owl:InverseFunctionalProperty ."""
STAFF = "".join(
    f":p{i} a :{'Cook' if i % 3 else 'Nurse'} ; :salary {i} ;"
    f" {':worksAt' if i % 2 else ':employer'} :f{i % 7} ; :worksAt :f0 .\n"
    + f":p{i} :reportsTo :p0 .\n"
    * (i > 4)
    for i in range(3000)
)
QUERIES = [
    "SELECT (COUNT(*) AS ?n) { ?x :employer ?f }",
    "SELECT (COUNT(*) AS ?n) { ?x a :Person }",
    "SELECT (SUM(?pay) AS ?n) { ?x a :Worker ; :pay ?pay }",
    "SELECT ?f (COUNT(*) AS ?n) { ?f :staff ?x . ?x a :Person } GROUP BY ?f",
    "SELECT ?c (COUNT(*) AS ?n) { ?x a ?c } GROUP BY ?c",
    "SELECT DISTINCT ?f { ?f :staff [] }",
    "SELECT ?x { ?x a :Person FILTER NOT EXISTS { ?x :boss ?y } }",
    "SELECT ?x { ?x a :Person MINUS { ?x :boss ?y } }",
    "SELECT ?x ?pay { ?x :pay ?pay } ORDER BY DESC(?pay) LIMIT 5",
    "SELECT ?f (COUNT(?x) AS ?n) { ?f :staff ?x } GROUP BY ?f ORDER BY DESC(?n) ?f LIMIT 3",
    "SELECT ?x { ?x :pay ?pay FILTER (?pay > 2990) }",
    "ASK { ?f :staff [ a :Worker ] }",
]


def both_ways(host, folder, data):
    """Return the system with the data on an endpoint, and with it in a file."""
    data, mappings, axioms = write(folder, d_ttl=P + data, m_rq=P + MAPPINGS, o_ttl=P + AXIOMS)
    peers = host.peer("staff", [data]), data
    return [rps.System([peer], mappings=[mappings], ontologies=[axioms]) for peer in peers]


@pytest.mark.parametrize("links", ["", ":elsewhere owl:sameAs :nowhere ."])
def test_only_the_answer_is_moved(links, oxigraphs, tmp_path):
    remote, local = both_ways(oxigraphs[0], tmp_path, STAFF + links)
    for query in QUERIES:
        result = remote.query(query)
        assert sorted(rows(result)) == sorted(rows(local.query(query))), query
        assert "unfolded" in result.plan and moved(result) < 20_000, result.plan


@pytest.mark.slow
def test_virtuoso_counts_through_renamings_and_a_hierarchy(virtuoso, tmp_path):
    remote, local = both_ways(virtuoso, tmp_path, STAFF)
    results = [remote.query(query) for query in QUERIES]
    for query, result in zip(QUERIES, results, strict=True):
        assert sorted(rows(result)) == sorted(rows(local.query(query))), query


def test_a_blank_node_stays_behind_and_is_noted(oxigraphs, tmp_path):
    remote, local = both_ways(oxigraphs[0], tmp_path, ":a :salary 1 . [] :salary 2 .")
    results = [system.query("SELECT (SUM(?y) AS ?n) { ?x :pay ?y }") for system in (remote, local)]
    assert "unfolded" in results[0].plan
    assert [result.write("csv").split() for result in results] == [["n", "1"]] * 2
    assert results[0].notes == results[1].notes != []


@pytest.mark.parametrize("link", [":p1 owl:sameAs :p2 .", ":pay owl:sameAs :wage . :p1 :wage 7 ."])
def test_a_link_that_bears_on_the_query_is_followed(link, oxigraphs, tmp_path):
    remote, local = both_ways(oxigraphs[0], tmp_path, ":p1 :salary 1 . :p2 :salary 2 ." + link)
    query = "SELECT (COUNT(*) AS ?n) { ?x :pay ?y }"
    assert rows(remote.query(query)) == rows(local.query(query))


def renaming(rng):
    p, q = rng.sample(ROLES, 2)
    choices = [
        (("?x", p, "?y"), ("?x", q, "?y")),
        (("?y", p, "?x"), ("?x", q, "?y")),
        (("?x", TYPE, rng.choice(CLASSES)), ("?x", TYPE, rng.choice(CLASSES))),
        (("?x", p, "?y"), ("?y", TYPE, rng.choice(CLASSES))),
    ]
    body, head = rng.choice(choices)
    return Tgd((("t", *body),), (("t", *head),), True)


@pytest.mark.slow
def test_random_queries_give_the_rows_of_the_reference_chase(oxigraphs):
    def check(rng, counts):
        world = typed_worlds.world(rng, rng.choice(["plain", "plain", "mappings"]))
        world.mappings += [renaming(rng) for _ in range(rng.randint(2, 5))]
        note(world)
        with scratch() as folder:
            (files,) = world.system(folder).peers
            try:
                oracle = Oracle(world, folder)
            except reference.TooBig:
                counts["skipped"] += 1
                return
            with world.system(folder, [oxigraphs[0].peer("one", files.files)]) as system:
                for query, expected in expectations(rng, "mappings", oracle, counts):
                    assert ours(system, query) == expected
                for _ in range(2):
                    atoms = generators.pattern(rng, ["?x", "?y", "?z"], rng.randint(1, 3))
                    where = " . ".join(" ".join(atom[1:]) for atom in atoms)
                    note(text := f"SELECT (COUNT(*) AS ?n) {{ {where} }}")
                    result = system.query(text)
                    assert rows(result) == [(str(row[0]),) for row in oracle.solutions(text)]
                    counts["unfolded"] += "unfolded" in result.plan

    assert tally(check)["unfolded"] > 2
