"""Random ontologies with no data, and what the reference chase says of their classes."""

from itertools import count

from tests import generators, reference
from tests.generators import CLASSES, ROLES
from tests.reference import TYPE, Tgd
from tests.worlds import EX, World

NOTHING = "<http://www.w3.org/2002/07/owl#Nothing>"
MEMBER, VALUE = "<urn:member>", "<urn:value>"
TREE = [f"<{EX}N{number}>" for number in range(7)]
_CLASH = (("t", "?x", TYPE, NOTHING),)


def existential(rng):
    (role, edge), name = generators.any_role(rng, True), rng.choice(CLASSES)
    filler, member = rng.choice(CLASSES), ("t", "?x", TYPE, name)
    text = f"{name} rdfs:subClassOf [ owl:onProperty {role} ; owl:someValuesFrom {filler} ]"
    return text, [Tgd((member,), (edge("?x", "?y"), ("t", "?y", TYPE, filler)))]


def forward_chain(rng):
    """Return a chain of two or three properties, which may make the language irregular."""
    whole, parts = rng.choice(ROLES), rng.choices(ROLES, k=rng.choice([2, 2, 2, 3]))
    body = tuple(("t", f"?v{i}", part, f"?v{i + 1}") for i, part in enumerate(parts))
    head = ("t", "?v0", whole, f"?v{len(parts)}")
    return f"{whole} owl:propertyChainAxiom ({' '.join(parts)})", [Tgd(body, (head,))]


def loop_or_clash(rng):
    (one, other), (p, q) = rng.sample(CLASSES, 2), rng.sample(ROLES, 2)
    member, loop, edge = ("t", "?x", TYPE, one), ("t", "?x", p, "?x"), ("t", "?x", p, "?y")
    itself = f"[ owl:onProperty {p} ; owl:hasSelf true ]"
    text, body, head = rng.choice(
        [
            (f"{one} rdfs:subClassOf {itself}", (member,), (loop,)),
            (f"{itself} rdfs:subClassOf {one}", (loop,), (member,)),
            (f"{one} owl:disjointWith {other}", (member, ("t", "?x", TYPE, other)), _CLASH),
            (f"{p} a owl:IrreflexiveProperty", (loop,), _CLASH),
            (f"{p} a owl:AsymmetricProperty", (edge, ("t", "?y", p, "?x")), _CLASH),
            (f"{p} owl:propertyDisjointWith {q}", (edge, ("t", "?x", q, "?y")), _CLASH),
        ]
    )
    return text, [Tgd(body, head)]


SPECIAL = {
    "elhi": [existential],
    "chains": [generators.role_axiom, forward_chain],
    "counting": [generators.counting_axiom],
    "loops": [loop_or_clash],
    "everything": [
        generators.role_axiom,
        generators.counting_axiom,
        loop_or_clash,
        lambda rng: generators.axiom(rng, "rl"),
    ],
}


def terminology(rng, kind):
    axioms = [existential(rng) for _ in range(rng.randint(1, 3))]
    axioms += [generators.axiom(rng, "elhi") for _ in range(rng.randint(1, 4))]
    axioms += [rng.choice(SPECIAL[kind])(rng) for _ in range(rng.randint(1, 3))]
    declared = [f"{name} a owl:Class" for name in CLASSES]
    declared += [f"{name} a owl:ObjectProperty" for name in ROLES]
    return World(axioms=[*axioms, *((text, []) for text in declared)])


def expression(rng, variable):
    """Return Turtle for a class expression, and the atoms that put the variable in it."""
    fresh = (f"?v{i}" for i in count())
    while True:
        text, atoms = generators.concept(rng, variable, fresh, 3, True, True)
        if text.startswith("["):
            return text, tuple(atoms)


def agrees(world, fact, found, read, depths=(3, 4, 6, 9)):
    """Return whether `found` is what `read` sees in the reference chase of one fact.

    Returns None if the chase grows too large to tell. It never reaches everything, so it goes
    deeper while something that was found is missing.
    """
    for depth in depths:
        try:
            expected = read(reference.chase([fact], world.tgds(), depth, limit=700))
        except reference.TooBig:
            return None
        if found <= expected:
            break
    assert found == expected, fact
    return True


def tree(rng, kind):
    """Return an ontology whose one member of TREE[0] implies a finite tree, with axioms on roles.

    Each node has a class of its own, so every walk and every merge shows in some entailment.
    """
    axioms = []
    for number, name in enumerate(TREE[1:]):
        parent, (role, edge) = rng.choice(TREE[: number + 1][-2:]), generators.any_role(rng, True)
        text = f"{parent} rdfs:subClassOf [ owl:onProperty {role} ; owl:someValuesFrom {name} ]"
        head = edge("?x", "?y"), ("t", "?y", TYPE, name)
        axioms.append((text, [Tgd((("t", "?x", TYPE, parent),), head)]))
    for name in rng.sample(TREE, 3):
        other = rng.choice(CLASSES)
        rule = Tgd((("t", "?x", TYPE, name),), (("t", "?x", TYPE, other),))
        axioms.append((f"{name} rdfs:subClassOf {other}", [rule]))
    axioms += [rng.choice([*SPECIAL[kind] * 3, bound])(rng) for _ in range(rng.randint(3, 6))]
    return World(axioms=axioms)


def bound(rng):
    """Return a range or a subproperty."""
    (role, edge), name, upper = (
        generators.any_role(rng, True),
        rng.choice(CLASSES),
        rng.choice(ROLES),
    )
    text, head = rng.choice(
        [
            (f"{role} rdfs:range {name}", ("t", "?y", TYPE, name)),
            (f"{role} rdfs:subPropertyOf {upper}", ("t", "?x", upper, "?y")),
        ]
    )
    return text, [Tgd((edge("?x", "?y"),), (head,))]
