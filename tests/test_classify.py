"""--classify: the entailed hierarchy, its warnings and its proofs."""

import pytest
from hypothesis import note

from tests import terminologies
from tests.classified import PARTS, classifying, names, some
from tests.generators import CLASSES, ROLES
from tests.reference import TYPE
from tests.support import rows, scratch
from tests.tallies import tallied
from tests.terminologies import MEMBER, NOTHING, SPECIAL, VALUE
from tests.worlds import EX, PREFIXES


def pairs(system, verb):
    result = system.query(f"{PREFIXES} SELECT ?a ?b {{ ?a {verb} ?b }}")
    return set(rows(result)), result.complete


@pytest.mark.parametrize("kind", SPECIAL)
@tallied
def test_the_hierarchy_is_that_of_the_reference_chase(kind, rng, counts):
    note(world := terminologies.terminology(rng, kind))
    with scratch() as folder, world.system(folder, classify=True, max_time=3) as system:
        classes, complete = pairs(system, "rdfs:subClassOf")
        roles, _ = pairs(system, "rdfs:subPropertyOf")
    assert complete or kind != "elhi"

    def classes_of_member(model):
        own = {name for name in CLASSES if ("t", MEMBER, TYPE, name) in model}
        return own | {NOTHING for fact in model if fact[3] == NOTHING}

    def roles_of_pair(model):
        return {name for name in ROLES if ("t", MEMBER, name, VALUE) in model}

    for name in (*CLASSES, *ROLES):
        is_class = name in CLASSES
        fact = ("t", MEMBER, TYPE, name) if is_class else ("t", MEMBER, name, VALUE)
        found = {b for a, b in classes | roles if a == name and b in (*CLASSES, *ROLES, NOTHING)}
        read = classes_of_member if is_class else roles_of_pair
        is_compared = complete and terminologies.agrees(world, fact, found, read)
        counts["compared" if is_compared else "skipped"] += 1


@pytest.mark.parametrize("kind", ["chains", "everything"])
@tallied
def test_each_entailed_inclusion_has_a_proof(kind, rng, counts):
    note(world := terminologies.terminology(rng, kind))
    with scratch() as folder, world.system(folder, classify=True, max_time=10) as system:
        for verb in ("rdfs:subClassOf", "rdfs:subPropertyOf"):
            found, complete = pairs(system, verb)
            own = [(a, b) for a, b in found if a != b and EX in a and (EX in b or b == NOTHING)]
            for lower, upper in sorted(own)[:3] if complete else ():
                (root,) = system.explain(f"{PREFIXES} ASK {{ {lower} {verb} {upper} }}").roots
                assert root.premises or root.source == "(ontologies)"
                counts["compared"] += 1


@pytest.mark.parametrize(
    ("more", "is_warned"),
    [
        ("", False),
        (":B rdfs:subClassOf :E . :C rdfs:subClassOf :E .", False),
        (":A owl:disjointWith :B .", True),
        (":B rdfs:subClassOf :E . [ owl:intersectionOf (:A :C) ] rdfs:subClassOf :E .", True),
    ],
)
def test_a_union_is_warned_of_only_where_it_may_hide_a_superclass(more, is_warned, tmp_path):
    system = classifying(tmp_path, ":A rdfs:subClassOf [ owl:unionOf (:B :C) ] ." + more)
    result = system.query(f"{PREFIXES} SELECT ?c {{ :A rdfs:subClassOf ?c }}")
    assert ["reasoning by cases" in warning for warning in result.warnings] == [True] * is_warned
    assert system.query(f"{PREFIXES} ASK {{ ?x a :B }}").complete


@pytest.mark.parametrize(
    "axioms",
    [
        """:A rdfs:subClassOf [ owl:onProperty :p ; owl:minCardinality 2 ] .
        :p a owl:FunctionalProperty .""",
        """:A rdfs:subClassOf [ owl:onProperty :p ; owl:minCardinality 3 ] .
        [ owl:onProperty :p ; owl:minCardinality 2 ] rdfs:subClassOf :B .""",
        """:A rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom :B ] .
        :p rdfs:range [ owl:unionOf (:C :D) ] . :B owl:disjointWith :C .
        [ owl:onProperty :p ; owl:someValuesFrom :D ] rdfs:subClassOf :E .""",
    ],
)
def test_counting_or_a_union_as_a_range_that_hides_a_superclass_is_warned_of(axioms, tmp_path):
    result = classifying(tmp_path, axioms).query(f"{PREFIXES} ASK {{ :A rdfs:subClassOf :E }}")
    assert "--classify may miss subclasses" in result.warnings[0]


def test_a_class_of_one_individual_is_below_what_that_is_stated_to_be(tmp_path):
    system = classifying(tmp_path, ":A owl:oneOf (:a) . :a a :B .")
    assert system.query(f"{PREFIXES} ASK {{ :A rdfs:subClassOf :B }}", strict=True).askAnswer


def test_chains_that_call_each_other_are_followed(tmp_path):
    """Two decreases make an increase, at any depth."""
    chains = """:up owl:propertyChainAxiom (:down :down), (:up :up) .
        :down owl:propertyChainAxiom (:up :down), (:down :up) ."""
    steps = "".join(
        f":C{i + 1} rdfs:subClassOf [ owl:onProperty :down ; owl:someValuesFrom :C{i} ] ."
        for i in range(40)
    )
    query = "SELECT ?c { ?c rdfs:subClassOf [ owl:onProperty :up ; owl:someValuesFrom :C0 ] }"
    result = classifying(tmp_path, chains + steps).query(PREFIXES + query, strict=True)
    assert names(result) == sorted(f"C{i}" for i in range(2, 41, 2))


def test_a_limit_gives_what_is_known_and_a_warning(tmp_path):
    axioms = (
        PARTS
        + """:partOf rdfs:range :Whole ; a owl:FunctionalProperty .
        :Pore rdfs:subClassOf :Gate, [ owl:onProperty :partOf ; owl:someValuesFrom :Gate ] ."""
    )
    result = classifying(tmp_path, axioms, max_size=1).query(
        f"{PREFIXES} ASK {{ :Pore rdfs:subClassOf :Gate }}"
    )
    assert result.askAnswer
    assert "stopped at a limit" in result.warnings[0]


@pytest.mark.parametrize("has_store", [False, True])
def test_it_classifies_once_and_only_for_the_hierarchy(has_store, tmp_path):
    options, said = {"store": tmp_path / "store"} if has_store else {}, []
    axioms = ":A rdfs:subClassOf :B . :B rdfs:subClassOf :C ."
    for _ in range(1 + has_store):
        with classifying(tmp_path, axioms, ":x a :A .", **options) as system:
            system.on_progress(said.append)
            assert system.query(f"{PREFIXES} ASK {{ :x a :C }}").askAnswer
            assert said.count("classifying") == has_store
            for verb in ("rdfs:subClassOf", "?p"):
                assert system.query(f"{PREFIXES} ASK {{ :A {verb} :C }}").askAnswer
    assert said.count("classifying") == 1


def test_a_rule_or_an_alias_that_reads_the_hierarchy_gets_it(tmp_path):
    axioms = ":A rdfs:subClassOf :B . :B rdfs:subClassOf :C ."
    for more, data in (
        ("rdfs:subClassOf rdfs:subPropertyOf :kindOf .", ""),
        ("", ":kindOf owl:sameAs rdfs:subClassOf ."),
    ):
        system = classifying(tmp_path, axioms + more, data)
        assert system.query(f"{PREFIXES} ASK {{ :A :kindOf :C }}").askAnswer


def test_opaque_ids_have_their_labels_in_proofs_and_in_check(tmp_path):
    axioms = """PREFIX obo: <http://purl.obolibrary.org/obo/>
        obo:GO_1 rdfs:label "Pore"@de, "pore"@en ; rdfs:subClassOf obo:GO_2 .
        obo:GO_2 rdfs:label "gate" ; rdfs:subClassOf :Part ; owl:disjointWith :Whole ."""
    system = classifying(tmp_path, axioms, ":x a :Whole, <http://purl.obolibrary.org/obo/GO_1> .")
    proof = str(system.explain("GO:1 rdfs:subClassOf :Part"))
    assert "_:member a GO:2 (gate)" in proof
    assert "GO_1 (pore) SubClassOf GO_2 (gate)" in proof
    report = str(system.check())
    assert report.startswith("Violations (1)")
    assert "GO_2 (gate) DisjointWith Whole" in report
    assert "GO_1 (pore)" in report


@pytest.mark.parametrize(
    ("axioms", "cause"),
    [
        (
            f""":A rdfs:subClassOf [ owl:onProperty :p ; owl:hasValue :i ] . :i a :G .
            :G rdfs:subClassOf [ owl:unionOf (:E :F) ] .
            {some(":p", ":E")} rdfs:subClassOf :B . {some(":p", ":F")} rdfs:subClassOf :B .""",
            "E or F",
        ),
        (
            """:p a owl:FunctionalProperty . :x owl:differentFrom :y . :A rdfs:subClassOf
            [ owl:onProperty :p ; owl:hasValue :x ], [ owl:onProperty :p ; owl:hasValue :y ] .""",
            "owl:differentFrom",
        ),
        (
            f":x a :X . :B owl:equivalentClass {some('owl:topObjectProperty', ':X')} .",
            "top property",
        ),
    ],
)
def test_facts_about_individuals_that_hide_a_superclass_are_warned_of(axioms, cause, tmp_path):
    result = classifying(tmp_path, axioms).query(f"{PREFIXES} ASK {{ :A rdfs:subClassOf :B }}")
    assert cause in result.warnings[0]


def test_a_class_with_a_value_of_the_bottom_property_is_empty(tmp_path):
    axioms = (
        f":A rdfs:subClassOf {some(':p', ':X')} . :p rdfs:subPropertyOf owl:bottomObjectProperty ."
    )
    query = f"{PREFIXES} ASK {{ :A rdfs:subClassOf owl:Nothing }}"
    assert classifying(tmp_path, axioms).query(query, strict=True).askAnswer


def test_the_entailed_hierarchy_counts_as_derived(tmp_path):
    axioms = ":A rdfs:subClassOf :B . :B rdfs:subClassOf :C ."
    summary = classifying(tmp_path, axioms).materialize(tmp_path / "all.nt")
    assert (summary.read, summary.derived) == (2, summary.written - 2)
    assert summary.derived
