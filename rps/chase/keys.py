"""Applies rules like "same email, same person" with GROUP BY, instead of listing all pairs.

So n terms with one email cost n sameAs links, not n * n. Such a rule is called a *key*: `email(?x,
?e), email(?y, ?e) -> sameAs(?x, ?y)`. Its body has one half about ?x and one about ?y, joined only
on the key's values (here ?e). Functional properties, `owl:hasKey`, equality rules and mappings to
sameAs have that form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from automata.graphs import reachable
from rps.chase.joins import Constants, Scan, Unknown, join
from rps.chase.shapes import Shape
from rps.engine.ids import is_node
from rps.logic.predicates import Guard
from rps.logic.rules import Atom


@dataclass(frozen=True)
class Side:
    """The half of a sameAs rule's body that describes one of the two terms that it equates.

    In `email(?x, ?e), email(?y, ?e) -> sameAs(?x, ?y)`, the side of ?x is `email(?x, ?e)`.
    """

    end: str  # the variable of that term
    atoms: tuple[int, ...]  # places in the body
    guards: tuple[Atom, ...]


@dataclass(frozen=True)
class KeyRule:
    """A rule that derives sameAs from shared values, such as "same email, same person".

    For a rule that derives `sameAs(?x, ?y)`, `sides` has the conditions on ?x and the conditions on
    ?y. `values` are the variables that occur in both, such as the email.
    """

    sides: tuple[Side, Side]
    values: tuple[str, ...]
    ends_differ: bool  # the rule links no term with itself


@lru_cache(10_000)
def as_key(shape: Shape) -> KeyRule | None:
    """Recognise a rule like "same email, same person", or return None for any other rule.

    The result has the body split in two: the atoms about each of the terms that the rule makes
    sameAs.
    """
    ends = shape.head[0].terms[::2]
    if not shape.links or not all(isinstance(end, Unknown) for end in ends):
        return None
    if any({*ends} <= {*row.terms} for row in shape.body):
        return None
    places = _nearest_atoms(shape, ends)
    names = [_unknowns([t for i in own for t in shape.body[i].terms]) for own in places]
    apart = {Atom(Guard.DIFFERENT, ends), Atom(Guard.DIFFERENT, ends[::-1])}
    others = [guard for guard in shape.guards if guard not in apart]
    guards = [tuple(guard for guard in others if _unknowns(guard.args) <= own) for own in names]
    if {*others} != {*guards[0], *guards[1]}:
        return None
    sides = Side(ends[0], places[0], guards[0]), Side(ends[1], places[1], guards[1])
    return KeyRule(sides, tuple(sorted(names[0] & names[1])), not apart.isdisjoint(shape.guards))


def spanning_links(key: KeyRule, scans: Sequence[Scan], constants: Constants) -> str:
    """Return a SELECT of the sameAs pairs that a rule like "same email, same person" derives.

    To avoid listing all pairs, each term is paired only with the matching node that has the
    smallest id. The other pairs follow by transitivity. Pairs with a literal are all listed, since
    literals are never merged. `scans` has the table to read for each atom of the rule's body.
    """
    first, second = sorted(key.sides, key=lambda side: min(scans[i].size for i in side.atoms))
    values = [*key.values, *constants.varying]
    ends = f"{first.end}, {second.end}"

    def matches(side: Side, start: list[Scan], wanted: set[str]) -> str:
        return join(start, [scans[i] for i in side.atoms], side.guards, wanted, constants)

    def leaders(side: Side, table: str) -> str:
        groups = [*values, f"CASE WHEN NOT {is_node(side.end)} THEN {side.end} END"]
        outputs = [*values, f"min({side.end}) AS {side.end}"]
        return f"(SELECT {', '.join(outputs)} FROM {table} GROUP BY {', '.join(groups)})"

    holders = matches(first, constants.scans, {first.end, *values})
    start = Scan(leaders(first, "holders"), tuple((n, n) for n in (*values, first.end)), 0)
    led = matches(second, [start], {first.end, second.end, *values})
    same_values = " AND ".join(f"h.{name} = l.{name}" for name in values) or "true"
    return (
        f"WITH holders AS ({holders}), led AS ({led}) SELECT * FROM (SELECT {ends} FROM led"
        f" UNION ALL SELECT {ends} FROM holders h JOIN {leaders(second, 'led')} l ON {same_values}"
        f") p WHERE {f'{first.end} <> {second.end}' if key.ends_differ else 'true'}"
    )


def _nearest_atoms(shape: Shape, ends: tuple[str, ...]) -> list[tuple[int, ...]]:
    """Assign each atom of a rule's body to the nearer of the two variables in `ends`.

    Distance is counted in joins. In `email(?x, ?e), email(?y, ?e)`, atom 0 goes to ?x and atom 1 to
    ?y, so the result is `[(0,), (1,)]`.
    """
    edges: dict[int | str, list[int | str]] = {}
    for place, row in enumerate(shape.body):
        edges[place] = [*sorted(_unknowns(row.terms))]
        for name in edges[place]:
            edges.setdefault(name, []).append(place)
    nearest: dict[int | str, int | str] = {}
    for node, parent in reachable(ends, edges).items():
        nearest[node] = node if parent is None else nearest[parent]
    places = range(len(shape.body))
    return [tuple(i for i in places if nearest.get(i, ends[0]) == end) for end in ends]


def _unknowns(terms: Sequence[str]) -> set[str]:
    return {term for term in terms if isinstance(term, Unknown)}
