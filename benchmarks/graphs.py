"""Compares large N-Triples files."""


def equivalent(one, other):
    """Whether each graph maps into the other, with blank nodes standing for each other.

    A blank node is compared by the triples that it is in. That is exact where no triple holds two
    of them.
    """
    (ground, stars), (other_ground, other_stars) = _read(one), _read(other)
    return (
        ground == other_ground
        and _covered(stars, other_stars, ground)
        and _covered(other_stars, stars, ground)
    )


def ground_triples(file):
    return _read(file)[0]


def _read(file):
    ground, stars = set(), {}
    with open(file) as lines:
        for line in lines:
            triple = tuple(line.rstrip(" .\n").split(" ", 2))
            blanks = [term for term in triple[::2] if term[0] == "_"]
            for blank in blanks:
                stars.setdefault(blank, set()).add(
                    tuple("_" if term[0] == "_" else term for term in triple)
                )
            if not blanks:
                ground.add(triple)
    return ground, set(map(frozenset, stars.values()))


def _covered(stars, others, ground):
    holding = {}
    for star in others:
        for triple in star:
            holding.setdefault(triple, []).append(star)
    rest = [
        s
        for s in stars - others
        if not any(s <= t for t in min((holding.get(x, []) for x in s), key=len))
    ]
    objects = {}
    for s, p, o in ground if rest else ():
        objects.setdefault((s, p, "_"), []).append(o)
    return all(
        any(
            all(tuple(term if t == "_" else t for t in triple) in ground for triple in star)
            for term in candidates
        )
        for star in rest
        for candidates in [[term for triple in star for term in objects.get(triple, ())]]
    )
