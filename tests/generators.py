"""Random systems: their data, mappings, axioms and rules, and patterns and paths to ask."""

from itertools import count

from hypothesis import assume
from hypothesis import strategies as st

from tests import reference
from tests.reference import SAME, TYPE, Tgd
from tests.worlds import EX, World

CLASSES = [f"<{EX}{name}>" for name in "ABCD"]
ROLES = [f"<{EX}{name}>" for name in "pqr"]
THINGS = [f"<{EX}{name}>" for name in "abcde"]
LITERALS = ['"1"', '"x y"@en']

randoms = st.randoms(use_true_random=True)


def data(rng, peers=2, blanks=True, links=0.0, literals=True):
    result = []
    for _ in range(peers):
        nodes = THINGS + ["_:u", "_:v"] * (blanks and rng.random() < 0.6)
        triples = []
        for _ in range(rng.randint(2, 7)):
            subject = rng.choice(nodes)
            if rng.random() < 0.4:
                triples.append((subject, TYPE, rng.choice(CLASSES)))
            else:
                triples.append(
                    (
                        subject,
                        rng.choice(ROLES),
                        rng.choice(nodes + LITERALS * (literals and rng.random() < 0.4)),
                    )
                )
        while rng.random() < links:
            pool = rng.choice([nodes] * 5 + [ROLES, CLASSES])
            triples.append(
                (
                    rng.choice(pool),
                    SAME,
                    rng.choice(pool + LITERALS * (literals and rng.random() < 0.05)),
                )
            )
        result.append(list(dict.fromkeys(triples)))
    return result


def pattern(rng, names, size, open_ended=0.0, constants=0.1, wide=0.0):
    """Atoms that mostly hang together."""
    atoms, used = [], [names[0]]

    def term(pool):
        return rng.choice(THINGS) if rng.random() < constants else rng.choice(pool)

    for _ in range(size):
        ends = [term(used if rng.random() < 0.9 else names), term(names)]
        rng.shuffle(ends) if rng.random() < 0.4 else None
        if rng.random() < wide:
            atoms.append((f"<{EX}{rng.choice('uv')}>", *ends, term(names)))
        elif rng.random() < open_ended:
            atoms.append(("t", ends[0], *rng.choice([("?k", ends[1]), (TYPE, "?c")])))
        elif rng.random() < 0.35:
            atoms.append(("t", term(used), TYPE, rng.choice(CLASSES)))
        else:
            atoms.append(("t", ends[0], rng.choice(ROLES), ends[1]))
        used += [name for name in atoms[-1][1:] if name in names]
    return tuple(dict.fromkeys(atoms))


def mapping(rng, open_ended=0.0, links=0.0):
    one, other = rng.choice(ROLES), rng.choice(ROLES)
    if rng.random() < 0.15:
        return Tgd(
            (("t", "?x", one, "?y"), ("t", "?y", other, "?z")), (("t", "?x", one, "?z"),), True
        )
    if rng.random() < links:
        return Tgd(
            (*pattern(rng, ["?x", "?y"], rng.randint(0, 1)), ("t", "?x", one, "?y")),
            (("t", "?x", SAME, "?y"),),
            True,
        )
    body = pattern(rng, ["?x", "?y", "?z"], rng.choice([1, 1, 2]), open_ended)
    known = [name for name in reference.variables(body) if name in ("?x", "?y", "?z")] or ["?n"]
    head = pattern(rng, known + ["?n"] * (rng.random() < 0.5), rng.choice([1, 1, 2]))
    if "?k" in reference.variables(body) and rng.random() < 0.6:
        head = (("t", rng.choice(known), "?k", rng.choice([*known, "?n"])),)
    return Tgd(body, head, True)


def rule(rng, linear=False):
    body = pattern(
        rng, ["?x", "?y", "?z"], 1 if linear else rng.choice([1, 1, 2]), wide=0.4, constants=0.05
    )
    known = reference.variables(body) or ["?n"]
    return Tgd(
        body,
        pattern(
            rng,
            known + ["?n", "?m"][: rng.randint(0, 2)],
            rng.randint(1, 2),
            wide=0.4,
            constants=0.05,
        ),
    )


def any_role(rng, inverses):
    name, inverse = rng.choice(ROLES), inverses and rng.random() < 0.35
    return (
        f"[ owl:inverseOf {name} ]" if inverse else name
    ), lambda x, y: ("t", y, name, x) if inverse else ("t", x, name, y)


def concept(rng, x, fresh, depth, inverses, conjunctions, qualified=True):
    """Turtle for a class expression, and the atoms that say that x is in it."""
    roll = rng.random()
    if not depth or roll < 0.45:
        name = rng.choice(CLASSES)
        return name, [("t", x, TYPE, name)]
    if conjunctions and roll < 0.6:
        parts = [concept(rng, x, fresh, depth - 1, inverses, conjunctions) for _ in range(2)]
        return f"[ owl:intersectionOf ({parts[0][0]} {parts[1][0]}) ]", parts[0][1] + parts[1][1]
    (role, edge), y = any_role(rng, inverses), next(fresh)
    text, atoms = ("owl:Thing", [])
    if qualified and rng.random() < 0.75:
        text, atoms = concept(rng, y, fresh, depth - 1, inverses, conjunctions)
    return f"[ owl:onProperty {role} ; owl:someValuesFrom {text} ]", [edge(x, y), *atoms]


def axiom(rng, profile):
    """`profile` is dl-lite, linear-elh, elhi, or rl, which adds what OWL 2 RL has beyond that."""
    fresh, inverses, rich = (
        (f"?v{i}" for i in count()),
        profile != "linear-elh",
        profile in ("elhi", "rl"),
    )
    (one, first), (other, second) = any_role(rng, inverses), any_role(rng, inverses)
    p, q, r = (rng.choice(ROLES) for _ in range(3))
    if profile == "rl" and rng.random() < 0.35:
        name, thing = rng.choice(CLASSES), rng.choice(THINGS)
        chain = (("t", "?x", p, "?y"), ("t", "?y", q, "?z"))
        value, member = (("t", "?x", p, thing),), (("t", "?x", TYPE, name),)
        return rng.choice(
            [
                (
                    f"{p} a owl:TransitiveProperty",
                    [Tgd((chain[0], ("t", "?y", p, "?z")), (("t", "?x", p, "?z"),))],
                ),
                (f"{r} owl:propertyChainAxiom ({p} {q})", [Tgd(chain, (("t", "?x", r, "?z"),))]),
                (f"{p} a owl:SymmetricProperty", [Tgd(chain[:1], (("t", "?y", p, "?x"),))]),
                (
                    f"{p} a owl:FunctionalProperty",
                    [
                        Tgd(
                            (chain[0], ("t", "?x", p, "?z")),
                            (("t", "?y", SAME, "?z"),),
                            False,
                            ("?y", "?z"),
                        )
                    ],
                ),
                (
                    f"{name} owl:equivalentClass [ owl:onProperty {p} ; owl:hasValue {thing} ]",
                    [Tgd(value, member), Tgd(member, value)],
                ),
            ]
        )
    roll = rng.random()
    if roll < 0.15:
        return f"{one} rdfs:subPropertyOf {other}", [
            Tgd((first("?x", "?y"),), (second("?x", "?y"),))
        ]
    right, head = concept(rng, "?x", fresh, 2, inverses, rich)
    if roll < 0.25:
        word, edge = (
            ("range", first("?y", "?x"))
            if inverses and rng.random() < 0.5
            else ("domain", first("?x", "?y"))
        )
        return f"{one} rdfs:{word} {right}", [Tgd((edge,), tuple(head))]
    if roll < 0.35 and rich:
        left, body = concept(rng, "?y", fresh, 1, inverses, rich)
        return f"{left} rdfs:subClassOf [ owl:onProperty {one} ; owl:allValuesFrom {right} ]", [
            Tgd((*body, first("?y", "?x")), tuple(head))
        ]
    lefts = [
        concept(rng, "?x", fresh, 2, inverses, rich, profile != "dl-lite")
        for _ in range(1 + (rich and roll > 0.9))
    ]
    left = f"[ owl:unionOf ({lefts[0][0]} {lefts[1][0]}) ]" if lefts[1:] else lefts[0][0]
    return f"{left} rdfs:subClassOf {right}", [Tgd(tuple(body), tuple(head)) for _, body in lefts]


def counting_axiom(rng):
    """One that makes things the same."""
    (role, edge), name, other = any_role(rng, True), rng.choice(CLASSES), rng.choice(CLASSES)
    p, link = rng.choice(ROLES), (("t", "?y", SAME, "?z"),)
    own, filler = ("t", "?x", TYPE, name), [("t", v, TYPE, other) for v in ("?y", "?z")]
    shared = [("t", v, p, "?x") for v in ("?y", "?z")]
    both, most = [edge("?x", "?y"), edge("?x", "?z")], f"{name} rdfs:subClassOf [ owl:onProperty"
    text, body = rng.choice(
        [
            (f"{role} a owl:FunctionalProperty", both),
            (f"{p} a owl:InverseFunctionalProperty", shared),
            (f"{most} {role} ; owl:maxCardinality 1 ]", [own, *both]),
            (
                f"{most} {role} ; owl:maxQualifiedCardinality 1 ; owl:onClass {other} ]",
                [own, *both, *filler],
            ),
        ]
    )
    return text, [Tgd(tuple(body), link, False, ("?y", "?z"))]


def role_axiom(rng):
    """A chain, transitivity, symmetry or an inverse."""
    p, (one, first), (other, second) = rng.choice(ROLES), any_role(rng, True), any_role(rng, True)
    whole = (("t", "?x", p, "?z"),)
    chain = f"{p} owl:propertyChainAxiom ({one} {other})", (first("?x", "?y"), second("?y", "?z"))
    text, body = rng.choice(
        [
            chain,
            (f"{p} a owl:TransitiveProperty", (("t", "?x", p, "?y"), ("t", "?y", p, "?z"))),
            (f"{p} a owl:SymmetricProperty", (("t", "?z", p, "?x"),)),
            (f"{one} rdfs:subPropertyOf {p}", (first("?x", "?z"),)),
        ]
    )
    return text, [Tgd(body, whole)]


def ask(rng, world, open_ended=0.0, wide=0.0):
    """Give the world a query, trying for one that the rules matter to."""
    facts, model = world.stored(), world.model(2)
    for _ in range(12):
        world.atoms = pattern(
            rng, ["?x", "?y", "?z", "?w"], rng.choice([1, 2, 2, 3, 4]), open_ended, wide=wide
        )
        world.selected = tuple(
            name for name in reference.variables(world.atoms) if rng.random() < 0.45
        )
        try:
            if reference.answers(world.atoms, world.selected, model) != reference.answers(
                world.atoms, world.selected, facts
            ):
                break
        except reference.TooBig:
            assume(False)
    return world


def mapping_world(rng, peers=2):
    links, open_ended = rng.choice([0, 0.4, 0.6]), rng.choice([0, 0, 0.3])
    mappings = [mapping(rng, open_ended, links / 4) for _ in range(rng.randint(1, 4))]
    return ask(rng, World(data(rng, peers, links=links), mappings=mappings), open_ended)


def ontology_world(rng, profile, peers=1):
    return ask(
        rng, World(data(rng, peers), axioms=[axiom(rng, profile) for _ in range(rng.randint(2, 7))])
    )


def rich_world(rng, special):
    """ELHI, with some axioms from `special`."""
    axioms = [axiom(rng, "elhi") for _ in range(rng.randint(1, 4))]
    axioms += [special(rng) for _ in range(rng.randint(1, 3))]
    return ask(rng, World(data(rng, 1, literals=rng.random() < 0.3), axioms=axioms))


def merging_world(rng):
    """A functional property merges unnamed elements, and the query asks for what that joins."""
    (role, edge), fresh, owner = any_role(rng, True), (f"?v{i}" for i in count()), f"<{EX}Owner>"
    both, link = (edge("?x", "?y"), edge("?x", "?z")), (("t", "?y", SAME, "?z"),)
    axioms = [(f"{role} a owl:FunctionalProperty", [Tgd(both, link, False, ("?y", "?z"))])]
    asked = [edge("?x", "?y")]
    for _ in range(2):
        filler, atoms = concept(rng, "?y", fresh, 1, True, True)
        text = f"{owner} rdfs:subClassOf [ owl:onProperty {role} ; owl:someValuesFrom {filler} ]"
        axioms.append((text, [Tgd((("t", "?x", TYPE, owner),), (edge("?x", "?y"), *atoms))]))
        asked += atoms
    axioms += [axiom(rng, "dl-lite") for _ in range(rng.randint(0, 1))]
    triples = [(THINGS[0], TYPE, owner), (THINGS[1], TYPE, owner), edge(*THINGS[1:3])[1:]]
    triples += data(rng, 1, blanks=False, literals=False)[0][:2]
    return World([triples], axioms=axioms, atoms=tuple(asked), selected=(rng.choice(["?x", "?y"]),))


def mixed_world(rng, peers=2):
    profile = rng.choice(["dl-lite", "linear-elh", "elhi"])
    axioms = [axiom(rng, profile) for _ in range(rng.randint(1, 4))]
    mappings = [mapping(rng) for _ in range(rng.randint(1, 3))]
    return ask(
        rng, World(data(rng, peers, links=rng.choice([0, 0.4])), mappings=mappings, axioms=axioms)
    )


def rule_world(rng, linear=False):
    facts = [
        (f"<{EX}{rng.choice('uv')}>", *rng.choices(THINGS[:3], k=3))
        for _ in range(rng.randint(1, 4))
    ]
    rules = [rule(rng, linear) for _ in range(rng.randint(1, 5))]
    return ask(rng, World(data(rng, 1, blanks=False), facts, rules=rules, in_dlgp=True), wide=0.3)


def path(rng, depth=2):
    if not depth or rng.random() < 0.2:
        return ("!", rng.choice(ROLES)) if rng.random() < 0.08 else rng.choice([*ROLES * 4, TYPE])
    operator = rng.choice("//||^++*?")
    return (operator, *(path(rng, depth - 1) for _ in range(1 + (operator in "/|"))))


def show_path(tree):
    if isinstance(tree, str):
        return tree
    parts = [show_path(part) for part in tree[1:]]
    if len(parts) > 1:
        return f"({tree[0].join(parts)})"
    return f"({tree[0]}{parts[0]})" if tree[0] in "^!" else f"({parts[0]}{tree[0]})"


def correspondence(rng):
    """Return an SSSOM row between two classes or two roles, and the rules that it means."""
    is_of_classes, is_mutual = rng.random() < 0.6, rng.random() < 0.5
    pair = rng.sample(CLASSES if is_of_classes else ROLES, 2)
    one, other = (("t", "?x", TYPE, n) if is_of_classes else ("t", "?x", n, "?y") for n in pair)
    kind = "Class" if is_of_classes else "Property"
    predicate = f"owl:equivalent{kind}" if is_mutual else f"rdfs:sub{kind}Of"
    rules = [Tgd((one,), (other,)), *[Tgd((other,), (one,))] * is_mutual]
    return f"{pair[0][1:-1]}\t{predicate}\t{pair[1][1:-1]}", rules
