"""Transforms: published conversion queries against Oxigraph, and the ways to list one."""

import random
import re

import pyoxigraph as ox
import pytest

import rps
from automata.regex import symbols
from sparql.algebra import BGP, Graph, Values
from sparql.parser import parse_constructs
from sparql.trees import walk
from tests.support import rows, third_party, write

P = "PREFIX : <http://example.org/> "
TEXTS = ['"Bo, Al, 1901-1999."', '"x y"@nl', '"978-1"', '"http://example.org/z"', '"IMAGE"']


def data_for(text, rng):
    """Two instances of the query's own patterns, each lacking some triples."""
    ((query,), _), lines = parse_constructs(text, "query", "urn:base:"), set()
    nodes = list(walk(query.pattern))
    graph = next((node.name for node in nodes if isinstance(node, Graph)), "")
    patterns = [triple for node in nodes if isinstance(node, BGP) for triple in node.triples]
    for s, path, o in (path for node in nodes if isinstance(node, BGP) for path in node.paths):
        step = rng.choice(list(symbols(path)))
        patterns.append((s, step.predicate, o)[:: -1 if step.backward else 1])
    subjects = {term for s, p, _ in patterns for term in (s, p)}
    for copy, kept in enumerate((1, 0.7)):
        terms = {}
        for table in (node for node in nodes if isinstance(node, Values)):
            terms |= {v: t for v, t in zip(table.header, rng.choice(table.rows), strict=True) if t}
        for number, name in enumerate(sorted({t for triple in patterns for t in triple})):
            pool = [f"<http://example.org/n{copy}_{number}>"]
            pool = pool if name in subjects else pool + TEXTS
            terms.setdefault(name, rng.choice(pool) if name[0] == "?" else name)
        triples = ([terms[term] for term in triple] for triple in patterns if rng.random() < kept)
        lines |= {f"{' '.join(triple)} {graph} .\n" for triple in triples if triple[0][0] != '"'}
    return "".join(sorted(lines))


def comparable(triples):
    """With no time of day, no drawn UUID, and no label of a blank node."""
    text = (
        re.sub(r'"\d{4}-\d\d-\d\dT[^"]*"|_:[\w-]+|urn:uuid:[^>]*', "_", str(t)) for t in triples
    )
    return sorted(text)


def published():
    return sorted(file for file in third_party("constructs").iterdir() if file.suffix != ".tsv")


@pytest.mark.slow
@pytest.mark.parametrize("number", range(32))
def test_published_queries_give_what_oxigraph_gives(number, tmp_path):
    file = published()[number]
    text = file.read_text()
    data = write(tmp_path, data_nq=data_for(text, random.Random(number)))
    # Oxigraph takes the string for a label, and fails where it is none.
    asked = re.sub(r"bnode\(str\((\?\w+)\)\)", r"IF(isBlank(\1), ?none, BNODE())", text)
    store = ox.Store()
    store.load(path=data)
    store.extend([ox.Quad(*quad.triple) for quad in store])
    if re.search(r"(?im)^INSERT", text):
        store.update(asked, base_iri=file.as_uri())
    else:
        store.extend([ox.Quad(*triple) for triple in store.query(text, base_iri=file.as_uri())])
    expected = {quad.triple for quad in store}
    copies = "iso639" in file.name  # it only selects triples
    assert copies or len(expected) > len({quad.triple for quad in ox.parse(path=data)})
    # So that no link is followed.
    plain = write(
        tmp_path, plain_rq=f"BASE <{file.as_uri()}> " + text.replace("owl:sameAs", "<a:same>")
    )
    data.write_text(data.read_text().replace("http://www.w3.org/2002/07/owl#sameAs", "a:same"))
    rps.System([data], transforms=[plain]).materialize(output := tmp_path / "out.nt")
    output.write_text(
        output.read_text().replace("<a:same>", "<http://www.w3.org/2002/07/owl#sameAs>")
    )
    assert comparable(quad.triple for quad in ox.parse(path=output)) == comparable(expected)


def values(system, query):
    return sorted(term for (term,) in rows(system.query(P + query)))


def test_each_sees_its_own_peer_and_the_ones_before_it(tmp_path):
    *_, config = write(
        tmp_path,
        one_ttl=P + ":a :n 1 .",
        two_ttl=P + ":b :n 10 .",
        first_rq=P + "INSERT { ?s :n ?m } WHERE { ?s :n ?n BIND (?n + 1 AS ?m) } ;"
        " INSERT DATA { :c :n 5 }",
        second_rq=P + "CONSTRUCT { :one :sum ?t } { SELECT (SUM(?n) AS ?t) { ?s :n ?n } }",
        all_rq=P + "CONSTRUCT { :all :sum ?t } { SELECT (SUM(?n) AS ?t) { ?s :n ?n } }",
        rps_toml='transforms = "all.rq"\n[peers.one]\nfiles = "one.ttl"\n'
        'transforms = ["first.rq", "second.rq"]\n[peers.two]\nfiles = "two.ttl"',
    )
    system = rps.System.load(config)
    assert values(system, "SELECT (STR(?t) AS ?text) { ?s :sum ?t }") == ['"18"', '"8"']
    write(tmp_path, second_rq=P + "CONSTRUCT { ?s :sum 0 } { ?s :none ?n }")
    assert "second.rq:1 gives no triple" in system.query(P + "ASK {}").notes[0]
    with pytest.raises(rps.NotRewritable, match=r"all\.rq:1"):
        system.rewrite(P + "SELECT * { ?s :sum ?t }")


def test_it_follows_no_link_and_what_it_gives_is_one(tmp_path):
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    data, query = write(
        tmp_path,
        data_ttl=P + f':a :id "7" ; {same} :b . :p7 :name "Al" .',
        link_rq=P + f"CONSTRUCT {{ ?s {same} ?p . :log :saw ?text }} {{ ?s :id ?id"
        ' BIND (IRI(CONCAT("http://example.org/p", ?id)) AS ?p) BIND (STR(?s) AS ?text) }',
    )
    system = rps.System([data], transforms=[query])
    assert values(system, "SELECT ?n { :b :name ?n }") == ['"Al"']
    assert values(system, "SELECT ?t { :log :saw ?t }") == ['"http://example.org/a"']


@pytest.mark.parametrize("subject", [":a", "[]"])
def test_on_an_endpoint(subject, oxigraphs, tmp_path):
    data, query = write(
        tmp_path,
        data_ttl=P + f'{subject} :given "Al" ; :age 3 .',
        name_rq=P + "CONSTRUCT { ?s :name ?n } { ?s :given ?g BIND (UCASE(?g) AS ?n) }",
    )
    system = rps.System([oxigraphs[0].peer("people", [data], transforms=[query])])
    for _ in range(2):
        assert values(system, "SELECT ?n { ?s :name ?n ; :age 3 }") == ['"AL"']
    assert system.materialize(tmp_path / "out.nt").written == 3
