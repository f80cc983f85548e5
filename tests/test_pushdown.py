"""A query over endpoints gives the files' answers, and moves what those need."""

import re
from collections import Counter
from random import Random

import pytest
from hypothesis import note

import rps
from casestudy.careers import L4, LI
from casestudy.generator import generate
from tests import generators, queries, reference, servers, typed_worlds, worlds
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.test_operators import tally
from tests.test_random import WORLDS
from tests.worlds import anonymous

PREFIXES = f"PREFIX l4: <{L4}> PREFIX li: <{LI}> PREFIX : <a:> "
ITEMS = "PERSON li:hasCVItem ?i"
CHEAP = [
    "SELECT * { ?s ?p ?o } LIMIT 10",
    "SELECT * { ?s a l4:Occupational_Episode } LIMIT 10",
    "ASK { ?x l4:learnerEpisode ?e . ?e l4:job ?j }",
    f"SELECT * {{ {ITEMS} OPTIONAL {{ ?i l4:epStart ?d }} }}",
    f"SELECT * {{ {ITEMS} FILTER NOT EXISTS {{ ?i l4:job ?j }} }}",
    f"SELECT * {{ {ITEMS} MINUS {{ ?i l4:job ?j }} }}",
    f"SELECT * {{ {ITEMS} {{ ?i l4:job ?j }} UNION {{ ?i a li:Degree }} }}",
    f"SELECT * {{ {ITEMS} {{ SELECT ?i (COUNT(?j) AS ?n) {{ ?i li:withRole ?j }} GROUP BY ?i }} }}",
    "SELECT * { ?x li:hasCVItem ?i . ?i a ?c FILTER (?x = PERSON) }",
    "SELECT * { ?x li:hasCVItem ?i . ?i li:atTime ?t } VALUES ?x { PERSON }",
    "SELECT * { BIND (IRI(STR(PERSON)) AS ?x) ?x li:hasCVItem ?i }",
]
# The literals that each store returns in another form, or takes for a number of another type.
RESPELLED = {
    "oxigraph": "^$",
    "virtuoso": r'#(double|float|date|gYear|dateTime|boolean)>|^"1"\^\^.*decimal',
    "jena": r'#(double|float)>|^"1"\^\^.*decimal',
    "qlever": r'#(double|float)>|^"1"\^\^.*decimal',
}
KINDS = ["plain", "mappings", "links"]
FILMS = "".join(
    f":f{i} a :Film ; :genre :g{i % 3} ; :gross {i * 7 % 600} ; :rank {i % 9} ."
    f" :g{i % 3} a :Genre ."
    for i in range(600)
)


def moved(result):
    return sum(int(n.replace(",", "")) for n in re.findall(r"([\d,]+) bytes", result.plan))


def agree(ours, files, text):
    """With a LIMIT and no order, any rows of the whole result will do."""
    result = ours.query(text)
    assert result.complete
    found, limit = anonymous(rows(result)), re.search(r"} +LIMIT (\d+)$", text)
    expected = anonymous(rows(files.query(text[: limit.start() + 1] if limit else text)))
    if limit:
        assert len(found) == min(len(expected), int(limit[1]))
        assert Counter(found) <= Counter(expected)
    else:
        assert found == expected
    return result


def test_the_case_study_moves_little_whatever_its_size(oxigraphs, tmp_path):
    sizes = []
    for profiles in (60, 600):
        folder = generate(tmp_path / str(profiles), profiles).parent
        files = rps.System.load(folder / "rps.toml")
        person = (folder / "links.nt").read_text().split()[0]
        parts = [folder / "linkedin.nt", folder / "links.nt"], [folder / "l4all.nt"]
        peers = [host.peer(str(i), parts[i]) for i, host in enumerate(oxigraphs)]
        with rps.System(peers, mappings=files.mappings, ontologies=files.ontologies) as system:
            texts = (PREFIXES + text.replace("PERSON", person) for text in CHEAP)
            sizes.append([moved(agree(system, files, text)) for text in texts])
    assert max(sizes[1]) < 100_000
    assert sum(sizes[1]) < 1.5 * sum(sizes[0])


@pytest.mark.parametrize(
    "text",
    [
        "SELECT (COUNT(*) AS ?n) { ?f a :Film }",
        "SELECT ?g (COUNT(?f) AS ?n) { ?f :genre ?g . ?g a :Genre } GROUP BY ?g ORDER BY ?g",
        "SELECT (COUNT(*) AS ?n) { SELECT * { ?f :genre ?g } LIMIT 10 }",
        "ASK { ?f a :Film ; :genre ?g }",
        "SELECT ?f { ?f a :Film ; :gross ?n } ORDER BY DESC(?n) LIMIT 3 OFFSET 2",
        "SELECT DISTINCT ?g { ?f :genre ?g }",
        "SELECT ?n { [] :rank ?n } ORDER BY DESC(?n) LIMIT 4 OFFSET 0",
        "SELECT ?f (STR(?g) AS ?t) { ?f :genre ?g FILTER isIRI(?g) } LIMIT 3",
        "SELECT ?n ?unbound { ?f :gross ?n } ORDER BY ?n LIMIT 3 OFFSET 0",
        "SELECT * { ?f a :Film OPTIONAL { ?f :genre ?g } } LIMIT 3",
    ],
)
def test_one_peer_counts_though_links_exist(text, oxigraphs, virtuoso, tmp_path):
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    data, apart, touching = write(
        tmp_path,
        d_ttl=f"{PREFIXES}{FILMS} :x {same} :y .",
        apart_ttl=f"{PREFIXES}:u {same} :v .",
        touching_ttl=f"{PREFIXES}:u {same} :f1 .",
    )
    for host in (oxigraphs[0], virtuoso):
        peer = host.peer("p", [data])
        result = agree(rps.System([peer, apart]), rps.System([data, apart]), PREFIXES + text)
        assert moved(result) < 20_000
    agree(rps.System([peer, touching]), rps.System([data, touching]), PREFIXES + text)


@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?g (SUM(?n) AS ?s) (AVG(?n) AS ?a) { ?f :genre ?g ; :gross ?n } GROUP BY ?g",
        "SELECT (MIN(?n) AS ?a) (MAX(?n) AS ?z) (SUM(?f) AS ?error) { ?f :gross ?n }",
        "SELECT DISTINCT ?n { ?f :gross ?n ; :genre :g0 FILTER REGEX(STR(?f), 'A:F1[0-9]$', 'i') }",
        "SELECT ?n (COUNT(*) AS ?c) { ?f :gross ?n } GROUP BY ?n ORDER BY ?c ?n LIMIT 2 OFFSET 1",
        "SELECT DISTINCT ?g { ?f :genre ?g } ORDER BY DESC(?g) LIMIT 2 OFFSET 1",
        "SELECT * { ?f :genre ?g OPTIONAL { ?f :gross ?n } } ORDER BY ?n ?f LIMIT 2",
    ],
)
def test_virtuoso_is_not_trusted_to_add_or_sort_terms(text, oxigraphs, virtuoso, tmp_path):
    data = write(tmp_path, d_ttl=PREFIXES + FILMS + ":new :genre :g1 .")
    for host in (oxigraphs[0], virtuoso):
        result = agree(rps.System([host.peer("p", [data])]), rps.System([data]), PREFIXES + text)
        assert (moved(result) < 20_000) == (host is not virtuoso)


@pytest.fixture(scope="module")
def tight():
    with servers.virtuoso(cap=10) as server:
        yield server


@pytest.mark.slow
@pytest.mark.parametrize(
    "store",
    ["oxigraph", "virtuoso", pytest.param("jena", marks=pytest.mark.xdist_group("jena")), "qlever"],
)
def test_random_queries_while_the_data_grows(store, oxigraphs, request):
    fixture = "tight" if store == "virtuoso" else store
    hosts = oxigraphs if store == "oxigraph" else [request.getfixturevalue(fixture), oxigraphs[0]]

    def check(rng, counts):
        chosen = rng.choice(KINDS)
        world = typed_worlds.world(rng, chosen, peers=rng.choice([1, 1, 2]))
        whole = [
            [(s, p, in_other_case(o)) for s, p, o in own if not re.search(RESPELLED[store], o)]
            for own in world.peers
        ]
        absent, graphs = rng.choice([*generators.ROLES, generators.SAME]), [None, None]
        late = [[t for t in own if t[1] == absent and "_:" not in "".join(t)] for own in whole]
        early = [[t for t in own if t not in new] for own, new in zip(whole, late, strict=True)]
        for held, added in ((early, early), (whole, late)):
            with scratch() as folder, scratch() as other:
                world.peers = added
                given = zip(hosts, world.system(other).peers, graphs, strict=False)
                peers = [host.peer(p.name, p.files, graph) for host, p, graph in given]
                world.peers, graphs = held, [peer.graph for peer in peers]
                note(world)
                with world.system(folder) as files, world.system(folder, peers) as ours:
                    text = varied(rng, queries.Generator(rng, chosen == "links").query())
                    note(text)
                    counts.update(compared=1, whole="whole by" in agree(ours, files, text).plan)

    tally(check)


def in_other_case(term):
    return term.replace("@fr-be", "@fr-BE").replace('"ab"@en', '"ab"@EN')


def varied(rng, query):
    roll = rng.random()
    if roll < 0.35:
        query.order, query.limit = "", f"LIMIT {rng.randint(1, 3)}"
    elif roll < 0.6:
        query.order = query.limit = ""
        return query.ours(rng.choice(["ASK", "SELECT (COUNT(*) AS ?all)"]))
    return query.ours()


@pytest.mark.parametrize("strategy", ["auto", "chase"])
@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?s { ?s :v true }",
        "SELECT ?s { ?s :v 2.50 }",
        'SELECT ?s { ?s :v "y"@en }',
        "SELECT (COUNT(*) AS ?n) { SELECT DISTINCT ?v { ?s :v ?v } }",
        "SELECT ?s ?w { ?s :v 2.50 ; :w ?w }",
        "SELECT ?s { ?s :v ?v FILTER (?v > 51.50737) }",
        'SELECT ?s { ?s :v ?v FILTER CONTAINS(?v, "x") }',
        'SELECT ?v { ?s :v ?v FILTER (LANG(?v) = "en") }',
        "SELECT (COUNT(?v) AS ?n) { :c :v 2.50, ?v FILTER (?v < 2.6) }",
    ],
)
def test_a_store_may_respell_literals(text, strategy, oxigraphs, virtuoso, tmp_path):
    facts = """:a :v true . :b :v 1 . :c :v 2.50 ; :w 2.50 . :d :v 51.507351e0 . :e :v 51.507392e0 .
        :f :v "x1", "y"@en, "y"@fr ."""
    data = write(tmp_path, d_ttl=PREFIXES + facts)
    expected = rows(rps.System([data]).query(PREFIXES + text))
    assert len(expected) == 1
    for host in (oxigraphs[0], virtuoso):
        assert (
            rows(rps.System([host.peer("p", [data])]).query(PREFIXES + text, strategy)) == expected
        )


@pytest.mark.slow
def test_literals_are_found_on_a_virtuoso_that_holds_other_graphs(tmp_path):
    """Its plans, and with them its faults, change as it fills."""
    with servers.virtuoso() as server:
        for seed in range(46):
            world = typed_worlds.world(Random(seed), "plain", peers=1)
            files = world.system(tmp_path).peers[0].files
            peer = server.peer("p", files)
            for values in ('"ab"@en', '"a"@en', "0 1 2 10") if seed % 12 == 9 else ():
                text = f"SELECT ?s ?o {{ VALUES ?o {{ {values} }} ?s <{worlds.EX}x> ?o }}"
                agree(rps.System([peer]), rps.System(files), text)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "elhi", "mixed"])
def test_rewritings_for_virtuoso(kind, virtuoso):
    def check(rng, counts):
        note(world := WORLDS[kind](rng))
        world.peers = [[triple for own in world.peers for triple in own]]
        with scratch() as folder:
            peer = virtuoso.peer("p", world.system(folder).peers[0].files, timeout=5)
            try:
                note(
                    text := world.system(folder, [peer]).rewrite(world.sparql(), dialect="virtuoso")
                )
            except rps.NotRewritable:
                counts["skipped"] += 1
                return
        _, *lines = servers.ask(f"{peer.endpoint}?default-graph-uri={peer.graph}", text)[
            2
        ].splitlines()
        expected = reference.answers(world.atoms, world.selected, world.graph(6))
        assert text.complete
        assert len(set(lines)) == len(expected)
        counts["compared"] += 1

    tally(check)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["p*", "p+", "^p*", "^p+"])
def test_virtuoso_follows_a_path_from_a_constant(path, virtuoso, tmp_path):
    rng = Random(path)
    for _ in range(10):
        edges = [
            f":n{rng.randrange(5)} :{rng.choice('pq')} :n{rng.randrange(5)} ." for _ in range(8)
        ]
        data = write(tmp_path, d_ttl=PREFIXES + " ".join([":n0 :q :n1 .", *edges]))
        peer, own = virtuoso.peer("p", [data]), path.replace("p", ":p")
        for where in (f":n0 {own} ?x", f"?x {own} :n0"):
            for more in ("", ". ?x :q []"):
                query = f"{PREFIXES} SELECT DISTINCT ?x {{ {where} {more} }}"
                text = rps.System().rewrite(query, dialect="virtuoso")
                said = servers.ask(f"{peer.endpoint}?default-graph-uri={peer.graph}", text)[2]
                found = {f"<{line.strip(chr(34))}>" for line in said.splitlines()[1:]}
                assert found == {term for (term,) in on_oxigraph(plain_store([data]), query)}


def test_a_rewriting_that_no_virtuoso_has_run_says_so(tmp_path):
    ontology = write(tmp_path, o_ttl="<a:p> a <http://www.w3.org/2002/07/owl#TransitiveProperty> .")
    data = write(tmp_path, d_ttl="<a:x> <a:p> <a:y> . <a:y> <a:p> <a:z> .")
    query = "SELECT DISTINCT * { ?s <a:p> ?o }"
    with pytest.raises(rps.NotRewritable, match="give the peers"):
        rps.System(ontologies=[ontology]).rewrite(query, dialect="virtuoso")
    text = rps.System([data], ontologies=[ontology]).rewrite(query, dialect="virtuoso")
    assert "no Virtuoso has run" in text.warnings[0]
    assert "+" not in str(text)
    assert len(on_oxigraph(plain_store([data]), text)) == 3
