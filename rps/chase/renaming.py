"""Applies a chain of renamings in one step.

A renaming gives the facts of one class or relation to another: `C(x) -> D(x)`. Once a fact has gone
through a whole chain, its copies need not go through the chain again. That saves a round for each
level of a hierarchy, and the way back along each equivalence.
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
    """The renamings among some rules, and the chains that have been composed of them."""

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
        """Return the jobs, with renamings replaced by whole chains unless that copies too much.

        `atom` is the place of the atom that reads fresh facts in a chain, or None for all facts.
        """
        done, self._done, self._others = self._done, set(), None
        if (chains := self._chains_for({k: n for k, n in facts.items() if k not in done})) is None:
            return jobs
        others = [job for job in jobs if job[0] not in self._rules]
        self._others = {rule.writes[0] for rule, _ in others}
        return [*others, *((chain, atom) for chain in chains)]

    def pass_over(self, added: Iterable[Key]) -> None:
        """Mark the added facts that only chains derived, so that the next chains skip them.

        Call this only if the next fresh facts are exactly what the last jobs added.
        """
        if (others := self._others) is not None:
            self._done = {key for key in added if others.isdisjoint(widened(key))}

    def _chains_for(self, facts: dict[Key, int]) -> list[Instance] | None:
        """Return the chains that start from the facts, or None if they would copy too much."""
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
        """Yield the chains that start from a key, the shortest first.

        A chain is left out if an earlier chain has the same end and no other guards.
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
    """Return the renaming that applies `first` and then `second`."""
    half = len(first.constants) // 2
    constants = first.constants[:half] + second.constants[half:]
    return Instance(
        _with_guards_of(first.shape, second.shape), constants, first.reads, second.writes
    )


@lru_cache(10_000)
def _with_guards_of(first: Shape, second: Shape) -> Shape:
    """Return the first shape with the guards of both shapes."""
    return replace(first, guards=tuple(sorted({*first.guards, *second.guards})))


def _is_renaming(rule: Instance, type: int) -> bool:
    """Return whether the rule is a renaming that can be part of a chain.

    Its keys must determine all its constants, and must not overlap the keys of other renamings.
    """
    places = _renamed_constants(rule.shape)
    return places is not None and all(
        verb is not None and (table == TRIPLES and verb == type) == (places == 2)
        for table, verb, _ in (*rule.reads, *rule.writes)
    )


@lru_cache(10_000)
def _renamed_constants(shape: Shape) -> int | None:
    """Return how many constants name the class or relation, if the shape only renames that."""
    if len(shape.body) != 1 or _outline(shape.body[0]) != _outline(shape.head[0]):
        return None
    if not all(g.predicate in PASSES and isinstance(g.args[0], Unknown) for g in shape.guards):
        return None
    table, terms = _outline(shape.body[0])
    fixed = [i for i, term in enumerate(terms) if not term]
    is_generic = fixed in (([1], [1, 2]) if table == TRIPLES else ([0],))
    return len(fixed) if is_generic and len({*terms} - {""}) + len(fixed) == len(terms) else None


def _outline(row: Row) -> Row:
    """Return the row with an empty string for each constant."""
    return Row(row.table, tuple(term if isinstance(term, Unknown) else "" for term in row.terms))
