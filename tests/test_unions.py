"""A union in a conclusion gives what its options share, and a warning if cases could add more."""

import pytest
from hypothesis import note

import rps
from tests import reference
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import TYPE, Tgd
from tests.support import on_oxigraph, plain_store, rows, scratch
from tests.tallies import tally, unless_refused
from tests.worlds import World

ASSUMPTION = "Assumes that no negative axiom rules out an option"


def member(term, name):
    return ("t", term, TYPE, name)


def random_union(rng):
    """Return Turtle, the atom that triggers the choice, and the two classes to choose from."""
    one, other, below = rng.sample(CLASSES, 3)
    role, either = rng.choice(ROLES), f"[ owl:unionOf ({one} {other}) ]"
    text, atom = rng.choice(
        [
            (f"{below} rdfs:subClassOf", member("?x", below)),
            (f"{role} rdfs:domain", ("t", "?x", role, "?y")),
            (f"{role} rdfs:range", ("t", "?y", role, "?x")),
        ]
    )
    return f"{text} {either}", atom, (one, other)


def random_horn(rng):
    """An axiom that implies no unnamed element. Disjointness derives a member of `<urn:broken>`."""
    a, b, c = rng.sample(CLASSES, 3)
    role, both = rng.choice(ROLES), (member("?x", a), member("?x", b))
    some = ("t", "?x", role, "?y"), member("?y", a)
    text, body, head = rng.choice(
        [
            *[(f"{a} rdfs:subClassOf {b}", both[:1], b)] * 3,
            *[(f"{a} owl:disjointWith {b}", both, "<urn:broken>")] * 2,
            (f"[ owl:intersectionOf ({a} {b}) ] rdfs:subClassOf {c}", both, c),
            (f"[ owl:onProperty {role} ; owl:someValuesFrom {a} ] rdfs:subClassOf {b}", some, b),
        ]
    )
    return text, [Tgd(body, (member("?x", head),))]


def models(facts, tgds, unions):
    """Yield the consistent models that some series of choices leads to."""
    facts = reference.chase(facts, tgds)
    if any(fact[3] == "<urn:broken>" for fact in facts):
        return
    for _, atom, options in unions:
        for row in reference.matches([atom], facts):
            if not any(member(row["?x"], name) in facts for name in options):
                for name in options:
                    yield from models(facts | {member(row["?x"], name)}, tgds, unions)
                return
    yield facts


def questions(rng):
    """Yield the atoms and selected variables of a query for each class, and of a join."""
    for name in CLASSES:
        yield (member("?x", name),), ("?x",)
    one, other = rng.sample(CLASSES, 2)
    atoms = member("?x", one), ("t", "?x", rng.choice(ROLES), "?y"), member("?y", other)
    yield atoms, rng.choice([("?x",), ("?x", "?y")])


def compare(rng, counts):
    unions = [random_union(rng) for _ in range(rng.randint(1, 2))]
    axioms = [random_horn(rng) for _ in range(rng.randint(1, 4))]
    things = THINGS[:3]
    data = [(rng.choice(things), rng.choice(ROLES), rng.choice(things)) for _ in range(3)]
    data += [(rng.choice(things), TYPE, rng.choice(CLASSES)) for _ in range(2)]
    world = World([data], axioms=[*axioms, *((text, []) for text, _, _ in unions)])
    if not (every := list(models(world.stored(), world.tgds(), unions))):
        return
    with (
        scratch() as folder,
        world.system(folder) as system,
        world.system(folder, []) as for_any_data,
    ):
        for world.atoms, world.selected in questions(rng):
            note(world)
            each = (reference.answers(world.atoms, world.selected, model) for model in every)
            certain = set.intersection(*each)
            result = system.query(world.sparql())
            assert set(rows(result)) == certain if result.complete else {*rows(result)} <= certain
            counts["warned"] += not result.complete
            with unless_refused(counts):
                text = for_any_data.rewrite(world.sparql())
                found = set(on_oxigraph(plain_store(folder.glob("peer*")), text))
                is_exact = text.complete and ASSUMPTION not in str(text)
                assert found == certain if is_exact else found <= certain


def test_an_answer_with_no_warning_holds_in_every_case():
    counts = tally(compare)
    assert counts["warned"] < counts["compared"] / 2


def test_what_all_options_imply_is_derived_with_no_warning(tmp_path):
    a, b, c, _ = CLASSES
    axioms = [
        f"{ROLES[0]} rdfs:domain [ owl:unionOf ({a} {b}) ]",
        f"{a} rdfs:subClassOf {c} ; owl:disjointWith {b} . {b} rdfs:subClassOf {c}",
    ]
    world = World([[(THINGS[0], ROLES[0], THINGS[1])]], axioms=[(text, []) for text in axioms])
    with world.system(tmp_path) as system, world.system(tmp_path, []) as for_any_data:
        for name, expected in ((a, []), (c, [(THINGS[0],)])):
            query = f"SELECT ?x {{ ?x a {name} }}"
            assert rows(result := system.query(query)) == expected
            assert result.complete
            assert for_any_data.rewrite(query).complete


def test_cases_matter_only_where_an_unselected_variable_joins_the_options(tmp_path):
    a, b, c, _ = CLASSES
    axioms = [(f"{c} rdfs:subClassOf [ owl:unionOf ({a} {b}) ]", [])]
    pattern = f"{{ ?x {ROLES[0]} ?y . ?y a {a} . ?y {ROLES[1]} ?z . ?z a {b} }}"
    with World([], axioms=axioms).system(tmp_path, []) as system:
        assert not system.rewrite(f"SELECT DISTINCT ?x {pattern}").complete
        assert system.rewrite(f"SELECT DISTINCT ?x ?y {pattern}").complete


def test_a_choice_that_only_a_negative_axiom_forces(tmp_path):
    """A rewriting for any data says that it assumes none. On data that forces it, `query` warns."""
    a, b, c, d = CLASSES
    axioms = [f"{c} rdfs:subClassOf [ owl:unionOf ({a} {b}) ]", f"{b} owl:disjointWith {d}"]
    data = [(THINGS[0], TYPE, c), (THINGS[0], TYPE, d)]
    world, query = World([data], axioms=[(text, []) for text in axioms]), f"ASK {{ ?x a {a} }}"
    with world.system(tmp_path) as system, world.system(tmp_path, []) as for_any_data:
        assert not system.query(query).complete
        assert not system.rewrite(query).complete
        assert not system.rewrite(query, prune=False).complete
        assert ASSUMPTION in str(for_any_data.rewrite(query))
    with pytest.raises(rps.RpsError, match="not used in full"):
        world.system(tmp_path, [], strict=True).rewrite(query)
