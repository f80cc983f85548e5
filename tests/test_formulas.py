"""The passes that shorten a rewriting, and its printing, against a naive evaluation of it."""

from itertools import count

import pyoxigraph as ox
from hypothesis import given, note, settings

from automata.regex import alt, plus, seq, star
from rps.rewriting.class_lists import lift_classes
from rps.rewriting.containment import drop_contained
from rps.rewriting.factoring import factor_unions
from sparql import c2rpq
from sparql.algebra import Distinct, Project, Query
from sparql.formulas import to_algebra
from sparql.paths import step
from sparql.printer import print_query
from tests import reference
from tests.generators import CLASSES, LITERALS, ROLES, THINGS, randoms
from tests.reference import TYPE
from tests.support import on_oxigraph

P, Q, R = ROLES
# Each path as the product has it, and as the reference does.
PATHS = {
    step(P): P,
    step(Q): Q,
    step(R, True): ("^", R),
    alt(step(P), step(Q, True)): ("|", P, ("^", Q)),
    plus(step(P)): ("+", P),
    seq(plus(step(P)), step(Q)): ("/", ("+", P), Q),
    seq(star(step(P)), step(R)): ("/", ("*", P), R),
    seq(star(step(P)), step(Q, True)): ("/", ("*", P), ("^", Q)),
}
TREES = {**PATHS, step(TYPE): TYPE}


def about(rng, name, fresh, depth):
    """Return a random formula that binds the variable."""
    roll, other = rng.random(), next(fresh)
    if roll < 0.2 or not depth:
        return c2rpq.Edge(name, step(TYPE), tuple(rng.sample(CLASSES, rng.randint(1, 2))))
    if roll < 0.45:
        return c2rpq.union(about(rng, name, fresh, depth - 1) for _ in range(rng.randint(2, 4)))
    if roll < 0.6:
        parts = [about(rng, name, fresh, depth - 1) for _ in range(2)]
        return c2rpq.join(parts, (), [c2rpq.Test("node", (name,))] * rng.randint(0, 1))
    edge = c2rpq.Edge(name, rng.choice([*PATHS]), rng.choice(THINGS) if roll < 0.67 else other)
    if roll < 0.72:
        return edge
    if roll < 0.82:
        return c2rpq.join([edge], (), [c2rpq.Test(rng.choice(["node", "literal"]), (other,))])
    return c2rpq.join([edge, about(rng, other, fresh, depth - 1)])


def solutions(formula, facts):
    if isinstance(formula, c2rpq.Union):
        return [row for part in formula.parts for row in solutions(part, facts)]
    if isinstance(formula, c2rpq.Edge):
        pairs, end = reference.path_pairs(TREES[formula.verb], facts), formula.object
        if end[0] == "?":
            return [{formula.subject: a, end: b} for a, b in pairs]
        ends = [end] if isinstance(end, str) else end
        return [{formula.subject: a} for a, b in pairs if b in ends]
    found = [{}]
    for own in (solutions(part, facts) for part in formula.parts):
        found = [a | b for a in found for b in own if a | b == b | a]
    for test in formula.tests:
        found = [row for row in found if (row[test.terms[0]][0] == '"') == (test.kind == "literal")]
    return found


@settings(max_examples=10 * settings.default.max_examples)
@given(randoms)
def test_the_answers_stay_the_same(rng):
    fresh = (f"?.{number}" for number in count())
    formula = c2rpq.union(about(rng, "?x", fresh, 3) for _ in range(3))
    triples = {(rng.choice(THINGS), TYPE, rng.choice(CLASSES)) for _ in range(3)}
    triples |= {(rng.choice(THINGS), role, rng.choice(THINGS + LITERALS)) for role in ROLES * 2}
    expected = {(row["?x"],) for row in solutions(formula, {("t", *one) for one in triples})}
    for shorten in (drop_contained, lift_classes, factor_unions):
        formula = shorten(formula, {"?x"})
    pattern = Distinct(Project(to_algebra(formula, {"?x"}, None), ("?x",)))
    note(text := print_query(Query("SELECT", pattern)))
    (store := ox.Store()).load("".join(f"{' '.join(t)} .\n" for t in triples), ox.RdfFormat.TURTLE)
    assert set(on_oxigraph(store, text)) == expected
