"""Property paths, UNION and OPTIONAL through and onto unnamed elements, against the chase."""

from dataclasses import dataclass, replace

import pyoxigraph as ox
import pytest
from hypothesis import note

import rps
from tests import generators, reference
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import SAME, TYPE
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.tallies import tallied, tally, unless_refused
from tests.worlds import EX, PREFIXES, anonymous

WORLDS = {
    "dl-lite": lambda rng: generators.ontology_world(rng, "dl-lite"),
    "linear-elh": lambda rng: generators.ontology_world(rng, "linear-elh"),
    "elhi": lambda rng: generators.ontology_world(rng, "elhi"),
    "counting": lambda rng: generators.rich_world(rng, generators.counting_axiom),
    "chains": lambda rng: generators.rich_world(rng, generators.role_axiom),
}


@dataclass
class PathQuery:
    """Paths and class tests. The last path is one branch of a UNION, if there is an `other`."""

    paths: list
    members: list
    selected: list
    other: tuple | None = None

    def __str__(self):
        def shown(start, tree, end):
            return f"{start} {generators.show_path(tree)} {end} ."

        parts = [f"{term} a {name} ." for term, name in self.members]
        parts += [shown(*path) for path in self.paths]
        if self.other:
            parts[-1] = f"{{ {parts[-1]} }} UNION {{ {shown(*self.other)} }}"
        form = f"SELECT DISTINCT {' '.join(self.selected)}" if self.selected else "ASK"
        return f"{PREFIXES}{form} {{ {' '.join(parts)} }}"

    def answers(self, facts):
        found = set()
        for paths in (self.paths, *([[*self.paths[:-1], self.other]] if self.other else [])):
            paths = [*((term, TYPE, name) for term, name in self.members), *paths]
            atoms, known = [], set()
            for i, (start, tree, end) in enumerate(paths):
                atoms.append((f"path{i}", start, end))
                known |= {(f"path{i}", *pair) for pair in reference.path_pairs(tree, facts)}
            found |= reference.answers(atoms, self.selected, known)
        return anonymous(found)


def random_tree(rng):
    """rdf:type stands only under a repeat, where it is no pattern with a variable class."""
    while TYPE in repr(tree := generators.path(rng)) and tree[0] not in "+*":
        pass
    return tree


def random_query(rng, world):
    present = sorted({fact[1] for fact in world.stored()} & {*THINGS})
    names, paths = ["?x"], []
    for new in ("?y", "?z", "?w")[: rng.choice([1, 1, 2, 2, 3])]:
        roll = rng.random()
        end = new if roll < 0.75 else rng.choice(names if roll < 0.92 or not present else present)
        start, end = rng.sample([rng.choice(names), end], 2)
        paths.append((start, random_tree(rng), end))
        names += [new] * (new in (start, end))
    members = [(name, rng.choice(CLASSES)) for name in names if rng.random() < 0.3]
    other = (paths[-1][0], rng.choice(ROLES), paths[-1][2]) if rng.random() < 0.15 else None
    if not other and rng.random() < 0.2:  # a variable class, of a term that some edge leads to
        paths.append((rng.choice(names), rng.choice(ROLES), "?o"))
        members.append(("?o", "?class"))
        names.append("?class")
    return PathQuery(paths, members, [name for name in names if rng.random() < 0.4], other)


def graph(world, depth):
    """The ontology's own triples are data too, which an empty path or a negated set matches.

    The reference merges an unnamed element by a link, which is no triple of the graph.
    """
    stated = ox.parse(world.files()["ontology.ttl"], ox.RdfFormat.TURTLE)
    facts = {f for f in world.graph(depth) if f[2] != SAME or "~" not in (f[1][0], f[3][0])}
    return facts | {("t", *map(str, quad.triple)) for quad in stated}


def needing_unnamed(rng, kind):
    """Return a system and a query that has an answer only by way of an unnamed element."""
    while True:
        world = WORLDS[kind](rng)
        try:
            if world.graph(3) != world.model(3):
                continue  # a path among unnamed elements may follow a triple with a literal subject
            model = graph(world, 3)
            named = {fact for fact in model if not any(term[0] == "~" for term in fact)}
            for _ in range(10 * (model != named)):
                query = random_query(rng, world)
                if query.answers(model) != query.answers(named):
                    return world, query
        except reference.TooBig:
            continue


def certain_answers(world, query, found):
    """A deeper chase is tried before a row is called wrong."""
    for depth in (3, 5, 8, 12):
        if set(found) <= set(expected := query.answers(graph(world, depth))):
            break
    return expected


def compare(kind, rng, counts):
    world, query = needing_unnamed(rng, kind)
    note(f"{world}\n{query}")
    with scratch() as folder, world.system(folder, max_time=2) as system:
        result = system.query(str(query))
        found = anonymous(rows(result))
        try:
            expected = certain_answers(world, query, found)
        except reference.TooBig:
            counts["skipped"] += 1
            return
        assert result.complete or kind in ("counting", "chains")
        assert found == expected if result.complete else set(found) <= set(expected)
        counts["compared" if result.complete else "skipped"] += 1
        rewritings = {"compared": 0, "skipped": 0}
        with unless_refused(rewritings):
            note(text := str(system.rewrite(str(query))))
            found = anonymous(set(on_oxigraph(plain_store(folder.iterdir()), text)))
            assert found == expected if result.complete else set(found) >= set(expected)
        counts["rewritten"] += rewritings["compared"]


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow) if k == "counting" else k for k in WORLDS]
)
@tallied
def test_paths(kind, rng, counts):
    compare(kind, rng, counts)


@pytest.mark.slow
def test_paths_over_an_endpoint(oxigraphs):
    def over_an_endpoint(rng, counts):
        world, query = needing_unnamed(rng, rng.choice(["dl-lite", "elhi"]))
        note(f"{world}\n{query}")
        with scratch() as folder, world.system(folder) as files:
            peer = oxigraphs[0].peer("live", [folder / "peer0.nt"])
            with world.system(folder, [peer]) as live:
                found = anonymous(rows(live.query(str(query))))
            assert found == anonymous(rows(files.query(str(query))))
        counts["compared"] += 1

    tally(over_an_endpoint)


FIRMS = """
:Employee rdfs:subClassOf [ owl:onProperty :worksFor ; owl:someValuesFrom :Firm ] .
:Clerk rdfs:subClassOf [ owl:onProperty :worksFor ; owl:someValuesFrom :Bank ] .
:Bank rdfs:subClassOf [ owl:onProperty :sector ; owl:hasValue :finance ] .
"""
STAFF = """
:al a :Employee ; :age 30 . :bo a :Employee ; :age 40 ; :worksFor :acme . :cy a :Clerk ; :age 50 .
:acme a :Firm ; :name :n .
"""
ROWS = {
    "?x ?n { ?x :worksFor ?f OPTIONAL { ?f :name ?n } }": "al, bo n, cy",
    "?x ?s { ?x :worksFor ?f OPTIONAL { ?f :sector ?s } }": "al, bo, cy finance",
    "?x ?n ?s { ?x :worksFor ?f OPTIONAL { ?f :name ?n } OPTIONAL { ?f :sector ?s } }": (
        "al, bo n, cy finance"
    ),
    "?x ?s { ?x :worksFor ?f OPTIONAL { ?f a :Bank OPTIONAL { ?f :sector ?s } } }": (
        "al, bo, cy finance"
    ),
    "?x ?n { ?x :worksFor ?f OPTIONAL { ?f :name ?n FILTER (?f != :acme) } }": "al, bo, cy",
    "?x { ?x :worksFor ?f OPTIONAL { ?f :name ?n } FILTER (!BOUND(?n)) }": "al, cy",
    "?x ?n { VALUES ?x { :al :bo } ?x :worksFor ?f OPTIONAL { ?f :name ?n } }": "al, bo n",
    "?x { { ?x :worksFor ?f } UNION { ?x :owns ?f } OPTIONAL { ?f :name ?n } }": "al, bo, cy",
    "?x { ?x :worksFor ?f { ?f a :Firm } UNION { ?f a :Bank } }": "al, bo, cy",
    "?x { ?x :worksFor ?f OPTIONAL { ?x :age ?a } VALUES ?x { :al } OPTIONAL { ?f :name ?n } }": (
        "al"
    ),
    "?x { ?x :worksFor ?f OPTIONAL { ?x :age ?a } { ?f a :Firm BIND (1 AS ?k) } }": "al, bo",
    "?x { ?x :worksFor ?f ; :age ?a FILTER (?a < 45) }": "al, bo",
    "?x { ?x :worksFor ?f ; :age ?a } ORDER BY ?a LIMIT 1": "al",
    "?x ?k { ?x :worksFor [ a ?k ] }": "al Firm, bo Firm, cy Bank",
    "?x { VALUES ?k { :Bank } ?x :worksFor [ a ?k ] }": "cy",
    "?x ?k { ?x :worksFor ?f OPTIONAL { ?f a ?k } }": "al Firm, bo Firm, cy Bank",
    "?x { ?x :worksFor/a/rdfs:subClassOf* :Firm }": "al, bo",
    "?x { ?x (:worksFor|:owns) [] }": "al, bo, cy",
    "?x ?s { ?x (:worksFor|:sector)+ ?s ; a :Clerk }": "cy finance",
    "?x { ?x :age [] FILTER NOT EXISTS { ?x :worksFor+/:sector [] } }": "al, bo",
}


def short(found):
    words = (" ".join(t[len(EX) + 1 : -1] for t in row if t) for row in found)
    return ", ".join(sorted(words))


@pytest.fixture
def firms(tmp_path):
    (tmp_path / "firms.ttl").write_text(PREFIXES + FIRMS)
    (tmp_path / "staff.ttl").write_text(PREFIXES + STAFF)
    return [tmp_path / "staff.ttl"], [tmp_path / "firms.ttl"]


@pytest.mark.parametrize("query", ROWS)
def test_operators(query, firms, oxigraphs):
    (data, ontologies), text = firms, f"{PREFIXES} SELECT {query}"
    for peers in (data, [oxigraphs[0].peer("live", data)]):
        with rps.System(peers, ontologies=ontologies) as system:
            assert short(rows(system.query(text, strict=True))) == ROWS[query]
    rewriting = rps.System(ontologies=ontologies).rewrite(text)
    assert short(set(on_oxigraph(plain_store(data), rewriting))) == ROWS[query]


def test_a_note_says_where_an_expression_keeps_a_match_out(firms):
    with rps.System(firms[0], ontologies=firms[1]) as system:
        for where, is_due in (("?x :worksFor ?f", True), (":bo :worksFor ?f", False)):
            result = system.query(f"{PREFIXES} SELECT (COUNT(?f) AS ?n) {{ {where} }}")
            assert result.complete
            assert any(note.startswith("?f also matches") for note in result.notes) == is_due


def test_a_path_in_a_mapping(firms, tmp_path):
    mapping = "CONSTRUCT { ?x :field ?s } WHERE { ?x (:worksFor|:sector)+ ?s ; :age [] }"
    (tmp_path / "field.rq").write_text(PREFIXES + mapping)
    parts = {"ontologies": firms[1], "mappings": [tmp_path / "field.rq"]}
    text, expected = f"{PREFIXES} SELECT ?x ?s {{ ?x :field ?s }}", "bo acme, cy finance"
    with rps.System(firms[0], **parts) as system:
        assert short(rows(system.query(text))) == expected
        system.materialize(tmp_path / "out.nt")
        assert short(on_oxigraph(plain_store([tmp_path / "out.nt"]), text)) == expected
        assert short(set(on_oxigraph(plain_store(firms[0]), system.rewrite(text)))) == expected


def test_two_optionals_match_one_element_or_give_a_row_each(firms):
    more = ":Firm rdfs:subClassOf [ owl:onProperty :form ; owl:hasValue :ltd ] ."
    firms[1][0].write_text(PREFIXES + FIRMS + more)
    firms[0][0].write_text(PREFIXES + ":al a :Employee , :Clerk . :bo a :Clerk ; :worksFor :k .")
    where = "?x :worksFor ?f OPTIONAL { ?f :sector ?s } OPTIONAL { ?f :form ?m }"
    with rps.System(firms[0], ontologies=firms[1]) as system:
        found = rows(system.query(f"{PREFIXES} SELECT ?x ?s ?m {{ {where} }}", strict=True))
    assert short(found) == "al finance, al ltd, bo, bo finance"


def test_a_note_says_where_a_variable_predicate_keeps_a_match_out(firms):
    with rps.System(firms[0], ontologies=firms[1]) as system:
        for selected, is_due in (("?x ?p", True), ("?f ?p", False)):
            result = system.query(f"{PREFIXES} SELECT {selected} {{ ?x :worksFor ?f . ?f ?p ?o }}")
            assert any("variable predicate" in note for note in result.notes) == is_due


@pytest.mark.parametrize(
    "where",
    [
        "?x :worksFor ?f ; :age ?a { ?f a :Firm FILTER (!BOUND(?a)) }",
        "?x :age ?a OPTIONAL { ?x :worksFor ?f } ?f :name ?n",
        "?x :age ?a OPTIONAL { ?x :worksFor ?f } OPTIONAL { ?f :name ?n }",
    ],
)
def test_a_join_that_cannot_see_unnamed_elements_is_warned_of(where, firms):
    with rps.System(firms[0], ontologies=firms[1]) as system:
        (warning,) = system.query(f"{PREFIXES} SELECT ?x {{ {where} }}").warnings
    assert "?f may match" in warning


def test_an_optional_takes_no_row_away_and_adds_only_certain_values():
    def check(rng, counts):
        world, query = needing_unnamed(rng, rng.choice(["dl-lite", "elhi"]))
        query = replace(query, other=None, selected=query.selected or ["?x"])
        names = sorted({end for start, _, last in query.paths for end in (start, last)})
        added = [(rng.choice(names), rng.choice(ROLES), f"?o{i}") for i in range(2)]
        optionals = " ".join(f"OPTIONAL {{ {' '.join(triple)} }}" for triple in added)
        text = str(query).replace(" {", " ?o0 ?o1 {", 1)[:-1] + optionals + " }"
        note(f"{world}\n{text}")
        with scratch() as folder, world.system(folder) as system:
            found = rows(system.query(text, strict=True))
            assert {row[:-2] for row in found} == set(rows(system.query(str(query))))
        for bound in ((0,), (1,), (0, 1)):
            own = {row[:-2] + tuple(row[i - 2] for i in bound) for row in found}
            own = anonymous(row for row in own if all(row))
            paths = [*query.paths, *(added[i] for i in bound)]
            joined = replace(
                query, paths=paths, selected=query.selected + [f"?o{i}" for i in bound]
            )
            try:
                assert own == certain_answers(world, joined, own)
            except reference.TooBig:
                counts["skipped"] += 1
            else:
                counts["compared"] += 1

    tally(check)


def test_a_cycle_among_the_elements_of_a_stopped_chase_does_not_list_all_their_pairs(tmp_path):
    axioms = """
    :r rdfs:subPropertyOf [ owl:inverseOf :q ] . :p rdfs:subPropertyOf [ owl:inverseOf :r ] .
    :p rdfs:domain [ owl:onProperty :q ; owl:someValuesFrom owl:Thing ] ,
      [ owl:onProperty :r ; owl:someValuesFrom :A ] .
    :q rdfs:range
      [ owl:onProperty :q ; owl:someValuesFrom [ owl:onProperty :p ; owl:someValuesFrom :A ] ] .
    :p a owl:InverseFunctionalProperty . :q a owl:InverseFunctionalProperty .
    [ owl:intersectionOf (:A [ owl:onProperty :q ; owl:someValuesFrom :B ]) ] rdfs:subClassOf
      [ owl:onProperty :r ; owl:hasValue :k ] ."""  # completion cannot apply the last axiom
    data, ontology = write(
        tmp_path, d_ttl=PREFIXES + ":b :q :c . :d a :B .", o_ttl=PREFIXES + axioms
    )
    with rps.System([data], ontologies=[ontology], options=rps.Options(max_time=1)) as system:
        result = system.query(PREFIXES + "ASK { ?y (:r|:q)+ ?y }")
    assert result.askAnswer
    assert "stopped at a join of over" in result.warnings[-1]
