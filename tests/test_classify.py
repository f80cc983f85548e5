"""--classify: the entailed hierarchy, class expressions in queries, and their proofs."""

from dataclasses import replace

import pytest
from hypothesis import note

import rps
from tests import generators, reference, terminologies
from tests.generators import CLASSES, ROLES
from tests.reference import TYPE
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.tallies import tallied
from tests.terminologies import MEMBER, NOTHING, SPECIAL, TREE, VALUE
from tests.worlds import EX, PREFIXES

CLASSIFY = rps.Options(classify=True)
PARTS = """:partOf a owl:TransitiveProperty .
    :Envelope rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ] .
    :Pore rdfs:subClassOf [ owl:onProperty :partOf ; owl:someValuesFrom :Envelope ] ."""
IN_NUCLEUS = "[ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ]"


def classifying(folder, axioms, data="", **options):
    ontology, peer = write(folder, o_ttl=PREFIXES + axioms, d_ttl=PREFIXES + data)
    return rps.System([peer], ontologies=[ontology], options=replace(CLASSIFY, **options))


def names(result):
    """Return the rows as sorted words, without those about owl:Thing and owl:Nothing."""
    own = [row for row in rows(result) if not any("owl#" in term for term in row)]
    return sorted(" ".join(term.strip("<>").removeprefix(EX) for term in row) for row in own)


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


def test_other_triples_about_an_expression_are_not_dropped(tmp_path):
    pattern = "?a a [ owl:onProperty :partOf ; owl:someValuesFrom :Nucleus ; owl:deprecated true ]"
    result = classifying(tmp_path, PARTS, ":x a :Pore .").query(f"{PREFIXES} ASK {{ {pattern} }}")
    assert not result.askAnswer
    assert any("by itself in [ ]" in note for note in result.notes)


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


def some(role, filler):
    return f"[ owl:onProperty {role} ; owl:someValuesFrom {filler} ]"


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


def test_the_entailed_hierarchy_counts_as_derived(tmp_path):
    axioms = ":A rdfs:subClassOf :B . :B rdfs:subClassOf :C ."
    summary = classifying(tmp_path, axioms).materialize(tmp_path / "all.nt")
    assert (summary.read, summary.derived) == (2, summary.written - 2)
    assert summary.derived
