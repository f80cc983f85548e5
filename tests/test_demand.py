"""The chase on demand gives the rows of the whole chase, and derives only what they need."""

import re
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import note

import rps
from rps.chase.model import Model, NoRoom
from rps.integration import graphs, partial
from tests import generators, reference, worlds
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import TYPE, Tgd
from tests.support import rows, scratch, shown_on_failure, write
from tests.tallies import tallied, tally
from tests.test_long_lived import Project, outcome, random_question
from tests.test_operators import expectations, ours, systems
from tests.test_random import WORLDS
from tests.worlds import anonymous

ON_DEMAND = "chase on demand"


@contextmanager
def always_on_demand():
    """Treat small data as too large for a whole graph."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graphs, "affordable_graph", lambda *_, **__: None)
        patch.setattr(partial, "is_anchored", lambda _: True)
        yield


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "links", "canonical"])
def test_queries_with_every_operator(kind):
    def check(rng, counts):
        for system, oracle, _ in systems(rng, kind, counts):
            for query, expected in expectations(rng, kind, oracle, counts):
                with always_on_demand():
                    assert ours(system, query, canonical=kind == "canonical") == expected

    tally(check)


def test_canonical_answers_where_one_end_is_not_read(tmp_path):
    data, ontology = write(
        tmp_path,
        d_ttl=f"<a:x> <a:p> <a:y> . <a:y> <a:p> <a:z> ; {reference.SAME} <a:w> .",
        o_ttl="<a:p> a <http://www.w3.org/2002/07/owl#TransitiveProperty> .",
    )
    with rps.System([data], ontologies=[ontology]) as system, always_on_demand():
        result = system.query("SELECT DISTINCT ?a { ?a <a:p> ?b }", canonical=True)
        assert "one end" in result.plan
        assert rows(result) == [("<a:w>",), ("<a:x>",)]


def count_of(result):
    ((count,),) = result
    return count.value


def recursive_mapping(rng):
    """Return transitivity, a linear recursion, a renaming or an inverse."""
    p, q = rng.choice(ROLES), rng.choice(ROLES)
    first, second = rng.choice([(p, p), (p, p), (p, q), (q, p)])
    chain = (("t", "?x", first, "?y"), ("t", "?y", second, "?z"))
    body = rng.choice([chain, chain, (("t", "?x", q, "?z"),), (("t", "?z", q, "?x"),)])
    return Tgd(body, (("t", "?x", p, "?z"),), True)


def making_mapping(rng):
    """Return a mapping whose head another one's nodes are likely to satisfy."""
    p, q, r = (rng.choice(ROLES) for _ in range(3))
    chain = (("t", "?x", p, "?z"), ("t", "?z", rng.choice(ROLES), "?y"))
    body = rng.choice([(("t", "?x", p, "?y"),), (("t", "?y", p, "?x"),), chain])
    head = [("t", "?x", q, "?n"), ("t", "?n", r, "?y"), ("t", "?n", TYPE, rng.choice(CLASSES))]
    if r != q:  # the reference would fire a symmetric head once for (x, y) and (y, x) together
        head += [("t", "?y", r, "?m")]
    return Tgd(body, (head[0], *rng.sample(head[1:], rng.randint(0, 2))), True)


def tangled_world(rng, makers):
    world = worlds.World(generators.data(rng, 2, links=rng.choice([0, 0, 0.4])))
    world.peers[0] += [(thing, rng.choice(ROLES), rng.choice(THINGS)) for thing in THINGS]
    world.mappings = [rng.choice(makers)(rng) for _ in range(rng.randint(2, 4))]
    world.axioms = [generators.role_axiom(rng) for _ in range(rng.choice([0, 0, 1, 2]))]
    return world


def anchored_pattern(rng):
    """Return triple patterns that lead away from a constant, and the variables that they bind."""
    stops = [rng.choice(THINGS), *(f"?v{i}" for i in range(rng.randint(1, 3)))]
    ends = [pair[:: rng.choice([1, 1, -1])] for pair in pairwise(stops)]
    return [(s, rng.choice(ROLES), o) for s, o in ends], stops[1:]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["recursion", "made nodes", "both"])
@tallied
def test_point_queries_count_what_the_reference_chase_counts(kind, rng, counts):
    makers = {"recursion": [recursive_mapping], "made nodes": [making_mapping]}
    both = [recursive_mapping, making_mapping, generators.mapping]
    note(world := tangled_world(rng, makers.get(kind, both)))
    try:
        graph = {("t", *t) for t in reference.integrated(world.stored(), world.tgds())}
    except reference.TooBig:
        counts["skipped"] += 1
        return
    with scratch() as folder, world.system(folder) as system, always_on_demand():
        for _ in range(2):
            triples, names = anchored_pattern(rng)
            found = reference.matches([("t", *triple) for triple in triples], graph)
            where = " . ".join(map(" ".join, triples))
            note(where)
            result = system.query(f"SELECT (COUNT(*) AS ?n) {{ {where} }}")
            assert count_of(result) == len(found)
            counts["compared" if ON_DEMAND in result.plan else "skipped"] += 1
            # The other variables are not read, and the constant is not there to start from.
            kept, free = rng.choice(names), [("t", *triple) for triple in triples[1:]]
            if any(kept in atom for atom in free):
                where = " . ".join(" ".join(atom[1:]) for atom in free)
                note(f"{kept} {where}")
                result = system.query(f"SELECT DISTINCT {kept} {{ {where} }}")
                assert anonymous(rows(result)) == anonymous(reference.answers(free, [kept], graph))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["recursion", "made nodes"])
@tallied
def test_filtered_queries_count_what_the_reference_chase_counts(kind, rng, counts):
    note(
        world := tangled_world(
            rng, [recursive_mapping, making_mapping][: 1 + (kind != "recursion")]
        )
    )
    graph = {("t", *t) for t in reference.integrated(world.stored(), world.tgds())}
    with scratch() as folder, world.system(folder) as system, always_on_demand():
        for first, second in zip(ROLES, reversed(ROLES), strict=True):
            triples, thing = [("?x", first, "?y"), ("?x", second, "?z")], rng.choice(THINGS)
            found = reference.matches([("t", *triple) for triple in triples], graph)
            where = f"{' . '.join(map(' '.join, triples))} FILTER (STR(?y) != STR({thing}))"
            note(where)
            result = system.query(f"SELECT (COUNT(*) AS ?n) {{ {where} }}")
            assert count_of(result) == sum(
                row["?y"][0] in '<"' and row["?y"] != thing for row in found
            )
            counts["compared"] += 1


@pytest.mark.parametrize("kind", ["rl", "mixed", "rules"])
@tallied
def test_conjunctive_queries_under_axioms_and_rules(kind, rng, counts):
    def no_room(model, _):
        if model.room:
            raise NoRoom

    note(world := WORLDS[kind](rng))
    with scratch() as folder, world.system(folder) as system, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Model, "check_room", no_room)
        patch.setattr("rps.integration.reasoning.room_for", lambda *_: 1)
        with always_on_demand():
            result = system.query(world.dlgp() if kind == "rules" else world.sparql())
        world.check(rows(result), result.complete)
        counts["compared"] += 1


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["files", "endpoint"])
def test_every_plan_gives_the_whole_chase_under_negation(setting, request):
    host = request.getfixturevalue("oxigraphs")[0] if setting == "endpoint" else None

    def check(rng, counts):
        with scratch() as folder:
            project = Project(rng, folder, host)
            with project.system() as planned, project.system() as whole:
                for _ in range(4):
                    question = replace(random_question(rng), strategy="auto")
                    expected = outcome(whole, replace(question, strategy="chase"))
                    with always_on_demand(), shown_on_failure(f"{project}\n{question}"):
                        found = outcome(planned, question)
                        assert found.rows == expected.rows or not expected.complete
                    counts["compared" if expected.complete else "skipped"] += 1

    tally(check)


P = worlds.PREFIXES
STAFF = "".join(f":p{i} :worksAt :firm{i % 2} ; :badge {i} .\n" for i in range(3000))
CHAIN = "".join(f":e{i} :before :e{i + 1} .\n" for i in range(2000))
LIST = f":radio :playlist ({' '.join(f':song{i}' for i in range(2000))}) ."
COLLEAGUES = "CONSTRUCT { ?a :colleague ?b } WHERE { ?a :worksAt ?f . ?b :worksAt ?f }"
OTHERS = COLLEAGUES.replace("?f }", "?f FILTER (STR(?a) != STR(?b)) }")
MEETINGS = "CONSTRUCT { ?a :meets [ :with ?b ] } WHERE { ?a :worksAt ?f . ?b :worksAt ?f }"
LATER = "CONSTRUCT { ?x :later ?y } WHERE { ?x :before ?y }"
RIGHTWARD = f"{LATER} CONSTRUCT {{ ?x :later ?z }} WHERE {{ ?x :before ?y . ?y :later ?z }}"
CLOSING = f"{LATER} CONSTRUCT {{ ?x :later ?z }} WHERE {{ ?x :later ?y . ?y :later ?z }}"
BOTH_WAYS = f"{LATER} CONSTRUCT {{ ?x :before ?y }} WHERE {{ ?x :later ?y }}"
PLAYS = "CONSTRUCT { ?s :plays ?x } WHERE { ?s :playlist/rdf:rest*/rdf:first ?x }"
TRANSITIVE = ":before a owl:TransitiveProperty ; rdfs:domain :Event ."
INVERSE = f"{TRANSITIVE} :after a owl:TransitiveProperty ; owl:inverseOf :before ."


@pytest.mark.parametrize(
    ("data", "mappings", "axioms", "query", "size"),
    [
        (STAFF, COLLEAGUES, "", "SELECT * { :p1 :colleague ?b }", 1500),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague :p1 }", 1500),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague ?b ; :badge 7 }", 1500),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague ?b FILTER (?a IN (:p1, :p2)) }", 3000),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :badge 7 OPTIONAL { ?a :colleague ?b } }", 1500),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague ?b ; :badge ?n FILTER (?n < 2) }", 3000),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague ?b ; :badge ?n FILTER (?n < 0) }", 0),
        (STAFF, COLLEAGUES, "", "SELECT * { :p1 ?p ?o }", 1502),
        (STAFF, COLLEAGUES, "", "SELECT DISTINCT ?a { ?a :colleague ?b }", 3000),
        (STAFF, COLLEAGUES, "", "SELECT * { ?a :colleague ?b } LIMIT 10", 10),
        (STAFF, COLLEAGUES, ":colleague rdfs:domain :Social .", "SELECT * { ?a a :Social }", 3000),
        (f"{STAFF} :ann owl:sameAs :p1 .", COLLEAGUES, "", "SELECT * { :ann :colleague ?b }", 1501),
        (STAFF, OTHERS, "", "SELECT * { :p1 :colleague ?b }", 1499),
        (STAFF, MEETINGS, "", "SELECT ?b { :p1 :meets [ :with ?b ] }", 1500),
        (STAFF, COLLEAGUES, "", "?(B) :- :colleague(:p1, B).", 1500),
        (CHAIN, "", TRANSITIVE, "SELECT * { ?x a :Event }", 2000),
        (CHAIN, "", TRANSITIVE, "SELECT DISTINCT ?y { ?x :before ?y }", 2000),
        (CHAIN, "", INVERSE, "SELECT * { ?x a :Event }", 2000),
        (CHAIN, "", INVERSE, "SELECT * { :e1500 :after ?x . ?x a :Event }", 1500),
        (CHAIN, "", INVERSE, "SELECT * { :e0 :before ?x FILTER NOT EXISTS { ?x :before ?y } }", 1),
        (CHAIN, RIGHTWARD, "", "SELECT * { :e0 :later ?x }", 2000),
        (CHAIN, RIGHTWARD, "", "SELECT * { ?x :later :e2000 }", 2000),
        (CHAIN, CLOSING, ":later rdfs:subPropertyOf :far .", "SELECT * { :e0 :far ?x }", 2000),
        (CHAIN, BOTH_WAYS, TRANSITIVE, "SELECT * { :e0 :later ?x }", 2000),
        (LIST, PLAYS, "", "SELECT * { ?s :plays ?x }", 2000),
    ],
    ids=lambda value: value if str(value).startswith(("SELECT", "?(")) else "",
)
@pytest.mark.slow
def test_a_query_derives_few_of_millions_of_pairs(data, mappings, axioms, query, size, tmp_path):
    prefixes = f"{P}PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>\n"
    files = write(tmp_path, d_ttl=P + data, m_rq=prefixes + mappings, o_ttl=P + axioms)
    system = rps.System(files[:1], mappings=files[1:2] * bool(mappings), ontologies=files[2:])
    text = f"@prefix : <{worlds.EX}>\n{query}" if query[0] == "?" else query
    for _ in range(2):
        result = system.query(text)
        derived = re.findall(r"facts read, ([\d,]+) after", result.plan)
        assert len(result) == size
        assert all(int(facts.replace(",", "")) < 40_000 for facts in derived)


def test_the_whole_chase_is_given_up_where_a_join_is_large_only_halfway(tmp_path):
    people = "".join(f":p{i} :worksAt :firm ; :rank :r{i % 2} .\n" for i in range(2000))
    mapping = """CONSTRUCT { ?a :outranks ?s } WHERE {
        ?a :worksAt ?f . ?b :worksAt ?f . ?b :rank ?r . ?r :below ?s . ?s :name ?n }"""
    ranks = ":r0 :below :s1 . :s1 :name 1 ."
    others = "".join(f":x{i} :below :y{i} ; :name {i} ; :rank {i} .\n" for i in range(3000))
    data, mapping = write(tmp_path, d_ttl=P + people + ranks + others, m_rq=P + mapping)
    result = rps.System([data], mappings=[mapping]).query("SELECT * { :p1 :outranks ?s }")
    assert result.cells() == [[":s1"]] and ON_DEMAND in result.plan


def test_materialising_walks_a_list_from_its_head(tmp_path):
    rdf = "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>"
    data, mappings = write(tmp_path, d_ttl=P + LIST, m_rq=P + rdf + PLAYS)
    for store in (None, tmp_path / "store"):
        options, heard = rps.Options(store=store), []
        with rps.System([data], mappings=[mappings], options=options) as system:
            system.on_progress(heard.append)
            assert system.materialize(tmp_path / "out.nt").derived == 2000
        sizes = re.findall(r"([\d,]+) facts", " ".join(heard))
        assert max(int(size.replace(",", "")) for size in sizes) < 40_000


def test_a_node_is_made_though_a_node_asked_for_earlier_would_satisfy_its_head(tmp_path):
    """In the whole chase both mappings fire for :b in the first round."""
    mappings = """
        CONSTRUCT { ?x :visit [ :to ?y ] . ?y :host [ a :Host ] } WHERE { ?x :knows ?y }
        CONSTRUCT { ?y :host [] } WHERE { ?y a :Town }"""
    data, mappings = write(tmp_path, d_ttl=f"{P}:a :knows :b . :b a :Town .", m_rq=P + mappings)
    with always_on_demand():
        system = rps.System([data], mappings=[mappings])
        result = system.query("SELECT (COUNT(*) AS ?n) { :a :visit [ :to [ :host ?h ] ] }")
    assert ON_DEMAND in result.plan and count_of(result) == 2


def test_only_the_first_query_on_large_data_goes_without_a_whole_graph(tmp_path, monkeypatch):
    monkeypatch.setattr("rps.pipeline.solving.LARGE", 1000)
    data, mappings = write(tmp_path, d_ttl=P + CHAIN, m_rq=P + LATER)
    system = rps.System([data], mappings=[mappings])
    results = [system.query(f"SELECT * {{ :e{i} :later ?x }}") for i in range(3)]
    assert [result.cells() for result in results] == [[[f":e{i + 1}"]] for i in range(3)]
    assert [ON_DEMAND in result.plan for result in results] == [True, False, False]
    assert "earlier queries" in results[2].plan
