"""A store that is updated in place holds what a fresh materialisation gives."""

from contextlib import suppress

import pyoxigraph as ox
import pytest
from hypothesis import note

import rps
from rps.engine.duck import DuckDB
from tests import generators, queries, reference, typed_worlds
from tests.reference import SAME
from tests.support import rows, scratch, write
from tests.test_mappings import rich_world
from tests.test_operators import Oracle, Skip, ours, tally
from tests.test_random import WORLDS
from tests.worlds import anonymous

P = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
EVERYTHING = "SELECT * { ?s ?p ?o }"


def canonical(file):
    graph = ox.Dataset(ox.parse(path=file))
    graph.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, graph))


def advanced(system):
    """Why the store was built anew, or "updated"."""
    system.on_progress((said := []).append)
    system.read_files()
    reasons = [text.partition(": ")[2] for text in said if text.startswith("building the store")]
    return reasons[0] if reasons else "updated" if "updating the store" in said else "other"


def assert_as_fresh(kept, plain, folder):
    ours, theirs = (system.query(EVERYTHING) for system in (kept, plain))
    assert anonymous(rows(ours)) == anonymous(rows(theirs))
    assert ours.notes == theirs.notes
    assert ours.complete <= theirs.complete
    count = "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p"
    assert sorted(rows(kept.query(count))) == sorted(rows(plain.query(count)))
    files = [folder / "kept.nt", folder / "plain.nt"]
    summaries = [s.materialize(file) for s, file in zip((kept, plain), files, strict=True)]
    assert summaries[0] == summaries[1]
    assert canonical(files[0]) == canonical(files[1])


def change(rng, world, pool):
    """Some triples go, and some of the pool come."""
    for own, more in zip(world.peers, pool, strict=True):
        for _ in range(min(len(own), rng.choice([0, 0, 1, 1, 3]))):
            own.remove(rng.choice(own))
        own += rng.sample(more, min(len(more), rng.choice([0, 1, 1, 3])))


KINDS = {
    "mappings": ["mappings", "links"],
    "views": ["views"],
    "axioms": ["mixed", "rl", "counting", "chains"],
}


@pytest.mark.slow
@pytest.mark.parametrize("group", KINDS)
def test_random_changes(group):
    def check(rng, counts):
        kind = rng.choice(KINDS[group])
        rich = []
        if kind == "views":
            world, rich = rich_world(rng, rng.choice(["mappings", "links"]))
        else:
            world = typed_worlds.world(rng, kind) if kind == "links" else WORLDS[kind](rng)
        links = [(rng.choice(generators.THINGS), SAME, thing) for thing in generators.THINGS[:2]]
        others = generators.data(rng, len(world.peers))
        pool = [[*own, *more, *links] for own, more in zip(world.peers, others, strict=True)]
        with scratch() as folder:

            def system(**options):
                base = world.system(folder)
                extra = [write(folder, rich_rq="\n".join(map(str, rich)))] * bool(rich)
                given = {"mappings": [*base.mappings, *extra], "ontologies": base.ontologies}
                return rps.System(base.peers, **given, options=rps.Options(max_depth=3, **options))

            system(store=folder / "kept").read_files()
            for step in range(2):
                change(rng, world, pool)
                if world.mappings and step == 1 and rng.random() < 0.2:
                    world.mappings.pop()
                note(world)
                with system(store=folder / "kept") as kept, system() as plain:
                    how = advanced(kept)
                    assert_as_fresh(kept, plain, folder)
                    if not rich and kind != "links":
                        result = kept.query(world.sparql())
                        world.check(rows(result), result.complete)
                counts.update([how, "compared" if how == "updated" else "skipped"])

    tally(check)


@pytest.mark.slow
def test_random_changes_while_one_system_stays_open():
    """Its database stays open too, with whatever the queries and updates before have left there."""

    def check(rng, counts):
        world = WORLDS[rng.choice(["mappings", "mixed"])](rng)
        pool = generators.data(rng, len(world.peers), links=0.3)
        with scratch() as folder, world.system(folder, max_depth=3, store=folder / "kept") as kept:
            plain = world.system(folder, max_depth=3)
            for _ in range(3):
                for task in (kept.read_files, kept.check, lambda: kept.query(world.sparql())):
                    if rng.random() < 0.6:
                        task()
                change(rng, world, pool)
                note(world)
                for name, text in world.files().items():
                    if name.startswith("peer"):
                        (folder / name).write_text(text)
                counts["compared" if advanced(kept) == "updated" else "skipped"] += 1
                result = kept.query(world.sparql())
                world.check(rows(result), result.complete)
            assert_as_fresh(kept, plain, folder)

    tally(check)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "links"])
def test_random_queries_on_terms_that_came_later(kind):
    def check(rng, counts):
        world = typed_worlds.world(rng, kind)
        whole = world.peers
        world.peers = [rng.sample(own, len(own) // 2) for own in whole]
        with scratch() as folder:
            world.system(folder, store=folder / "kept").read_files()
            world.peers = [rng.sample(own, len(own) * 7 // 8) for own in whole]
            note(world)
            with world.system(folder, store=folder / "kept") as system, suppress(reference.TooBig):
                oracle, how = Oracle(world, folder), advanced(system)
                for _ in range(4):
                    note((query := queries.Generator(rng, kind == "links").query()).ours())
                    with suppress(Skip):
                        expected = oracle.rows(query)
                        assert ours(system, query) == expected
                        counts["compared" if how == "updated" else "skipped"] += 1

    tally(check)


MAKING = "CONSTRUCT { ?f :role [ :by ?a ] } WHERE { ?f :actor ?a }"
TRANSITIVE = (
    "CONSTRUCT { ?x :p ?z } WHERE { ?x :p ?y . ?y :p ?z } CONSTRUCT { ?x :q ?y } WHERE { ?x :p ?y }"
)
NEGATING = "CONSTRUCT { ?x a :Lone } WHERE { ?x :p ?y FILTER NOT EXISTS { ?y :q ?z } }"
KEY = "CONSTRUCT { ?x owl:sameAs ?y } WHERE { ?x :mail ?m . ?y :mail ?m }"
# The mappings, and what the file states at each step.
STORIES = {
    "a head comes to hold": (MAKING, ":f :actor :a .", ":f :actor :a ; :role [ :by :a ] ."),
    "a link joins two firings": (
        MAKING,
        ":f :actor :a, :b .",
        ":f :actor :a, :b . :a owl:sameAs :b .",
    ),
    "nodes feed nodes": (
        MAKING + " CONSTRUCT { ?a :in [ :of ?f ] } WHERE { ?f :role/:by ?a }",
        ":f :actor :a . :g :actor :c .",
        ":f :actor :b ; :role :r . :r :by :b . :g :actor :c . :c :in [ :of :g ] .",
    ),
    "a chain is cut": (
        TRANSITIVE,
        ":a :p :b . :b :p :c . :c :p :d, :a . :a :p :d .",
        ":a :p :b . :c :p :d, :a . :a :p :d .",
    ),
    "a negation flips": (
        NEGATING,
        ":a :p :b . :c :p :d . :d :q 1 .",
        ":a :p :b . :c :p :d . :b :q 1 .",
    ),
    "a blank node comes to be held back": (MAKING, ":f :actor :a .", ":f :actor :a, [] ."),
    "one still is, after an addition": (MAKING, ":f :actor [] .", ":f :actor [], :a ."),
    "a link names a blank node, which then climbs a hierarchy": (
        " ".join(f"CONSTRUCT {{ ?x a :{b} }} WHERE {{ ?x a :{a} }}" for a, b in ("AB", "BC", "CB")),
        "_:u a :A . :y a :C ; :p _:u .",
        "_:u a :A ; owl:sameAs :x . :y a :A ; :p _:u .",
    ),
    "a fact that went comes back through a made node": (
        MAKING + " CONSTRUCT { ?a :in ?f } WHERE { ?f :role/:by ?a }",
        ":f :actor :a . :a :in :f .",
        ":f :actor :a .",
    ),
    "a derived group splits": (
        KEY,
        ":a :mail 1 ; :p :x . :b :mail 1, 2 . :c :mail 2 ; :p :y .",
        ":a :mail 1 ; :p :x . :b :mail 2 . :c :mail 2 ; :p :y .",
    ),
}


@pytest.mark.parametrize("name", STORIES)
def test_a_change_and_its_undoing_need_no_build(name, tmp_path):
    mappings, before, after = STORIES[name]
    data, mappings = write(tmp_path, d_ttl=P + before, m_rq=P + mappings)
    options = rps.Options(store=tmp_path / "kept")
    with (
        rps.System([data], mappings=[mappings], options=options) as kept,
        rps.System([data], mappings=[mappings]) as plain,
    ):
        kept.read_files()
        for text in (after, before):
            data.write_text(P + text)
            assert advanced(kept) == "updated"
            assert_as_fresh(kept, plain, tmp_path)


def test_files_come_and_go_under_a_pattern_while_it_runs(tmp_path):
    first, _ = write(tmp_path, b_trig=P + ":g { :f :actor [] , :b }", m_rq=P + MAKING)
    given = {"peers": [tmp_path / "*.trig"], "mappings": [tmp_path / "m.rq"]}
    kept, plain = (
        rps.System(**given, options=rps.Options(store=s)) for s in (tmp_path / "k", None)
    )
    in_graphs = "SELECT * { GRAPH ?g { ?s ?p ?o } }"
    kept.read_files()
    for step in (lambda: write(tmp_path, a_trig=P + ":h { :f :actor [], :a }"), first.unlink):
        step()
        assert advanced(kept) == "updated"
        assert_as_fresh(kept, plain, tmp_path)
        assert anonymous(rows(kept.query(in_graphs))) == anonymous(rows(plain.query(in_graphs)))
    assert len(kept.query(in_graphs)) == 2


def test_a_table_under_a_transform_is_updated(tmp_path):
    convert = "CONSTRUCT { :f :actor ?n } WHERE { ?row <urn:rps:column:name> ?n }"
    table, transform, mappings = write(
        tmp_path, t_csv="name\nAnn\n", t_rq=P + convert, m_rq=P + MAKING
    )
    given = {"peers": [rps.Peer("t", tables=table, transforms=transform)], "mappings": [mappings]}
    kept, plain = (
        rps.System(**given, options=rps.Options(store=s)) for s in (tmp_path / "k", None)
    )
    kept.read_files()
    table.write_text("name\nBo\nCy\n")
    assert advanced(kept) == "updated"
    assert_as_fresh(kept, plain, tmp_path)


def test_a_large_change_is_built_anew_and_a_bad_one_changes_nothing(tmp_path):
    data = write(tmp_path, d_nt="<a:a> <a:p> <a:b> .\n")
    with rps.System([data], options=rps.Options(store=tmp_path / "kept")) as system:
        system.read_files()
        before = sorted((tmp_path / "kept").iterdir())
        data.write_text("<a:a> <a:p>\n")
        with pytest.raises(rps.InputError, match=r"d\.nt:"):
            system.read_files()
        assert sorted((tmp_path / "kept").iterdir()) == before
        data.write_text("".join(f"<a:a> <a:p> <a:{i}> .\n" for i in range(25_000)))
        assert advanced(system) == "much has changed"
        assert len(system.query(EVERYTHING)) == 25_000


def test_terms_that_came_later_sort_in_their_place(tmp_path):
    axioms = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> :n rdfs:subPropertyOf :v ."
    data, ontology = write(tmp_path, d_ttl=P + ':m :n 5, "m" .', o_ttl=P + axioms)
    options = rps.Options(store=tmp_path / "kept")
    with rps.System([data], ontologies=[ontology], options=options) as system:
        system.read_files()
        data.write_text(P + ':m :n 5, "m" . :a :n 2, 10, "a", :z, [] .')
        assert advanced(system) == "updated"
        found = system.query("SELECT ?v { [] :v ?v FILTER (!isBlank(?v)) } ORDER BY ?v")
        assert [str(v) for (v,) in found] == ["a:z", "2", "5", "10", "a", "m"]
        least = system.query("SELECT (MIN(?v) AS ?m) { [] :v ?v FILTER isNumeric(?v) }")
        assert [m.value for (m,) in least] == [2]


@pytest.mark.parametrize("at_first", [True, False])
def test_two_terms_with_one_hash_stay_two(at_first, tmp_path, monkeypatch):
    usual = DuckDB.hash

    def weak(engine, text):
        return usual(engine, text if engine.salt else f"replace({text}, 'twin2', 'twin1')")

    monkeypatch.setattr(DuckDB, "hash", weak)
    one, two = "<a:s> <a:p> <a:twin1> .\n", "<a:t> <a:p> <a:twin2> .\n"
    files = write(tmp_path, a_nt=one, b_nt=two * at_first)
    with rps.System(files, options=rps.Options(store=tmp_path / "kept")) as system:
        system.read_files()
        files[1].write_text(two)
        found = rows(system.query("SELECT ?s ?o { ?s ?p ?o }"))
    assert found == [("<a:s>", "<a:twin1>"), ("<a:t>", "<a:twin2>")]
