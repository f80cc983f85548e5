"""Random mappings with every operator, against Oxigraph's CONSTRUCT on the reference chase."""

import re
from contextlib import suppress
from itertools import chain

import pyoxigraph as ox
import pytest
from hypothesis import note

import rps
from tests import generators, queries, query_texts, reference, typed_worlds, worlds
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import SAME, TYPE, Tgd
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.test_operators import tally
from tests.test_random import WORLDS
from tests.worlds import EX, anonymous

MINTED = [
    f'IRI(CONCAT("{EX}m/", ENCODE_FOR_URI(STR({{}}))))',
    f'IRI(CONCAT("{EX}m/", ENCODE_FOR_URI({{}}), "#it"))',
    f'IRI(CONCAT("{EX}", "m/", STR({{}})))',
]
# A variable predicate, or an empty path that ranges over all nodes.
SEES_ITSELF = r"\?v|!\(a|« ?\?\w+ \S+[*?] \?"


class Mapping:
    """It gives `:h0` or `:h1`, and the second reads `:h0` in place of `:r`."""

    def __init__(self, rng, level, links, triples):
        part = queries.Part("")
        while not part.scope or re.search(SEES_ITSELF, part.text):
            maker = queries.Generator(rng, links=links)
            part = maker.group(rng.choice([0, 1, 1, 2]))
        names, text = sorted(part.scope), part.text
        subjects = [name for name in names if name[1] in "abc"] or THINGS[:1]
        if rng.random() < 0.35:
            text += f" BIND ({rng.choice(MINTED).format(maker.read(rng.choice(names)))} AS ?m)"
            subjects = ["?m"]
        self.template = [
            (rng.choice(subjects), f"<{EX}h{level}>", rng.choice(names)) for _ in range(triples)
        ]
        header = sorted({term for triple in self.template for term in triple if term[0] == "?"})
        text = re.sub(r":r\b", ":h0", text) if level else text
        self.query = query_texts.Query(text, header, False, set(), {*maker.spelled, *header})

    def __str__(self):
        return self.query.ours(f"CONSTRUCT {{ {' . '.join(map(' '.join, self.template))} }}")


def integrated(world, mappings, keep_blanks):
    axioms = ox.parse(world.files().get("ontology.ttl", ""), ox.RdfFormat.TURTLE)
    stored = world.stored() | {("t", *map(str, quad.triple)) for quad in axioms}
    triples = reference.integrated(stored, world.tgds())
    for mapping in mappings:
        triples = reference.constructed(
            triples, mapping.query.plain(), mapping.template, keep_blanks
        )
    return triples


def rich_world(rng, kind, peers=1):
    world = typed_worlds.world(rng, "links" if kind == "links" else "mappings", peers)
    world.axioms = [axiom for axiom in world.axioms if "/x>" not in axiom[0]]
    if kind != "mappings":
        world.mappings = []
    mappings = [
        Mapping(rng, level, kind == "links", rng.randint(1, 3) if kind == "blanks" else 1)
        for level in range(rng.randint(1, 2))
    ]
    note(f"{world}{''.join(map(str, mappings))}")
    return world, mappings


def questions(rng, triples, mappings):
    """Queries with the rows that they must give: all pairs, and some at a constant."""
    verb = mappings[-1].template[0][1]
    pairs = {(s, o) for s, p, o in triples if p == verb and "~" not in s[0] + o[0]}
    yield f"SELECT DISTINCT ?s ?o {{ ?s {verb} ?o }}", anonymous(pairs)
    start = rng.choice([*sorted(s for s, _ in pairs if s[0] == "<"), THINGS[0]])
    yield (
        f"SELECT DISTINCT ?o {{ {start} {verb} ?o }}",
        anonymous((o,) for s, o in pairs if s == start),
    )
    end = rng.choice([*sorted(o for _, o in pairs if o[0] != "_"), THINGS[0]])
    joined = {(s, o) for s, o in pairs if (s, end) in pairs}
    yield f"SELECT DISTINCT ?s ?o {{ ?s {verb} {end}, ?o }}", anonymous(joined)


def cases(rng, kind, counts, hosts=()):
    world, mappings = rich_world(rng, kind, len(hosts) or 1)
    try:
        triples = integrated(world, mappings, kind == "blanks")
    except reference.TooBig:
        counts["skipped"] += 1
        return
    with scratch() as folder:
        base = world.system(folder)
        peers = [host.peer(p.name, p.files) for host, p in zip(hosts, base.peers, strict=False)]
        with rps.System(
            peers or base.peers,
            mappings=[*base.mappings, write(folder, rich_rq="\n".join(map(str, mappings)))],
            ontologies=base.ontologies,
            options=rps.Options(keep_blanks=kind == "blanks", max_time=5),
        ) as system:
            for query, expected in questions(rng, triples, mappings):
                note(query)
                counts.update(compared=1, with_rows=bool(expected))
                yield system, folder, query, expected


def check_chase(rng, kind, counts):
    for system, _, query, expected in cases(rng, kind, counts):
        assert anonymous(rows(result := system.query(query))) == expected
        assert result.complete
        if expected and rng.random() < 0.3:
            leaves = [step for step in system.explain(query).steps if not step.premises]
            assert all(step.kind in ("stored", "rule") for step in leaves)


def check_endpoints(rng, kind, counts, hosts):
    for system, _, query, expected in cases(rng, kind, counts, hosts):
        assert anonymous(rows(system.query(query))) == expected


def check_rewriting(rng, kind, counts):
    for system, folder, query, expected in cases(rng, kind, counts):
        try:
            note(text := str(system.rewrite(query)))
        except rps.NotRewritable:
            counts.update(compared=-1, skipped=1)
            continue
        files = [*folder.glob("peer*"), *folder.glob("onto*")]
        assert anonymous(rows(system.query(query, "rewrite"))) == expected
        if len(text) < 6000 and "|" not in (folder / "rich.rq").read_text().replace("||", ""):
            assert anonymous(on_oxigraph(plain_store(files), text)) == expected


@pytest.mark.parametrize("kind", ["mappings", "links", "blanks"])
def test_the_chase(kind):
    counts = tally(lambda rng, counts: check_chase(rng, kind, counts))
    assert counts["with_rows"] >= counts["compared"] / 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mappings", "links", "blanks"])
def test_over_endpoints(kind, oxigraphs):
    tally(lambda rng, counts: check_endpoints(rng, kind, counts, oxigraphs))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "links", "blanks"])
def test_rewritings(kind):
    tally(lambda rng, counts: check_rewriting(rng, kind, counts))


def stratified(rng):
    """Rules for each stratum, which writes one class and one role and negates only lower ones."""
    strata, names = [], [*CLASSES[:2], ROLES[0]]
    for own in ((CLASSES[2], ROLES[1]), (CLASSES[3], ROLES[2])):

        def atom(pool, terms):
            name, ends = rng.choice(pool), rng.choices(terms, k=2)
            return ("t", ends[0], TYPE, name) if name in CLASSES else ("t", ends[0], name, ends[1])

        strata.append([])
        for _ in range(rng.randint(1, 3)):
            body = [
                atom([*names, *own, ROLES[0]], ["?x", "?y", "?z"]) for _ in range(rng.randint(1, 2))
            ]
            known = reference.variables(body)
            negated = [
                atom(names, [*known, *known, "?w", THINGS[0]]) for _ in range(rng.randint(0, 2))
            ]
            strata[-1].append(Tgd(tuple(body), (atom(own, known),), negated=tuple(negated)))
        names += own
    return strata


def check_negation(rng, counts, hosts):
    strata = stratified(rng)
    world = worlds.World(generators.data(rng, 2, literals=False), rules=list(chain(*strata)))
    world.peers[0] += [(rng.choice(THINGS), SAME, rng.choice(THINGS))] * (rng.random() < 0.3)
    note(world)
    facts = world.stored()
    for rules in ([], *strata):
        facts = reference.chase(facts, rules)
    with scratch() as folder:
        files = world.system(folder).peers
        peers = [host.peer(p.name, p.files) for host, p in zip(hosts, files, strict=True)]
        for own in (files, peers):
            with world.system(folder, own) as system:
                for head in {rule.head for rule in strata[-1]}:
                    world.atoms, world.selected = head, reference.variables(head)
                    counts["compared"] += 1
                    expected = anonymous(reference.answers(head, world.selected, facts))
                    assert anonymous(rows(system.query(world.sparql()))) == expected
                    assert not expected or system.explain(world.sparql()).steps


@pytest.mark.slow
def test_stratified_negation(oxigraphs):
    tally(lambda rng, counts: check_negation(rng, counts, oxigraphs))


def check_idle_test(rng, kind, counts, hosts):
    """Any cycle, link or axiom works through a view as it does without one."""
    world = WORLDS[kind](rng)
    world.in_views = True
    note(world)
    with scratch() as folder:
        files = world.system(folder).peers
        peers = [host.peer(p.name, p.files) for host, p in zip(hosts, files, strict=False)]
        for own in (files, peers):
            with world.system(folder, own, max_time=5) as system:
                world.check(found := rows(system.query(world.sparql(), strict=True)))
                assert not found or system.explain(world.sparql()).steps
                with suppress(rps.NotRewritable):
                    world.check(rows(system.query(world.sparql(), "rewrite")))
        counts["compared"] += 1


@pytest.mark.slow
def test_a_filter_that_always_holds(oxigraphs):
    kinds = ["mappings", "mixed"]
    tally(lambda rng, counts: check_idle_test(rng, rng.choice(kinds), counts, oxigraphs))
