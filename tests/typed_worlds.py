"""Random systems with typed literals, blanks, mappings and links, for queries to run on."""

from tests import generators
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import SAME, TYPE, Tgd
from tests.worlds import EX, World

XSD = "http://www.w3.org/2001/XMLSchema#"


def typed(datatype, *texts):
    return [f'"{text}"^^<{XSD}{datatype}>' for text in texts]


# Each is in the form that Oxigraph keeps. Only the last list has terms that tie or do not compare.
NUMBERS = [
    *typed("integer", 0, 1, 2, 10, -3),
    *typed("decimal", 2.5, -0.25),
    *typed("double", 0.5, 16),
]
STRINGS = ['""', '"a"', '"ab"', '"B a"', '"é\\"\\\\ß\\n"', '"10"', '"\'); --"']
MOMENTS = typed(
    "dateTime", "2020-01-01T00:00:00Z", "2020-01-01T01:00:00+02:00", "1999-12-31T23:59:59.5Z"
)
MIXED = [
    *NUMBERS[:4],
    *STRINGS[1:4],
    *MOMENTS[:2],
    *typed("decimal", 1),
    *typed("double", 2, "INF"),
    *typed("float", 1.5),
    *typed("date", "2020-01-01", "-0044-03-15"),
    *typed("gYear", 1999, 2020),
    *typed("boolean", "true"),
    *('"a"@en', '"ab"@en', '"a"@fr-be', f'"a"^^<{EX}unit>'),
]
# By a variable's letter.
SORTS = {"n": NUMBERS, "s": STRINGS, "t": MOMENTS, "x": MIXED + THINGS[:2]}
AXIOMS = [
    (
        f"{CLASSES[0]} rdfs:subClassOf {CLASSES[1]}",
        [("?x", TYPE, CLASSES[0])],
        ("?x", TYPE, CLASSES[1]),
    ),
    (f"{ROLES[0]} rdfs:range {CLASSES[2]}", [("?x", ROLES[0], "?y")], ("?y", TYPE, CLASSES[2])),
    (f"<{EX}x> rdfs:range {CLASSES[3]}", [("?x", f"<{EX}x>", "?y")], ("?y", TYPE, CLASSES[3])),
    (f"{ROLES[1]} rdfs:subPropertyOf {ROLES[2]}", [("?x", ROLES[1], "?y")], ("?x", ROLES[2], "?y")),
    (
        f"{ROLES[1]} a owl:TransitiveProperty",
        [("?x", ROLES[1], "?y"), ("?y", ROLES[1], "?z")],
        ("?x", ROLES[1], "?z"),
    ),
]


def world(rng, kind, peers=1):
    """Return a random system. `kind` is plain, mappings or links.

    Every thing is a node, which Oxigraph's empty path needs.
    """
    data = generators.data(rng, peers, literals=False)
    for own in data:
        nodes = [*THINGS, *{triple[0] for triple in own if triple[0][0] == "_"}]
        own += [
            (rng.choice(nodes), rng.choice(ROLES), rng.choice(nodes)) for _ in range(8 // peers)
        ]
        for letter, values in SORTS.items():
            own += [
                (rng.choice(nodes), f"<{EX}{letter}>", rng.choice(values))
                for _ in range(6 // peers)
            ]
    data[0] += [(thing, TYPE, rng.choice(CLASSES)) for thing in THINGS]
    result = World(data)
    if kind != "plain":
        result.mappings = [generators.mapping(rng) for _ in range(rng.randint(0, 2))]
        line = (("t", "?x", rng.choice(ROLES), "?n"), ("t", "?n", f"<{EX}n>", "?y"))
        made = Tgd((("t", "?x", f"<{EX}n>", "?y"),), line, True)
        result.mappings += [made] * (rng.random() < (0.6 if kind == "mappings" else 0.3))
        for text, body, head in rng.sample(AXIOMS, rng.randint(0, 2)):
            result.axioms.append(
                (text, [Tgd(tuple(("t", *atom) for atom in body), (("t", *head),))])
            )
    for _ in range(rng.randint(1, 2) * (kind == "links")):
        pool = rng.choice([THINGS] * 6 + [[*THINGS, "_:u"], CLASSES, ROLES])
        data[0].append((*rng.sample(pool, 1), SAME, rng.choice(pool)))
    result.peers = [sorted(set(own)) for own in data]
    return result
