"""Drops proposed mappings that would make a class unsatisfiable (unable to have any member).

When several mappings conflict, the least confident is dropped. Many conflicts just put a class
below two disjoint classes, and a quick check finds these first. The reasoner then finds the rest.
"""

import time
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from rps.formats.owl import read_axioms
from rps.formats.owl_syntax import owl
from rps.formats.proposals import Proposal
from rps.integration.classifying import unsatisfiable
from rps.integration.task import Task
from rps.logic.rules import Atom, Rule, Theory
from rps.matching.schema import CLASS, SUBCLASS, SUBPROPERTY, Schema
from sparql.terms import Term

_NEGATIVE = "disjointWith complementOf disjointUnionOf members propertyDisjointWith"
# For each predicate: whether it relates classes (1) or properties (2), and if it holds both ways.
_MEANINGS = {
    owl("equivalentClass"): (1, True),
    owl("equivalentProperty"): (2, True),
    SUBCLASS: (1, False),
    SUBPROPERTY: (2, False),
}


def repaired(task: Task, schemas: Sequence[Schema], rows: list[Proposal]) -> list[Proposal]:
    """Return the proposed mappings, without those that would leave a class no possible member.

    `rows` must be sorted with the most confident first. A row with confidence 1, which a peer has
    published, always stays.
    """
    if not any(owl(name) in schema.edges for schema in schemas for name in _NEGATIVE.split()):
        return rows
    task.log.progress("repairing")
    theory = Theory()
    read_axioms({schema.peer: schema.triples() for schema in schemas}, theory)
    theory.rules += [rule for row in rows if row.confidence == 1 for rule in _rules(row)]
    hierarchy = _Hierarchy(theory)
    rows = [row for row in rows if row.confidence == 1 or hierarchy.admits(_rules(row))]
    doubted = [row for row in rows if row.confidence < 1 and _rules(row)]
    classes = {term for schema in schemas for term, kind in schema.kinds.items() if kind == CLASS}
    dropped = set(_in_conflict(task, theory, doubted, classes)) if doubted else ()
    return [row for row in rows if row not in dropped]


def _in_conflict(
    task: Task, theory: Theory, rows: list[Proposal], classes: set[Term]
) -> list[Proposal]:
    """Remove mappings from `rows` until all `classes` can have members; return those removed.

    Each round finds, by binary search, the first mapping that makes a class unsatisfiable together
    with the mappings before it, and removes that mapping. Classes that are unsatisfiable without
    any mapping are ignored. If time runs out, warn and stop.
    """

    def empty(size: int) -> set[Term]:
        rules = [*theory.rules, *(rule for row in rows[:size] for rule in _rules(row))]
        return unsatisfiable(replace(theory, rules=rules), classes, task.options)

    deadline, dropped, sound = time.monotonic() + task.options.max_time, [], 0
    if classes := empty(len(rows)):
        classes -= empty(0)
    while classes:
        if time.monotonic() > deadline:
            task.log.warn(
                f"the repair ran out of time, and the rows leave {len(classes):,} classes no"
                " member; raise --max-time"
            )
            break
        sound = bisect_left(range(len(rows)), True, sound + 1, key=lambda n: bool(empty(n))) - 1
        dropped.append(rows.pop(sound))
        classes = empty(len(rows))
    return dropped


def _rules(row: Proposal) -> list[Rule]:
    """Return the rules that say what a proposed mapping means.

    An equivalence gives two rules, one for each direction. A subclass or a subproperty gives one.
    Any other predicate, such as owl:sameAs or skos:exactMatch, gives no rule.
    """
    arity, is_mutual = _MEANINGS.get(row.predicate, (0, False))
    one, other = (Atom(name, ("?x", "?y")[:arity]) for name in (row.subject, row.object))
    return [Rule((one,), (other,)), Rule((other,), (one,))][: bool(arity) + is_mutual]


class _Hierarchy:
    """A class hierarchy that quickly tells whether a class is a subclass of two disjoint classes.

    The disjoint pairs (A, B) are numbered, and each class has two bit masks, its *sides*. Bit i of
    the first mask says that the class is a subclass of pair i's A. The second mask says the same
    for B. A class with the same bit set in both masks can have no member.
    """

    def __init__(self, theory: Theory) -> None:
        self._below: dict[Term, list[Term]] = {}
        self._sides: dict[Term, tuple[int, int]] = {}
        for sub, sup in (pair for rule in theory.rules for pair in _inclusions(rule)):
            self._below.setdefault(sup, []).append(sub)
        bodies = (rule.body for rule in theory.constraints if len(rule.body) == 2)
        pairs = [(a, b) for a, b in bodies if a.args == b.args and len(a.args) == 1]
        for i, (one, other) in enumerate(pairs):
            self._spread(one.predicate, (1 << i, 0), {})
            self._spread(other.predicate, (0, 1 << i), {})

    def admits(self, rules: list[Rule]) -> bool:
        """Add the rules' subclass axioms unless they make a class empty; return whether added.

        A class is empty if it lies below two disjoint classes. Classes that were empty before are
        ignored. If the axioms are refused, the hierarchy stays as it was.
        """
        pairs = [pair for rule in rules for pair in _inclusions(rule)]
        before: dict[Term, tuple[int, int]] = {}
        for sub, sup in pairs:
            self._below.setdefault(sup, []).append(sub)
        for sub, sup in pairs:
            self._spread(sub, self._sides.get(sup, (0, 0)), before)
        if all(_clashes(own) or not _clashes(self._sides[name]) for name, own in before.items()):
            return True
        self._sides |= before
        for _, sup in pairs:
            self._below[sup].pop()
        return False

    def _spread(
        self, start: Term, bits: tuple[int, int], before: dict[Term, tuple[int, int]]
    ) -> None:
        """Add `bits` to the two bit masks of the class `start`, and of all its subclasses.

        The masks record a class's superclasses that are declared disjoint with another class. The
        old masks of each changed class are saved in `before`, so that the change can be undone.
        """
        waiting = [start]
        while waiting:
            own = self._sides.get(name := waiting.pop(), (0, 0))
            if (new := (own[0] | bits[0], own[1] | bits[1])) != own:
                before.setdefault(name, own)
                self._sides[name] = new
                waiting += self._below.get(name, ())


def _clashes(sides: tuple[int, int]) -> bool:
    return bool(sides[0] & sides[1])


def _inclusions(rule: Rule) -> list[tuple[Term, Term]]:
    """Return the (subclass, superclass) pairs that the rule states."""
    if len(rule.body) != 1 or len((body := rule.body[0]).args) != 1:
        return []
    return [(body.predicate, atom.predicate) for atom in rule.head if atom.args == body.args]
