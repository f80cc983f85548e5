"""Class expressions in queries, after `a` and after rdfs:subClassOf."""

from dataclasses import replace

import pytest
from hypothesis import note

import rps
from tests import generators, reference, terminologies
from tests.classified import IN_NUCLEUS, PARTS, classifying, names, some
from tests.generators import CLASSES, ROLES
from tests.reference import TYPE
from tests.support import on_oxigraph, plain_store, rows, scratch
from tests.tallies import tallied
from tests.terminologies import MEMBER, NOTHING, TREE
from tests.worlds import EX, PREFIXES


@pytest.mark.parametrize("kind", ["chains", "counting", "loops"])
@tallied
def test_every_restriction_on_a_tree_is_that_of_the_reference_chase(kind, rng, counts):
    note(world := terminologies.tree(rng, kind))
    restriction = "[ owl:onProperty ?p ; owl:someValuesFrom ?c ]"
    query = f"SELECT ?p ?c {{ {TREE[0]} rdfs:subClassOf {restriction} }}"
    with scratch() as folder, world.system(folder, classify=True, max_time=3) as system:
        result = system.query(PREFIXES + query)

    def restrictions(model):
        edges = [(p, o) for _, s, p, o in model if s == MEMBER and p in ROLES]
        return {
            (p, c)
            for p, o in edges
            for _, s, verb, c in model
            if (s, verb) == (o, TYPE) and c != NOTHING
        }

    found = {row for row in rows(result) if EX in row[1]}
    fact = "t", MEMBER, TYPE, TREE[0]
    is_compared = result.complete and terminologies.agrees(world, fact, found, restrictions, (9,))
    counts["compared" if is_compared else "skipped"] += 1


@pytest.mark.parametrize("kind", ["elhi", "chains"])
@tallied
def test_the_subclasses_of_an_expression_are_those_of_the_reference_chase(kind, rng, counts):
    note(world := terminologies.terminology(rng, kind))
    text, atoms = terminologies.expression(rng, "?x")
    note(query := f"{PREFIXES} SELECT ?c {{ ?c rdfs:subClassOf {text} }}")
    with scratch() as folder, world.system(folder, classify=True, max_time=3) as system:
        result = system.query(query)
        for name in CLASSES:
            found = {(MEMBER,)} if (name,) in rows(result) else set()
            is_compared = result.complete and terminologies.agrees(
                world,
                ("t", MEMBER, TYPE, name),
                found,
                lambda model: reference.answers(atoms, ("?x",), model),
            )
            counts["compared" if is_compared else "skipped"] += 1
            if found and is_compared:
                assert "[assumed]" in str(system.explain(query, {"c": name}))


@pytest.mark.parametrize("kind", ["elhi", "dl-lite"])
@tallied
def test_the_members_of_an_expression_are_those_of_the_reference_chase(kind, rng, counts):
    text, atoms = terminologies.expression(rng, "?x")
    world = generators.ontology_world(rng, kind)
    world.peers = generators.data(rng, 1, literals=False)
    note(world := replace(world, atoms=atoms, selected=("?x",)))
    with scratch() as folder, world.system(folder, classify=True) as system:
        result = system.query(f"{PREFIXES} SELECT ?x {{ ?x a {text} }}", strict=True)
    world.check(rows(result))
    counts["compared"] += 1


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        (f"?a rdfs:subClassOf {IN_NUCLEUS}", ["Envelope", "Pore"]),
        (f"?a rdfs:subClassOf* {IN_NUCLEUS}", ["Envelope", "Pore"]),
        (f"?a a {IN_NUCLEUS}", ["gate", "pore"]),
        (f"?a a/rdfs:subClassOf {IN_NUCLEUS}", ["pore"]),
        (f":cell :has ?a . ?a a {IN_NUCLEUS}", ["gate"]),
        (f"?a a :Pore FILTER NOT EXISTS {{ ?a a {IN_NUCLEUS} }}", []),
        (
            f"{{ SELECT (COUNT(*) AS ?n) {{ ?x a {IN_NUCLEUS} }} }} VALUES (?n ?a) {{ (2 :y) }}",
            ["y"],
        ),
        (
            ":Pore rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom ?a ]",
            ["Envelope", "Nucleus"],
        ),
        (":Pore rdfs:subClassOf [ owl:onProperty ?a ; owl:someValuesFrom :Nucleus ]", ["partOf"]),
        ("?a a [ owl:unionOf (:Pore [ owl:oneOf (:cell) ]) ]", ["cell", "pore"]),
        ("?a a [ owl:onProperty :partOf ; owl:hasValue :one ]", ["gate"]),
        ("?a a [ owl:onProperty :size ; owl:hasValue 7 ]", ["gate"]),
        ("?a a [ owl:onProperty [ owl:inverseOf :has ] ; owl:minCardinality 1 ]", ["gate"]),
    ],
)
def test_a_class_expression_means_that_class(pattern, expected, tmp_path):
    data = """:pore a :Pore . :gate :partOf :one, :two ; :size 7.0 . :one :size 7e0 .
        :cell :has :gate .
        :one a :Nucleus . :two a :Nucleus ."""
    with classifying(tmp_path, PARTS, data) as system:
        result = system.query(f"{PREFIXES} SELECT ?a {{ {pattern} }}", strict=True)
    assert names(result) == expected


def test_both_ends_of_part_of_may_be_variables(tmp_path):
    pattern = "?a rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom ?b ]"
    result = classifying(tmp_path, PARTS).query(f"{PREFIXES} SELECT ?a ?b {{ {pattern} }}")
    assert names(result) == ["Envelope Nucleus", "Pore Envelope", "Pore Nucleus"]
    with pytest.raises(rps.InputError, match=r"one for each value of \?b"):
        classifying(tmp_path, PARTS, max_size=2).query(f"{PREFIXES} ASK {{ {pattern} }}")


def test_a_rewriting_keeps_the_meaning_of_class_expressions(tmp_path):
    system = classifying(tmp_path, PARTS, ":pore a :Pore . :cell :has :pore .")
    store = plain_store(tmp_path.glob("*.ttl"))
    for verb in ("a", "rdfs:subClassOf"):
        query = f"{PREFIXES} SELECT DISTINCT ?a {{ ?a {verb} {IN_NUCLEUS} }}"
        assert sorted(on_oxigraph(store, str(system.rewrite(query)))) == rows(system.query(query))


@pytest.mark.parametrize(
    ("classify", "pattern", "kind", "words"),
    [
        (False, f"?a rdfs:subClassOf {IN_NUCLEUS}", "notes", "with --classify it means"),
        (
            True,
            "?a rdfs:subClassOf ?r . ?r owl:someValuesFrom :Nucleus ; owl:onProperty ?p",
            "notes",
            "by itself in [ ]",
        ),
        (
            True,
            "?a rdfs:subClassOf [ owl:onProperty :p ; owl:allValuesFrom :B ]",
            "warnings",
            "expression 'p only B'",
        ),
    ],
)
def test_an_expression_that_matches_as_stated_says_so(classify, pattern, kind, words, tmp_path):
    axioms = PARTS + ":Envelope rdfs:subClassOf [ owl:onProperty :p ; owl:allValuesFrom :B ] ."
    system = classifying(tmp_path, axioms, classify=classify)
    result = system.query(f"{PREFIXES} SELECT ?a {{ {pattern} }}")
    assert names(result) == ["Envelope"]
    assert any(words in message for message in getattr(result, kind))


def test_a_complement_or_only_gives_what_is_sure_and_warns(tmp_path):
    axioms = ":A rdfs:subClassOf :B . :B owl:disjointWith :C . :p a owl:FunctionalProperty ."
    system = classifying(tmp_path, axioms, ":x a :C . :y a :B . :z :p :x .")
    for expression, expected in (
        ("owl:complementOf :A", ["x"]),
        ("owl:onProperty :p ; owl:allValuesFrom :C", ["z"]),
    ):
        result = system.query(f"{PREFIXES} SELECT ?a {{ ?a a [ {expression} ] }}")
        assert (names(result), result.complete) == (expected, False)


def test_a_variable_class_after_a_warns_of_unnamed_values(tmp_path):
    query = f"{PREFIXES} SELECT ?c {{ :pore a [ owl:onProperty :partOf ; owl:someValuesFrom ?c ] }}"
    result = classifying(tmp_path, PARTS, ":pore a :Pore .").query(query)
    assert "?c is tried only on" in result.warnings[0]


def test_other_triples_about_an_expression_are_not_dropped(tmp_path):
    pattern = "?a a [ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ; owl:deprecated true ]"
    result = classifying(tmp_path, PARTS, ":x a :Pore .").query(f"{PREFIXES} ASK {{ {pattern} }}")
    assert not result.askAnswer
    assert any("by itself in [ ]" in note for note in result.notes)


def test_the_subclasses_of_an_expression_warn_of_a_missing_import(tmp_path):
    system = classifying(tmp_path, PARTS + ":o a owl:Ontology ; owl:imports :missing .")
    result = system.query(f"{PREFIXES} SELECT ?c {{ ?c rdfs:subClassOf {IN_NUCLEUS} }}")
    assert "is never fetched" in result.warnings[0]


@pytest.mark.parametrize(
    "above", [":Nucleos", some(":partOf", ":Nucleos"), some(":Nucleos", ":Pore")]
)
def test_a_name_that_no_ontology_has_gets_a_note(above, tmp_path):
    result = classifying(tmp_path, PARTS).query(f"{PREFIXES} ASK {{ ?c rdfs:subClassOf {above} }}")
    assert [":Nucleos" in note for note in result.notes] == [True]


def test_values_beside_an_expression_narrow_what_is_tried(tmp_path):
    others = " ".join(f":Other{number} a owl:Class ." for number in range(40))
    system = classifying(tmp_path, PARTS + others, max_size=1000)
    pattern = f"?c rdfs:subClassOf [ owl:intersectionOf (?a {some(':partOf', '?b')}) ]"
    with pytest.raises(rps.InputError, match="with VALUES"):
        system.query(f"{PREFIXES} SELECT ?c {{ {pattern} }}")
    values = "VALUES (?a ?b) { (:Pore :Nucleus) (:Envelope UNDEF) }"
    result = system.query(f"{PREFIXES} SELECT ?c ?b {{ {values} {pattern} }}", strict=True)
    assert names(result) == ["Envelope Nucleus", "Pore Nucleus"]


def test_all_the_relations_of_a_class(tmp_path):
    more = f":partOf rdfs:subPropertyOf :near . :Cell rdfs:subClassOf {some(':has', ':Pore')} ."
    query = f"{PREFIXES} SELECT ?p ?k {{ :Pore rdfs:subClassOf {some('?p', '?k')} }}"
    found = names(classifying(tmp_path, PARTS + more).query(query, strict=True))
    assert found == ["near Envelope", "near Nucleus", "partOf Envelope", "partOf Nucleus"]


@pytest.mark.parametrize("verb", ["a", "rdfs:subClassOf"])
def test_the_top_property_in_an_expression_gives_a_warning(verb, tmp_path):
    query = f"{PREFIXES} SELECT ?x {{ ?x {verb} {some('owl:topObjectProperty', ':Pore')} }}"
    result = classifying(tmp_path, PARTS + ":one a :Pore .").query(query)
    assert "answers may be missing for the class expression" in result.warnings[0]
