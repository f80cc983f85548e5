"""Tables and triples maps are loaded only in part, and give what they would give loaded whole."""

import csv
import json
from pathlib import Path

import pyoxigraph as ox
import pytest
from hypothesis import note

import rps
from sparql.terms import split_literal
from tests import generators, reference, typed_worlds
from tests.reference import TYPE
from tests.support import named, rows, scratch, write
from tests.tallies import tallied, tally
from tests.test_operators import Oracle, expectations, ours
from tests.test_random import MAY_STOP_EARLY, WORLDS

SAME_AS = "http://www.w3.org/2002/07/owl#sameAs"


def term_map(term, column):
    """Return the YARRRML that makes a term of a cell, and that cell."""
    if term[0] != '"':
        kind, text = ("iri", term[1:-1]) if term[0] == "<" else ("blank", term)
        return {"value": f"$({column})", "type": kind}, text
    text, datatype, language = split_literal(term)
    marks = {"datatype": datatype, "language": language}
    value = f"$({column})" if text else ""  # an empty cell is no value
    return {"value": value, **{key: mark for key, mark in marks.items() if mark}}, text


def as_mapped_peer(name, triples, folder, rng):
    """Return a peer whose triples maps give the triples. Some take their predicate from a cell."""
    tables = {}
    for s, p, o in triples:
        (subject, s_cell), (object, o_cell) = term_map(s, "s"), term_map(o, "o")
        if p == TYPE and o[0] == "<" and rng.random() < 0.8:
            object = {"value": o_cell, "type": "iri"}
        pair = {"p": p[1:-1] if rng.random() < 0.9 else "$(p)", "o": object}
        key = json.dumps({"s": subject, "po": [pair]})
        tables.setdefault(key, [("s", "p", "o")]).append((s_cell, p[1:-1], o_cell))
    mappings = {}
    for number, (key, cells) in enumerate(tables.items()):
        with (file := folder / f"{name}-{number}.csv").open("w", newline="") as out:
            csv.writer(out, quoting=csv.QUOTE_ALL).writerows(cells)
        mappings[f"m{number}"] = json.loads(key) | {"sources": [[f"{file.name}~csv"]]}
    (mapping := folder / f"{name}.yml").write_text(json.dumps({"mappings": mappings}))
    return rps.Peer(name, rml=mapping)


def mapped_system(world, folder, rng):
    """Return the world's system, in which the first peer, and maybe others, have triples maps."""
    peers = [
        as_mapped_peer(f"peer{i}", triples, folder, rng)
        if triples and (not i or rng.random() < 0.6)
        else folder / f"peer{i}.nt"
        for i, triples in enumerate(world.peers)
    ]
    return world.system(folder, peers)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "elhi", "counting", "mixed"])
@tallied
def test_a_query_gives_the_reference_s_answers(kind, rng, counts):
    note(world := WORLDS[kind](rng))
    with scratch() as folder, mapped_system(world, folder, rng) as system:
        result = system.query(world.sparql())
        assert result.complete or kind in MAY_STOP_EARLY
        world.check(rows(result), result.complete)
        counts["compared" if result.complete else "skipped"] += 1


@pytest.mark.slow
def test_queries_with_every_operator():
    def check(rng, counts):
        kind = rng.choice(["plain", "mappings", "links"])
        note(world := typed_worlds.world(rng, kind))
        with scratch() as folder, mapped_system(world, folder, rng) as system:
            try:
                oracle = Oracle(world, folder, False)
            except reference.TooBig:
                counts["skipped"] += 1
                return
            for query, expected in list(expectations(rng, kind, oracle, counts))[:3]:
                assert ours(system, query) == expected

    tally(check)


@pytest.mark.slow
def test_materialising_gives_the_reference_s_graph():
    def check(rng, counts):
        note(world := generators.mapping_world(rng))
        with scratch() as folder, mapped_system(world, folder, rng) as system:
            summary = system.materialize(folder / "out.nt")
            written = [tuple(map(str, quad.triple)) for quad in ox.parse(path=folder / "out.nt")]
        expected = reference.integrated(world.stored(), world.tgds())
        plain = [[t for t in own if t[1] != reference.SAME] for own in (written, expected)]
        assert named(plain[0]) == named(t for t in plain[1] if "~" not in "".join(t))
        assert summary.written == len(set(written)) == len(written)
        counts["compared"] += 1

    tally(check)


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """A peer whose second triples map has no file, so that to read it is an error."""
    monkeypatch.chdir(tmp_path)
    write(
        tmp_path,
        items_csv="id,name,kind\n1,Bolt,a\n",
        shop_yml="""
prefixes: {s: "urn:s:"}
mappings:
  items:
    sources: [[items.csv~csv]]
    s: s:$(id)
    po: [[a, s:Item], [s:name, $(name)], [s:colour, $(colour)]]
  orders: {sources: [[orders.csv~csv]], s: s:o$(id), po: [[s:title, $(title)]]}
""",
    )
    return rps.Peer("shop", rml="shop.yml")


def test_a_query_reads_only_the_triples_maps_and_columns_that_it_needs(shop):
    with rps.System([shop]) as system:
        result = system.query("SELECT ?n { [] s:name ?n }")
        assert rows(result) == [('"Bolt"',)]
        assert "read items.csv: 1 rows of id, name\n" in result.plan
        assert system.query("ASK { [] a s:Item ; s:name 'Bolt' }").askAnswer
        with pytest.raises(rps.InputError, match=r"orders\.csv: no such file"):
            system.query("SELECT * { ?s s:title ?o }")


def test_a_name_that_was_not_loaded_is_still_suggested(shop):
    with rps.System([shop]) as system:
        assert "did you mean s:name?" in system.query("SELECT ?n { [] s:nam ?n }").notes[0]


@pytest.mark.parametrize(
    "extra",
    [
        {"files": f"<urn:s:called> <{SAME_AS}> <urn:s:name> ."},
        {
            "files": "<urn:s:called> <urn:s:like> <urn:s:name> .",
            "mappings": f"CONSTRUCT {{ ?a <{SAME_AS}> ?b }} WHERE {{ ?a <urn:s:like> ?b }}",
        },
        {
            "files": "<urn:s:x> <urn:s:like> <urn:s:name> .",
            "mappings": f"CONSTRUCT {{ <urn:s:called> <{SAME_AS}> ?b }}"
            " WHERE { [] <urn:s:like> ?b }",
        },
    ],
    ids=["stored", "derived", "from a constant"],
)
def test_a_link_between_properties_has_the_other_loaded(shop, extra):
    write(Path(), items_csv="id,name,colour\n1,Bolt,\n", orders_csv="id,title\n")
    data, mappings = write(Path(), d_ttl=extra["files"], m_rq=extra.get("mappings", ""))
    with rps.System([shop, data], mappings=[mappings] * ("mappings" in extra)) as system:
        assert rows(system.query("SELECT ?n { [] s:called ?n }")) == [('"Bolt"',)]


def test_triples_that_go_straight_to_the_output_are_written_once(tmp_path):
    convert = """PREFIX c: <urn:rps:column:>
        CONSTRUCT { ?s a <urn:A> ; <urn:name> ?n ; <urn:label> ?n ; <urn:note> ?n }
        WHERE { [] c:id ?i ; c:name ?n BIND (IRI(CONCAT("urn:", ?i)) AS ?s) }"""
    table, transform, data, rule, mapping = write(
        tmp_path,
        t_csv="id,name\n1,Ann\n",
        t_rq=convert,
        d_nt='<urn:1> <urn:label> "Ann" .\n',
        m_rq="CONSTRUCT { ?x <urn:name> ?n ; a <urn:B> } WHERE { ?x <urn:label> ?n }",
        m_yml="mappings: {m: {sources: [[t.csv~csv]], s: 'urn:$(id)', po: [[urn:note, $(name)]]}}",
    )
    tables = rps.Peer("t", tables=table, transforms=transform)
    with rps.System([tables, data, rps.Peer("m", rml=mapping)], mappings=[rule]) as system:
        summary = system.materialize(tmp_path / "out.nt")
        lines = (tmp_path / "out.nt").read_text().splitlines()
        assert (summary.read, summary.derived, len(lines), len(set(lines))) == (6, 1, 7, 7)
        assert len(system.query("SELECT * { ?s ?p ?o }")) == 7


@pytest.mark.parametrize("subject", ["_:new", "?made"])
def test_a_transform_that_invents_terms_runs_once(subject, tmp_path):
    made = "BIND (UUID() AS ?made)" * (subject == "?made")
    text = (
        f"CONSTRUCT {{ {subject} <urn:a> ?n ; <urn:b> ?n }} {{ [] <urn:rps:column:n> ?n {made} }}"
    )
    table, transform = write(tmp_path, t_csv="n,m\nx,y\n", t_rq=text)
    with rps.System([rps.Peer("t", tables=table, transforms=transform)]) as system:
        first, second = (rows(system.query(f"SELECT ?s {{ ?s <urn:{p}> ?n }}")) for p in "ab")
    assert first == second != []


def test_a_transform_that_repeats_a_cell(tmp_path):
    text = "PREFIX c: <urn:rps:column:> CONSTRUCT { ?r c:b ?a } WHERE { ?r c:a ?a }"
    table, transform = write(tmp_path, t_csv="a,b\nx,x\n", t_rq=text)
    with rps.System([rps.Peer("t", tables=table, transforms=transform)]) as system:
        assert system.materialize(tmp_path / "out.nt").written == 2
