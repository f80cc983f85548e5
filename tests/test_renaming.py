"""Chains of one-to-one rules, which the chase takes in one step."""

import pytest
from hypothesis import given, note

import rps
from rps.chase import renaming
from tests import generators
from tests.generators import CLASSES, ROLES, randoms
from tests.reference import SAME, TYPE, Tgd
from tests.support import rows, scratch, write
from tests.worlds import World


def renamings(rng):
    """With cycles. A mapping stops a blank node, a rule does not, and a link may name it later."""
    world = World(generators.data(rng, links=0.3), atoms=(("t", "?s", "?p", "?o"),))
    world.selected = ("?s", "?p", "?o")
    for _ in range(rng.randint(4, 12)):
        is_mapping = rng.random() < 0.5
        verbs = ROLES * 3 + [TYPE, SAME] * is_mapping
        atoms = [("t", "?x", verb, "?y") for verb in rng.sample(verbs, 2)]
        if rng.random() < 0.5:
            atoms = [("t", "?x", TYPE, name) for name in rng.sample(CLASSES, 2)]
        own = world.mappings if is_mapping else world.rules
        own.append(Tgd((atoms[0],), (atoms[1],), is_mapping))
    world.mappings += [generators.mapping(rng, 0.2, 0.3) for _ in range(rng.randint(0, 2))]
    return world


@pytest.mark.parametrize("most", [3, 5000], ids=["in some rounds", "in all"])
@given(randoms)
def test_random_renamings(most, rng):
    note(world := renamings(rng))
    with pytest.MonkeyPatch.context() as patch, scratch() as folder:
        patch.setattr(renaming, "_MOST_CHAINS", most)
        with world.system(folder) as system:
            world.check(rows(system.query(world.sparql())))


def hierarchy(folder, depth, members):
    mappings = (
        f"CONSTRUCT {{ ?x a <a:{i + 1}> }} WHERE {{ ?x a <a:{i}> }}\n" for i in range(depth)
    )
    facts = (f"<a:x> {TYPE} <a:{i}> .\n" for i in members)
    data, mappings = write(folder, d_nt="".join(facts), m_rq="".join(mappings))
    system = rps.System([data], mappings=[mappings])
    system.on_progress((said := []).append)
    return system.materialize(folder / "out.nt").written, said


def test_a_hierarchy_takes_one_round_and_one_more_finds_nothing(tmp_path):
    written, said = hierarchy(tmp_path, 40, [0])
    assert written == 41
    assert [text for text in said if text.startswith("chasing")] == [
        f"chasing: round {round}, 41 facts" for round in (1, 2)
    ]


def test_a_deep_hierarchy_that_is_closed_already_makes_no_rule_for_each_pair(tmp_path):
    assert hierarchy(tmp_path, 5000, range(5000))[0] == 5001
