"""Speeds up reasoning by copying facts up a class or property hierarchy in one step.

A *renaming* is a rule such as `A(x) -> B(x)`. With `B(x) -> C(x)` too, each A is made both a B and
a C at once, and these new facts need no further copying. That saves a round of rule application for
each level of the hierarchy, and avoids copying facts back between equivalent classes.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from rps.chase.joins import Unknown
from rps.chase.model import Model, widened
from rps.chase.shapes import Instance, Job, Shape
from rps.engine.layout import TRIPLES, Key, Row
from rps.logic.guards import PASSES
from rps.logic.rules import Atom
from sparql.terms import TYPE

# Chains can be quadratic in the rules, and so can the copies of facts that are closed already.
_MOST_CHAINS = 5_000
_MOST_COPIES = 4  # for each fact of the model
_FEW_COPIES = 100_000


class Renamings:
    """A shortcut through rules such as `A(x) -> B(x)`, so that a hierarchy takes one round.

    Such a rule is a renaming. A chain of renamings is composed into one rule, such as
    `A(x) -> C(x)`.
    """

    def __init__(self, rules: Iterable[Instance], model: Model) -> None:
        self._model = model
        self._steps: dict[Key, list[Instance]] = {}
        self._chains: dict[Key, list[Instance]] = {}
        self._done: set[Key] = set()
        self._others: set[Key] | None = None  # keys that other jobs wrote beside the last chains
        self._rules = {rule for rule in rules if _is_renaming(rule, model.ids[TYPE])}
        for rule in self._rules:
            self._steps.setdefault(rule.reads[0], []).append(rule)

    def shortened(self, jobs: list[Job], facts: Counter[Key], atom: int | None) -> list[Job]:
        """Return the rules to run, `jobs`, with subclass and subproperty rules made direct.

        For example, if A has facts, `A(x) -> C(x)` runs beside `A(x) -> B(x)`, without waiting for
        `B(x) -> C(x)`. `facts` counts the facts to copy, by class or property. If there would be
        too many copies, `jobs` is returned unchanged.

        With `atom` 0, the direct rules read only the last round's new facts. With None, they read
        all facts.
        """
        done, self._done, self._others = self._done, set(), None
        if (chains := self._chains_for({k: n for k, n in facts.items() if k not in done})) is None:
            return jobs
        others = [job for job in jobs if job[0] not in self._rules]
        self._others = {rule.writes[0] for rule, _ in others}
        return [*others, *((chain, atom) for chain in chains)]

    def pass_over(self, added: Iterable[Key]) -> None:
        """Tell the next call of `shortened` to skip facts that have reached all their ancestors.

        `added` lists the classes and properties that gained facts in the last round. One of these
        is skipped if only the direct rules from `shortened` wrote to it, since those rules filled
        its ancestors too. Call this only if the next round's new facts are exactly what the last
        round's rules added.
        """
        if (others := self._others) is not None:
            self._done = {key for key in added if others.isdisjoint(widened(key))}

    def _chains_for(self, facts: dict[Key, int]) -> list[Instance] | None:
        """Return rules that copy each class or property in `facts` directly to all its ancestors.

        `facts` gives the number of facts of each. Return None if there would be too many rules or
        copied facts.
        """
        found: list[Instance] = []
        room = max(_FEW_COPIES, _MOST_COPIES * self._model.size)
        for key in (key for key in facts if facts[key] and key in self._steps):
            if key not in self._chains:
                self._chains[key] = list(self._chains_from(key))
            found += self._chains[key]
            room -= facts[key] * len(self._chains[key])
            if room < 0 or len(found) > _MOST_CHAINS:
                return None
        return found

    def _chains_from(self, start: Key) -> Iterator[Instance]:
        """Yield a direct rule from the class or property `start` to each of its ancestors.

        Given `A(x) -> B(x)` and `B(x) -> C(x)`, A gets `A(x) -> B(x)` and `A(x) -> C(x)`, nearest
        first. Rules may have tests, such as "x is no blank node". A second rule to the same
        ancestor is skipped if it has all the tests of an earlier rule.
        """
        reached: dict[Key, list[set[Atom]]] = {start: [set()]}
        waiting = list(self._steps[start])
        for chain in waiting:
            guards, earlier = set(chain.shape.guards), reached.setdefault(chain.writes[0], [])
            if not any(own <= guards for own in earlier):
                earlier.append(guards)
                waiting += (_composed(chain, step) for step in self._steps.get(chain.writes[0], ()))
                yield chain


def _composed(first: Instance, second: Instance) -> Instance:
    """Compose two rules: `A(x) -> B(x)` and `B(x) -> C(x)` give `A(x) -> C(x)`."""
    half = len(first.constants) // 2
    constants = first.constants[:half] + second.constants[half:]
    return Instance(
        _with_guards_of(first.shape, second.shape), constants, first.reads, second.writes
    )


@lru_cache(10_000)
def _with_guards_of(first: Shape, second: Shape) -> Shape:
    """Return the rule form `first`, with the filter conditions (guards) of `second` added."""
    return replace(first, guards=tuple(sorted({*first.guards, *second.guards})))


def _is_renaming(rule: Instance, type: int) -> bool:
    """Return whether the rule only copies one class or relation to another: `A(x) -> B(x)`.

    A rule with a further constant, such as `p(x, :a) -> q(x, :a)`, does not count, because
    renamings are chained by class or relation alone. `type` is the id of rdf:type.
    """
    places = _renamed_constants(rule.shape)
    return places is not None and all(
        verb is not None and (table == TRIPLES and verb == type) == (places == 2)
        for table, verb, _ in (*rule.reads, *rule.writes)
    )


@lru_cache(10_000)
def _renamed_constants(shape: Shape) -> int | None:
    """Return the number of constants in each atom of a copying rule, such as `A(x) -> B(x)`.

    That is 2 for classes (rdf:type and A in `?x rdf:type A`), and 1 for properties and other
    relations. Return None if the rule does not have this form.
    """
    if len(shape.body) != 1 or _outline(shape.body[0]) != _outline(shape.head[0]):
        return None
    if not all(g.predicate in PASSES and isinstance(g.args[0], Unknown) for g in shape.guards):
        return None
    table, terms = _outline(shape.body[0])
    fixed = [i for i, term in enumerate(terms) if not term]
    is_generic = fixed in (([1], [1, 2]) if table == TRIPLES else ([0],))
    return len(fixed) if is_generic and len({*terms} - {""}) + len(fixed) == len(terms) else None


def _outline(row: Row) -> Row:
    """Return the atom `row` with each constant replaced by "", and its variables unchanged."""
    return Row(row.table, tuple(term if isinstance(term, Unknown) else "" for term in row.terms))
