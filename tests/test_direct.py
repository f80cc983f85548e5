"""A query over endpoints that brings few triples is answered in memory, as the engine would."""

import re
import subprocess
import sys

import pytest
from hypothesis import note

import rps
from sparql.parser import parse_query
from sparql.small_graph import MOST, suits
from tests import generators, queries
from tests.support import rows, scratch, write
from tests.test_operators import tally
from tests.test_pushdown import agree, varied

PREFIXES = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
RENAMING = "CONSTRUCT { ?x :q ?y } WHERE { ?x :p ?y }"
IN_MEMORY = "held in memory"


def without_blanks(peers):
    return [[triple for triple in own if "_:" not in "".join(triple)] for own in peers]


def suitable_query(rng):
    while not suits(parse_query(text := varied(rng, queries.Generator(rng).query())).pattern):
        pass
    return text


def test_random_queries(oxigraphs):
    def check(rng, counts):
        world = queries.world(rng, "plain", peers=2)
        world.peers = without_blanks(world.peers)
        world.mappings = [generators.mapping(rng) for _ in range(rng.randint(0, 3))]
        note(world)
        with scratch() as folder, world.system(folder) as files:
            peers = [
                host.peer(p.name, p.files) for host, p in zip(oxigraphs, files.peers, strict=True)
            ]
            with world.system(folder, peers) as ours:
                for _ in range(6):
                    note(text := suitable_query(rng))
                    counts[
                        "compared" if IN_MEMORY in agree(ours, files, text).plan else "skipped"
                    ] += 1

    tally(check)


def test_random_systems_give_the_answers_of_the_reference_chase(oxigraphs):
    def check(rng, counts):
        world = generators.mapping_world(rng, 2)
        world.peers = [
            [triple for triple in own if generators.SAME not in triple]
            for own in without_blanks(world.peers)
        ]
        world.mappings = [m for m in world.mappings if not re.search(r"\?n|sameAs", str(m.head))]
        note(world)
        with scratch() as folder:
            given = zip(oxigraphs, world.system(folder).peers, strict=True)
            with world.system(folder, [host.peer(p.name, p.files) for host, p in given]) as system:
                world.check(rows(result := system.query(world.sparql())))
        counts["compared" if IN_MEMORY in result.plan else "skipped"] += 1

    tally(check)


@pytest.mark.parametrize(
    ("facts", "mapping", "query"),
    [
        (":a :p _:b . _:b :q :c .", RENAMING, "SELECT ?x { ?x :p ?y . ?y :q ?z }"),
        (":a :p :b . :b owl:sameAs :c .", RENAMING, "SELECT ?x { ?x :q ?y }"),
        (":a :p :b .", "CONSTRUCT { ?x :q [] } WHERE { ?x :p ?y }", "SELECT ?x { ?x :q ?y }"),
        (
            ":a :p :b .",
            "CONSTRUCT { ?x owl:sameAs ?y } WHERE { ?x :p ?y }",
            "SELECT * { ?x :p ?y }",
        ),
        (':a :p "b" .', "CONSTRUCT { ?y :q ?x } WHERE { ?x :p ?y }" + RENAMING, "ASK { ?y :q :a }"),
        (":a :p :b .", "CONSTRUCT { ?x :q 01 } WHERE { ?x :p ?y }", "SELECT * { ?x :q ?y }"),
        (":a :p 1 .", RENAMING, "SELECT * { VALUES ?y { 01 } ?x :q ?z }"),
        (
            ":a :p :b .",
            "CONSTRUCT { ?x :q 100000000000000000000 } WHERE { ?x :p ?y }",
            "SELECT ?x { ?x :q ?y FILTER (?y > 1) }",
        ),
        (":a :p :b .", RENAMING, f"SELECT ?x {{ {' UNION '.join(['{ ?x :q ?y }'] * 100)} }}"),
        (
            " ".join(f":n{i} :p :n{i + 1} ." for i in range(20)),
            f"{RENAMING} CONSTRUCT {{ ?x :q ?z }} WHERE {{ ?x :q ?y . ?y :p ?z }}",
            "SELECT * { :n0 :q ?y }",
        ),
        (
            " ".join(f":n{i} :p :o ." for i in range(int(MOST**0.5) + 1)),
            RENAMING,
            "SELECT (COUNT(*) AS ?n) { ?x :q :o . ?y :q :o }",
        ),
    ],
    ids=[
        "blank",
        "link",
        "made",
        "derived-link",
        "literal-subject",
        "respelled",
        "in-query",
        "long-number",
        "long-query",
        "rounds",
        "join",
    ],
)
def test_the_engine_takes_over_with_what_was_fetched(facts, mapping, query, oxigraphs, tmp_path):
    data, mappings = write(tmp_path, d_ttl=PREFIXES + facts, m_rq=PREFIXES + mapping)
    ours = rps.System([oxigraphs[0].peer("p", [data])], mappings=[mappings])
    plan = agree(ours, rps.System([data], mappings=[mappings]), PREFIXES + query).plan
    assert IN_MEMORY not in plan
    assert len(re.findall("^fetched", plan, re.MULTILINE)) == 1


def test_it_loads_neither_duckdb_nor_numpy(oxigraphs, tmp_path):
    data, mappings = write(tmp_path, d_ttl=PREFIXES + ":a :p :b .", m_rq=PREFIXES + RENAMING)
    peer = oxigraphs[0].peer("p", [data])
    command = [sys.executable, "-X", "importtime", "-m", "rps", "query", "--mappings", mappings]
    query = PREFIXES + "SELECT ?y { :a :q ?y OPTIONAL { ?y :absent ?z } }"
    command += ["--endpoint", f"{peer.endpoint}?default-graph-uri={peer.graph}", "--format", "tsv"]
    done = subprocess.run([*command, query], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["?y", "<a:b>"]
    assert not re.search(r"\| +(_?duckdb|numpy)", done.stderr)


def test_exists_sees_no_variable_of_another_group(oxigraphs, tmp_path):
    """Oxigraph's does, so it gets no such query."""
    data = write(tmp_path, d_ttl=PREFIXES + ":c :p :a . :a :x :b . :d :t :e .")
    inner = "{ ?a :x ?x FILTER (NOT EXISTS { ?c :t ?t } || sameTerm(?x, :z)) }"
    query = f"{PREFIXES} SELECT ?c {{ ?c :p ?a VALUES ?b {{ :b :c }} {inner} }}"
    agree(rps.System([oxigraphs[0].peer("p", [data])]), rps.System([data]), query)
