"""Every way to an answer, against the reference chase on random systems."""

from dataclasses import replace

import duckdb
import pyoxigraph
import pytest
from hypothesis import given, note, settings
from rdflib import Graph
from rdflib.compare import isomorphic

import rps
from tests import generators, reference, worlds
from tests.generators import randoms
from tests.support import on_oxigraph, on_rdflib, plain_store, rows, scratch
from tests.tallies import tallied, tally, unless_refused
from tests.worlds import World, anonymous

WORLDS = {
    "mappings": generators.mapping_world,
    "dl-lite": lambda rng: generators.ontology_world(rng, "dl-lite"),
    "linear-elh": lambda rng: generators.ontology_world(rng, "linear-elh"),
    "elhi": lambda rng: generators.ontology_world(rng, "elhi"),
    "rl": lambda rng: generators.ontology_world(rng, "rl"),
    "counting": lambda rng: generators.rich_world(rng, generators.counting_axiom),
    "merging": generators.merging_world,
    "chains": lambda rng: generators.rich_world(rng, generators.role_axiom),
    "mixed": generators.mixed_world,
    "linear-rules": lambda rng: generators.rule_world(rng, linear=True),
    "rules": generators.rule_world,
}
RDF_WORLDS = [kind for kind in WORLDS if "rules" not in kind]
MAY_STOP_EARLY = ("rl", "counting", "merging", "chains", "rules")


@pytest.mark.parametrize("kind", WORLDS)
@tallied
def test_query(kind, rng, counts):
    note(world := WORLDS[kind](rng))
    with scratch() as folder, world.system(folder) as system:
        result = system.query(world.dlgp() if "rules" in kind else world.sparql())
        assert result.complete or kind in MAY_STOP_EARLY
        world.check(rows(result), result.complete)
        counts["compared" if result.complete else "skipped"] += 1


@pytest.mark.parametrize("kind", RDF_WORLDS)
@tallied
def test_sparql_rewriting(kind, rng, counts):
    note(world := WORLDS[kind](rng))
    # With no peer to probe, an axiom that derives links nearly always has the rewriting refused.
    pure = rng.random() < {"mappings": 0, "mixed": 0, "counting": 0.1, "merging": 0}.get(kind, 0.5)
    with scratch() as folder, world.system(folder, [] if pure else None, max_time=10) as system:
        try:
            prune = rng.random() < 0.7 or kind == "merging"
            note(text := str(system.rewrite(world.sparql(), prune=prune)))
        except rps.NotRewritable as refusal:
            assert kind not in ("dl-lite", "linear-elh")
            assert kind != "elhi" or "axiom in" in str(refusal) or "raise --max" in str(refusal)
            counts["skipped"] += 1
            return
        files = sorted(folder.glob("peer*"))
        world.check(on_oxigraph(plain_store(files), text))
        if len(str(text)) < 2500:
            world.check(on_rdflib(files, text))
        if not pure:
            world.check(rows(system.query(world.sparql(), "rewrite")))
        counts["compared"] += 1


@pytest.mark.parametrize("kind", ["rl", "counting", "chains"])
@given(randoms)
def test_a_partial_rewriting_is_sound_and_warns_if_it_is_short(kind, rng):
    note(world := WORLDS[kind](rng))
    peers = rng.choice([[], None])
    with scratch() as folder, world.system(folder, peers, max_time=5, allow_partial=True) as system:
        note(text := system.rewrite(world.sparql()))
        world.check(on_oxigraph(plain_store(folder.glob("peer*")), text), text.complete)


@pytest.mark.parametrize("kind", ["elhi", "counting", "chains"])
@given(randoms)
def test_classify(kind, rng):
    """A class lies above another if the chase puts a lone member of that one in it."""
    table = [generators.correspondence(rng) for _ in range(rng.randrange(3))]
    note(world := replace(WORLDS[kind](rng), peers=[], correspondences=table))
    asked = "SELECT ?c {{ {} <http://www.w3.org/2000/01/rdf-schema#subClassOf> ?c }}"
    with scratch() as folder, world.system(folder, classify=True) as system:
        for name in generators.CLASSES:
            result = system.query(asked.format(name))
            above = {row for row in rows(result) if row[0] in generators.CLASSES} | {(name,)}
            member = ("<urn:member>", reference.TYPE)
            alone = replace(world, peers=[[(*member, name)]], atoms=(("t", *member, "?c"),))
            replace(alone, selected=("?c",)).check(above, result.complete)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "dl-lite", "mixed", "linear-rules", "rules"])
@tallied
def test_datalog_targets(kind, rng, counts):
    """Each text is run on the stored facts with no rules of the system."""
    world = WORLDS[kind](rng)
    if rng.random() < 0.5:  # three of the four targets refuse a system with links
        world.peers = [[t for t in peer if reference.SAME not in t] for peer in world.peers]
        world.mappings = [m for m in world.mappings if reference.SAME not in m.head[0]]
    note(world)
    query = world.dlgp() if "rules" in kind else world.sparql()
    with scratch() as folder, scratch() as other, world.system(folder, max_time=2) as system:
        plain = World(world.peers, world.facts).system(other)
        for target in ("ucq", "ndl", "datalog", "sql"):
            try:
                note(text := str(system.rewrite(query, target, prune=rng.random() < 0.5)))
            except rps.NotRewritable as refusal:
                assert kind not in ("dl-lite", "linear-rules") or (
                    target == "ucq" and "raise --max" in str(refusal)
                )
                counts["skipped"] += 1
                continue
            assert "aux:goal0" not in text or "\naux:goal0" in text
            world.check(
                on_duckdb(world, text)
                if target == "sql"
                else rows(plain.query(text))
                if "?(" in text
                else []
            )
            counts["compared"] += 1


def on_duckdb(world, text):
    with duckdb.connect() as database:
        tables = {"t": "triple(s TEXT, p TEXT, o TEXT)"}
        tables |= {
            f"<{worlds.EX}{n}>": f'"{worlds.EX}{n}"(c0 TEXT, c1 TEXT, c2 TEXT)' for n in "uv"
        }
        for name, table in tables.items():
            database.execute(f"CREATE TABLE {table}")
            for fact in (fact for fact in world.stored() if fact[0] == name):
                database.execute(f"INSERT INTO {table.partition('(')[0]} VALUES {fact[1:]!r}")
        found = database.execute(text).fetchall()
    return found if world.selected else [()] * found[0][0]


@pytest.mark.parametrize("kind", ["mappings", "elhi", "rl", "mixed"])
@given(randoms)
def test_materialize(kind, rng):
    note(world := WORLDS[kind](rng))
    with scratch() as folder, world.system(folder, max_depth=4) as system:
        summary = system.materialize(folder / "out.nt")
        store = pyoxigraph.Store()
        # Keeps the labels that tell nulls from blank nodes.
        store.extend(pyoxigraph.parse(path=folder / "out.nt"))
        exact = not any("may be missing" in warning for warning in summary.warnings)
        assert exact or kind == "rl"
        for role in generators.ROLES:
            triples = on_oxigraph(
                store, f"SELECT ?s ?o {{ ?s {role} ?o FILTER (isIRI(?s) && !isBlank(?o)) }}"
            )
            model = world.model(6)
            expected = {
                (f[1], f[3]) for f in model if f[2] == role and f[1][0] == "<" and f[3][0] in '<"'
            }
            assert set(triples) == expected if exact else set(triples) <= expected
        if summary.complete and not summary.not_rdf:
            found = {
                row
                for row in on_oxigraph(store, world.sparql())
                if not any(t.startswith("_:n") for t in row)
            }
            world.check(found)


@given(randoms)
def test_rule_order_makes_no_difference(rng):
    note(world := generators.mapping_world(rng))
    graphs = []
    for mappings in (world.mappings, world.mappings[::-1]):
        with scratch() as folder, replace(world, mappings=mappings).system(folder) as system:
            system.materialize(graph := Graph())
            graphs.append(graph)
    assert isomorphic(*graphs)


def test_canonical_gives_the_least_spelling():
    tally(compare_canonical_answers, settings())


def compare_canonical_answers(rng, counts):
    note(world := generators.mapping_world(rng))
    model = world.graph()
    same = [
        (f[1], f[3]) for f in model if f[2] == reference.SAME and f[1][0] != '"' and f[3][0] in "<_"
    ]
    expected = {
        tuple(min([term, *(other for one, other in same if one == term)]) for term in row)
        for row in reference.answers(world.atoms, world.selected, model)
    }
    with scratch() as folder, world.system(folder) as system:
        assert anonymous(rows(system.query(world.sparql(), canonical=True))) == anonymous(expected)
        with unless_refused(counts):
            assert anonymous(
                rows(system.query(world.sparql(), "rewrite", canonical=True))
            ) == anonymous(expected)


def test_property_paths():
    tally(compare_path_answers, settings())


def compare_path_answers(rng, counts):
    world = rng.choice([generators.mapping_world, WORLDS["dl-lite"]])(rng)
    tree = generators.path(rng)
    if isinstance(tree, str) or (
        world.axioms and ("!" in repr(tree) or reference.TYPE in repr(tree))
    ):
        tree = ("+", generators.ROLES[0])
    present = sorted({fact[1] for fact in world.stored() if fact[1][0] == "<"}) or ["?y"]
    start, end = rng.choice(
        [("?x", "?y"), (rng.choice(present), "?y"), ("?x", rng.choice(present)), ("?x", "?x")]
    )
    member = (
        rng.choice(generators.CLASSES)
        if start == "?x" and (world.axioms or rng.random() < 0.5)
        else None
    )
    names = sorted({term for term in (start, end) if term[0] == "?"})
    typed = f"?x a {member} ." if member else ""
    query = (
        f"SELECT DISTINCT {' '.join(names)} {{ {typed} {start} {generators.show_path(tree)}"
        f" {end} }}"
    )
    note(f"{world}\n{query}")
    model = world.graph(6)
    pairs = reference.path_pairs(tree, model)
    atoms = [("path", start, end), *([("t", "?x", reference.TYPE, member)] if member else [])]
    expected = anonymous(
        reference.answers(atoms, names, model | {("path", *pair) for pair in pairs})
    )
    with scratch() as folder, world.system(folder, max_time=5) as system:
        assert anonymous(rows(system.query(query))) == expected
        with unless_refused(counts):
            note(text := str(system.rewrite(query)))
            assert anonymous(set(on_oxigraph(plain_store(folder.glob("peer*")), text))) == expected
