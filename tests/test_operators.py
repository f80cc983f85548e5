"""Random queries, compared as bags with Oxigraph on the reference chase."""

import re
from contextlib import contextmanager
from itertools import islice

import pyoxigraph as ox
import pytest
from hypothesis import note

import rps
from rps.evaluation import ordering, sorting, workspace
from rps.pipeline import solving
from tests import queries, reference, typed_worlds, worlds
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.tallies import tally, unless_refused
from tests.test_random import WORLDS
from tests.worlds import anonymous

QUERIES = 6  # for each system, so that later ones meet the graph that earlier ones left
MOST_ROWS = 3000
GRAPHS = [f"{worlds.EX}g{i}" for i in range(2)]


class Skip(Exception):
    pass


class Oracle:
    def __init__(self, world, folder, canonical=False):
        stored = world.stored()
        if world.axioms:
            parsed = ox.parse(path=folder / "ontology.ttl")
            stored |= {("t", *map(str, quad.triple)) for quad in parsed}
        triples = reference.integrated(stored, world.tgds())
        self.least = reference.least_spellings({("t", *triple) for triple in triples})
        self.canonical = canonical
        lines = self.spelled("".join(f"{' '.join(triple)} .\n" for triple in triples))
        self.store = ox.Store()
        self.store.extend(ox.parse(lines.replace("~m", "_:made"), ox.RdfFormat.N_TRIPLES))

    def spelled(self, text):
        if not self.canonical:
            return text
        text = re.sub(r"(?<![\w\"]):(\w+)", rf"<{worlds.EX}\1>", text)
        return re.sub(r"<[^<> ]*>|_:\w+", lambda match: self.least.get(match[0], match[0]), text)

    def solutions(self, text):
        def least(term):
            return ox.Literal(self.least.get(str(term), str(term)) == str(term))

        functions = {ox.NamedNode(worlds.EX + "least"): least}
        return self.store.query(self.spelled(text), custom_functions=functions)

    def rows(self, query, made_nodes=False):
        found = []
        for row in self.solutions(query.plain()):
            found.append(tuple("" if term is None else str(term) for term in row))
            if len(found) > MOST_ROWS:
                raise Skip
        found = found if made_nodes else without_made_nodes(found, query)
        found = list(dict.fromkeys(found)) if query.distinct else found
        if query.limit:
            length, start = map(int, query.limit.split()[1::2])
            return found[start : start + length]
        return anonymous(found)


class GraphsOracle(Oracle):
    """For quads, of which `default` names the graphs to merge; with none, all are."""

    def __init__(self, quads, default):
        self.least, self.canonical, self.store = {}, False, ox.Store()
        for quad in ox.parse(quads, ox.RdfFormat.N_QUADS):
            if name := getattr(quad.graph_name, "value", None):
                self.store.add(quad)
            if not default or name in default:
                self.store.add(ox.Quad(*quad.triple))


def without_made_nodes(found, query):
    def made(row):
        return {
            name for name, term in zip(query.header, row, strict=True) if term.startswith("_:made")
        }

    kept = [
        (tuple("" if t.startswith("_:made") else t for t in row), bool(made(row)))
        for row in found
        if made(row) <= query.optional
    ]

    def is_said_by(row, other):
        return all(cell in ("", own) for cell, own in zip(row, other, strict=True))

    result = []
    for i, (row, emptied) in enumerate(kept):
        others = (
            [o for j, (o, too) in enumerate(kept) if o != row or not too or j < i]
            if emptied
            else []
        )
        result += [row] * (not any(is_said_by(row, other) for other in others))
    return result


def ours(system, query, **flags):
    result = system.query(query.ours(), **flags)
    assert result.complete
    return rows(result) if query.limit else anonymous(rows(result))


@contextmanager
def unoptimised():
    """No pass, no lookup; and the steps that only large data gets."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "OPTIMISATIONS", ())
        patch.setattr(workspace, "FEW", 0)
        patch.setattr(ordering, "_WORTH_REDUCING", 0)
        patch.setattr(sorting, "_WORTH_CUTTING", 0)
        yield


def systems(rng, kind, counts, **options):
    """Yields a system and its oracle, unless the reference chase grows too large."""
    world = typed_worlds.world(rng, kind.replace("canonical", "links"))
    canonical = kind == "canonical"
    note(world)
    with scratch() as folder, world.system(folder, **options) as system:
        try:
            oracle = Oracle(world, folder, canonical)
        except reference.TooBig:
            counts["skipped"] += QUERIES
            return
        yield system, oracle, folder


def expectations(rng, kind, oracle, counts, **how):
    for _ in range(QUERIES):
        query = queries.Generator(rng, links=kind == "links", graphs=kind == "graphs").query()
        note(query.ours())
        try:
            expected = oracle.rows(query, **how)
        except Skip:
            counts["skipped"] += 1
            continue
        counts.update(compared=1, with_rows=bool(expected))
        yield query, expected


@pytest.mark.parametrize("kind", ["plain", "mappings", "links", "canonical"])
def test_bags(kind):
    def check(rng, counts):
        for system, oracle, _ in systems(rng, kind, counts):
            for query, expected in expectations(rng, kind, oracle, counts):
                assert ours(system, query, canonical=kind == "canonical") == expected
                if rng.random() < 0.5:
                    with unoptimised():
                        assert ours(system, query, canonical=kind == "canonical") == expected

    counts = tally(check)
    assert counts["with_rows"] > counts["compared"] / 3


def test_named_graphs():
    def check(rng, counts):
        (triples,) = typed_worlds.world(rng, "plain").peers
        names = ["", *(f"<{graph}>" for graph in GRAPHS)]
        # Each thing is a node of each graph, which Oxigraph's empty path needs.
        copies = [names if t[1] == reference.TYPE else rng.choices(names, k=2) for t in triples]
        pairs = zip(triples, copies, strict=True)
        note(quads := "".join(f"{' '.join(t)} {name} .\n" for t, own in pairs for name in own))
        default = rng.choice([[], [], GRAPHS[:1], GRAPHS])
        dataset = {"default_graphs": default, "named_graphs": GRAPHS} if default else {}
        note(dataset)
        with scratch() as folder, rps.System([write(folder, data_nq=quads)]) as system:
            for query, expected in expectations(
                rng, "graphs", GraphsOracle(quads, default), counts
            ):
                assert ours(system, query, **dataset) == expected

    tally(check)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "links"])
def test_bags_over_endpoints(kind, oxigraphs):
    def check(rng, counts):
        world = typed_worlds.world(rng, kind, peers=2)
        note(world)
        with scratch() as folder:
            pairs = zip(oxigraphs, world.system(folder).peers, strict=True)
            peers = [host.peer(peer.name, peer.files) for host, peer in pairs]
            try:
                oracle = Oracle(world, folder)
            except reference.TooBig:
                counts["skipped"] += QUERIES
                return
            with world.system(folder, peers) as system:
                for query, expected in islice(expectations(rng, kind, oracle, counts), 5):
                    assert ours(system, query) == expected

    tally(check)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "mappings", "links"])
def test_rewritings_give_the_same_rows_on_a_plain_store(kind):
    def check(rng, counts):
        for system, oracle, folder in systems(rng, kind, counts, max_time=5):
            store = plain_store([*folder.glob("peer*"), *folder.glob("onto*")])
            for query, expected in expectations(rng, kind, oracle, counts):
                try:
                    note(text := str(system.rewrite(query.ours())))
                except rps.NotRewritable:
                    assert kind != "plain"
                    counts.update(compared=-1, skipped=1)
                    continue
                if len(text) < 6000 and "|" not in query.text.replace("||", ""):
                    assert set(anonymous(on_oxigraph(store, text))) == set(expected)
                if rng.random() < 0.3 and "as it is now" not in text:
                    assert ours(system, query, strategy="rewrite") == expected

    tally(check)


@pytest.mark.parametrize("kind", ["dl-lite", "elhi", "mixed"])
def test_an_unnamed_element_adds_one_solution(kind):
    def check(rng, counts):
        world = WORLDS[kind](rng)
        world.peers = [[t for t in peer if t[1] != reference.SAME] for peer in world.peers]
        world.mappings = [
            m
            for m in world.mappings
            if {*reference.variables(m.head)} <= {*reference.variables(m.body)}
        ]
        query = world.sparql().replace("DISTINCT ", "").replace("ASK", "SELECT (COUNT(*) AS ?n)")
        note(f"{world}{query}")
        try:
            facts = {
                fact
                for fact in reference.chase(world.stored(), world.tgds(), 6)
                if fact[1][0] != '"'
            }
            expected = reference.partial_answers(world.atoms, world.selected, facts)
        except reference.TooBig:
            counts["skipped"] += 1
            return
        expected = (
            anonymous(expected)
            if world.selected
            else [tuple(typed_worlds.typed("integer", len(expected)))]
        )
        with scratch() as folder, world.system(folder, max_time=5) as system:
            assert anonymous(rows(system.query(query))) == expected
            with unless_refused(counts):
                assert anonymous(rows(system.query(query, "rewrite"))) == expected

    tally(check)
