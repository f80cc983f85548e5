"""Every step of a proof follows."""

import json
import re
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, note

import rps
from casestudy import endpoints
from tests import generators, reference, replay
from tests.support import CASES, rows, rps_command, scratch, write
from tests.tallies import tally
from tests.test_operators import expectations, systems
from tests.test_random import WORLDS
from tests.worlds import anonymous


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


def stored_triples(proof):
    leaves = (step for step in json.loads(proof.write("json"))["steps"] if step["kind"] == "stored")
    return "".join(f"{' '.join(step['triple'])} .\n" for step in leaves)


@pytest.mark.parametrize("kind", ["plain", "mappings"])
def test_the_triples_of_a_proof_give_the_chosen_row(kind):
    """Every row has a proof. Where more data can only add rows, that proof's triples are enough."""

    def check(rng, counts):
        for system, oracle, folder in systems(rng, kind, counts):
            for query, _ in expectations(rng, kind, oracle, counts):
                result = system.query(text := query.ours())
                for number in rng.sample(range(len(result)), min(2, len(result))):
                    row = rows(result)[number]
                    proof = system.explain(text, dict(zip(query.header, row, strict=True)))
                    note(f"{row}\n{proof}")
                    if proof.notes or re.search(r"LIMIT|NOT EXISTS|MINUS|\|\||BOUND|[*?] ", text):
                        continue
                    data = write(folder, leaves_nt=stored_triples(proof))
                    alone = rps.System(
                        [data], mappings=system.mappings, ontologies=system.ontologies
                    ).query(text)
                    assert anonymous([row])[0] in anonymous(rows(alone))
                    counts["replayed"] += 1

    assert tally(check)["replayed"]


FILMS = """PREFIX : <a:> :alien :name "Alien" ; :by :scott ; :year 1979 .
    :heat :name "Heat" ; :year 1995 .
    [] :name "Metropolis" ; :year 1927 . [] :name "Nosferatu" ; :year 1922 ."""


@pytest.mark.parametrize(
    "query",
    [
        "SELECT (STR(?n) AS ?title) { ?f :name ?n }",
        "SELECT ?t { ?f :name ?n BIND (UCASE(?n) AS ?t) }",
        "SELECT ?f { ?f :name ?n }",
        "SELECT ?t (COUNT(*) AS ?c) { ?f :name ?n } GROUP BY (LCASE(?n) AS ?t)",
        "SELECT ?y { { SELECT (?year + 1 AS ?y) { ?f :year ?year ; :name ?n } } }",
        "SELECT ?f { ?f :year ?y FILTER EXISTS { ?f :name ?n } }",
        "CONSTRUCT { :all :has ?n } { ?f :name ?n }",
        "CONSTRUCT { ?f :called ?n } { ?f :name ?n }",
    ],
)
def test_each_row_has_the_proof_of_its_own_film(query, tmp_path):
    system, query = rps.System([write(tmp_path, d_ttl=FILMS)]), f"PREFIX : <a:> {query}"
    proofs = [str(system.explain(query, row)) for row in system.query(query)]
    named = [re.findall(r':name "(\w+)"', proof) for proof in proofs]
    assert sorted(named) == [["Alien"], ["Heat"], ["Metropolis"], ["Nosferatu"]]


def test_an_empty_cell_is_unbound_and_a_maximum_rests_on_its_member(tmp_path):
    system = rps.System([write(tmp_path, d_ttl=FILMS)])
    optional = "SELECT ?by { ?f :year ?y OPTIONAL { ?f :by ?by } FILTER (?y > 1950) }"
    assert str(system.explain(optional, {"by": ""})).startswith(":heat :year")
    (step,) = system.explain("SELECT (MIN(?y) AS ?first) { ?f :year ?y }", {"first": "1922"}).steps
    assert "1922" in step.fact.args[2]
    (step,) = system.explain(
        "DESCRIBE :heat", {"subject": ":heat", "predicate": ":name", "object": '"Heat"'}
    ).steps
    assert step.fact.args[2] == '"Heat"'


def test_a_row_that_cannot_be_told_from_others_says_so(tmp_path):
    system, query = (
        rps.System([write(tmp_path, d_ttl=FILMS)]),
        "SELECT (UUID() AS ?id) { ?f :year ?y }",
    )
    assert "several rows fit" in system.explain(query, next(iter(system.query(query)))).warnings[0]


def test_rows_of_an_endpoint_have_proofs_after_integrate_and_by_service(oxigraphs, tmp_path):
    peer = oxigraphs[0].peer("far", [write(tmp_path, d_ttl=FILMS)])
    system, pattern = rps.System([peer]), "?f <a:name> ?n"
    called = f"SELECT ?n {{ SERVICE <{peer.endpoint}> {{ {pattern} }} }}"
    assert "[stored by SERVICE <http" in str(system.explain(called, {"n": '"Heat"'}))
    system.integrate()
    for name in ('"Heat"', '"Nosferatu"'):
        proof = str(system.explain(f"SELECT ?n {{ {pattern} }}", {"n": name}))
        assert f"{name}    [stored by far]" in proof


def test_a_row_of_a_peer_that_is_down_is_not_called_false():
    peer = rps.Peer("gone", endpoint=f"http://127.0.0.1:{endpoints.free_port()}/sparql", timeout=1)
    system = rps.System([peer], options=rps.Options(allow_partial=True))
    with pytest.raises(rps.RpsError, match=r"(?s)may have missed one.*'gone'"):
        system.explain("<a:s> <a:p> <a:o>")


@pytest.mark.parametrize("store", ["", 'store = "st"'])
@pytest.mark.parametrize("setting", ["", "keep_cells = false", "skolemize = true"])
def test_a_converted_value_names_its_transform_peer_file_and_row(setting, store, tmp_path):
    query = """PREFIX col: <urn:rps:column:> PREFIX : <a:>
        CONSTRUCT { ?item :count ?n }
        { [] col:id ?id ; col:n ?n BIND (IRI(CONCAT("a:", ?id)) AS ?item) }
        CONSTRUCT { ?item :known true } { ?item :count ?n }"""
    toml = f'{store}\n[peers.shop]\ntables = ["sales.csv"]\ntransforms = ["sales.rq"]\n{setting}'
    file, *_ = write(tmp_path, rps_toml=toml, sales_csv="id,n\nx,7\ny,7\n", sales_rq=query)
    known, count, *cells = rps.System.load(file).explain(":y :known true").steps
    assert known.source.endswith("sales.rq:4, of peer shop")
    assert count.source.endswith("sales.rq:2, of peer shop")
    assert {cell.source for cell in cells} == {f"shop ({tmp_path / 'sales.csv'}, row 2)"}


@pytest.mark.parametrize(
    ("query", "cells", "triples"),
    [
        (
            "SELECT * { VALUES ?f {:heat} FILTER (EXISTS {?f :by ?b} || EXISTS {?f :name ?n}) }",
            {},
            [':heat :name "Heat"'],
        ),
        ("SELECT ?b { BIND (EXISTS { :alien :by ?who } AS ?b) }", {}, [":alien :by :scott"]),
        ("SELECT ?b { BIND (NOT EXISTS { :alien :by [] } AS ?b) }", {}, [":alien :by :scott"]),
        (
            "SELECT * { VALUES ?f {:heat} OPTIONAL { FILTER EXISTS {?f :name ?n} } }",
            {},
            [':heat :name "Heat"'],
        ),
        (
            "ASK { VALUES ?f {:heat} FILTER (true || EXISTS { {?f :by ?b} UNION {?g :no 1} }) }",
            {},
            [],
        ),
        ("SELECT ?f { ?f :name ?n } ORDER BY ?n OFFSET 1 LIMIT 1", {}, [':heat :name "Heat"']),
        ("DESCRIBE :scott :heat", {"predicate": ":name"}, [':heat :name "Heat"']),
        (
            "CONSTRUCT { ?f :called ?n } { ?f :name ?n }",
            {"subject": ":heat"},
            [':heat :name "Heat"'],
        ),
    ],
)
def test_a_proof_has_just_the_triples_behind_the_row(query, cells, triples, tmp_path):
    proof = rps.System([write(tmp_path, d_ttl=FILMS)]).explain(query, cells)
    assert [proof.show(step.fact) for step in proof.steps] == triples


def test_a_triple_that_is_not_described_has_no_proof(tmp_path):
    system = rps.System([write(tmp_path, d_ttl=FILMS)])
    assert ":heat" in str(system.explain("DESCRIBE :heat"))
    with pytest.raises(rps.RpsError, match="no such triple"):
        system.explain(
            "DESCRIBE :heat", {"subject": ":alien", "predicate": ":by", "object": ":scott"}
        )


def test_a_proof_states_nothing_that_a_service_may_not_have_matched(oxigraphs, tmp_path):
    peer = oxigraphs[0].peer("far", [write(tmp_path, d_ttl=FILMS)])
    body = "?f <a:name> ?n OPTIONAL { ?f <a:by> ?by } FILTER NOT EXISTS { ?f <a:banned> true }"
    query = f"SELECT ?n {{ SERVICE <{peer.endpoint}> {{ {body} }} }}"
    proof = rps.System([peer]).explain(query, {"n": '"Heat"'})
    assert [step.fact.args for step in proof.steps] == [("<a:heat>", "<a:name>", '"Heat"')]
    assert "must match" in proof.notes[0]


def test_a_blank_node_of_a_file_has_a_proof_beside_a_live_database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.execute("CREATE TABLE item (id INTEGER PRIMARY KEY)")
    shop = rps.Peer("shop", database=f"sqlite:///{tmp_path}/shop.db")
    system = rps.System([shop, write(tmp_path, d_ttl=FILMS)])
    query = 'SELECT ?f { ?f :name "Nosferatu" }'
    label = system.query(query).write("tsv").split()[1]
    assert "Nosferatu" in str(system.explain(query, {"f": label}))
    assert "1922" in str(system.explain("SELECT ?f { ?f :year [] }", {"f": label}))
    with pytest.raises(rps.RpsError, match="label may change"):
        system.explain(query, {"f": "_:f9_9"})
    with pytest.raises(rps.InputError, match="in quotes"):
        system.explain(query, {"f": "Heat"})


CITIES = "id,city\n1,Oslo\n2,Rome\n3,Oslo\n"


@pytest.mark.parametrize(
    ("template", "binds"),
    [
        ("?who :address [ :city ?c ]", ""),
        ("?who :home [ :address [ :city ?c ; :zip ?never ] ]", ""),
        ("?who :work [ :city ?id ] ; :address [ :city ?c ]", ""),
        ("?who :address [ :city ?c ; :tag ?c, ?id ]", ""),
        ("?who :address ?a . ?a :city ?c", "BIND (BNODE() AS ?a)"),
        ("?who :address ?a . ?a :city ?c ; :on ?t", "BIND (UUID() AS ?a) BIND (NOW() AS ?t)"),
    ],
)
def test_a_node_that_a_transform_made_is_traced_to_its_own_row(template, binds, tmp_path):
    where = f"[] col:id ?id ; col:city ?c BIND (IRI(CONCAT('a:', ?id)) AS ?who) {binds}"
    text = f"PREFIX col: <urn:rps:column:> PREFIX : <a:> CONSTRUCT {{ {template} }} {{ {where} }}"
    table, transform = write(tmp_path, people_csv=CITIES, people_rq=text)
    system = rps.System([rps.Peer("people", tables=[table], transforms=[transform])])
    owners = system.query("SELECT ?a ?who { ?who :home?/:address ?a FILTER isIRI(?who) }")
    assert len(owners) == 3
    for node, who in owners:
        proof = system.explain("SELECT ?a { ?a :city ?c }", {"a": node})
        assert set(re.findall(r"row (\d)", str(proof))) == {who[-1]}
        assert not proof.warnings


@pytest.mark.parametrize("home", ["[] a :Home ; :city ?c", "[] :city ?c"])
def test_a_node_is_traced_to_the_transform_that_made_it(home, tmp_path):
    text = f"""PREFIX col: <urn:rps:column:> PREFIX : <a:>
        CONSTRUCT {{ {home} }} {{ [] col:home ?c }}
        CONSTRUCT {{ [] a :Work ; :city ?c }} {{ [] col:work ?c }}"""
    table, transform = write(tmp_path, t_csv="home,work\nOslo,Rome\nBern,Oslo\n", t_rq=text)
    system = rps.System([rps.Peer("people", tables=[table], transforms=[transform])])
    proof = str(system.explain('[] a :Work ; :city "Oslo"'))
    assert set(re.findall(r"t\.rq:\d|row \d", proof)) == {"t.rq:3", "row 2"}


def test_a_blank_node_of_a_live_database_has_its_own_proof(tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database, database:
        database.execute("CREATE TABLE item (id TEXT PRIMARY KEY, n INTEGER)")
        database.execute("INSERT INTO item VALUES ('jam', 1), ('tëa', 2)")
    mapping = """PREFIX rr: <http://www.w3.org/ns/r2rml#>
        <a:map> rr:logicalTable [ rr:tableName "item" ] ;
        rr:subjectMap [ rr:template "no.{id}" ; rr:termType rr:BlankNode ] ;
        rr:predicateObjectMap [ rr:predicate <a:n> ; rr:objectMap [ rr:column "n" ] ] ."""
    files = [write(tmp_path, shop_ttl=mapping)]
    system = rps.System([rps.Peer("shop", database=f"sqlite:///{tmp_path}/shop.db", rml=files)])
    query = "SELECT ?s { ?s <a:n> ?n } ORDER BY ?n"
    result = system.query(query)
    assert "SELECT" in result.plan
    proofs = [system.explain(query, row) for row in result]
    assert [proof.steps[0].fact.args[2][1] for proof in proofs] == ["1", "2"]
    assert not any(proof.warnings for proof in proofs)


def test_nodes_that_cannot_be_told_apart_get_a_warning(tmp_path):
    text = "CONSTRUCT { [] <a:city> ?c } { [] <urn:rps:column:city> ?c }"
    table, transform = write(tmp_path, people_csv=CITIES, people_rq=text)
    system = rps.System([rps.Peer("people", tables=[table], transforms=[transform])])
    for query in ("SELECT * { ?a <a:city> ?c }", text):
        warned = [
            (str(r[-1]), bool(system.explain(query, r).warnings)) for r in system.query(query)
        ]
        assert sorted(warned) == [("Oslo", True), ("Oslo", True), ("Rome", False)]


def test_a_label_from_a_result_means_that_node_in_a_triple(tmp_path):
    system = rps.System([write(tmp_path, d_ttl=FILMS)])
    label = system.query('SELECT ?f { ?f :name "Nosferatu" }').write("tsv").split()[1]
    assert "1922" in str(system.explain(f"{label} :year ?y"))
    assert "1927" in str(system.explain("_:film :year 1927"))
    with pytest.raises(rps.RpsError, match="no row has these values"):
        system.explain(f"{label} :year 1927")


def test_a_row_with_the_uuid_of_another_load_is_not_called_false(tmp_path):
    text = "CONSTRUCT { ?new <a:id> ?id } { [] <urn:rps:column:id> ?id BIND (UUID() AS ?new) }"
    table, transform = write(tmp_path, people_csv=CITIES, people_rq=text)
    peers, query = (
        [rps.Peer("p", tables=[table], transforms=[transform])],
        "SELECT * { ?s <a:id> ?o }",
    )
    row = next(iter(rps.System(peers).query(query)))
    with pytest.raises(rps.RpsError, match="by its other cells"):
        rps.System(peers).explain(query, row)
