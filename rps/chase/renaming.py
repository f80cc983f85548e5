"""Applies a chain of subclass or subproperty rules ("renamings") in one step.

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
        """Replace the rules like `A(x) -> B(x)` in `jobs` by rules that jump to every superclass.

        Subproperty rules are replaced likewise. `facts` counts the facts to copy; if there would be
        too many copies, `jobs` is returned unchanged. `atom` is 0 to make the new rules read only
        fresh facts, or None to make them read all facts.
        """
        done, self._done, self._others = self._done, set(), None
        if (chains := self._chains_for({k: n for k, n in facts.items() if k not in done})) is None:
            return jobs
        others = [job for job in jobs if job[0] not in self._rules]
        self._others = {rule.writes[0] for rule, _ in others}
        return [*others, *((chain, atom) for chain in chains)]

    def pass_over(self, added: Iterable[Key]) -> None:
        """Mark newly `added` facts that need no copying to their superclasses in the next round.

        The rules from `shortened` copy a fact to all its superclasses at once, so the facts that
        only those rules derived need not be copied again. Call this only if the next round's new
        facts are exactly what the last jobs added.
        """
        if (others := self._others) is not None:
            self._done = {key for key in added if others.isdisjoint(widened(key))}

    def _chains_for(self, facts: dict[Key, int]) -> list[Instance] | None:
        """Return rules that copy `facts` straight to all their superclasses or superproperties.

        `facts` has a count for each class or property. Returns None if too much would be copied.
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
        """Yield rules that copy facts from `start` straight to each superclass or superproperty.

        The nearest come first. A rule is left out as redundant if an earlier rule has the same
        head, and a subset of its built-in tests (guards).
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
    """Return the rule template `first`, with the built-in tests (guards) of `second` added."""
    return replace(first, guards=tuple(sorted({*first.guards, *second.guards})))


def _is_renaming(rule: Instance, type: int) -> bool:
    """Return whether the rule only copies one class or relation to another: `A(x) -> B(x)`.

    The rule may have no constants other than those two classes or relations, so that such rules can
    be chained by what they read and write. `type` is the id of rdf:type.
    """
    places = _renamed_constants(rule.shape)
    return places is not None and all(
        verb is not None and (table == TRIPLES and verb == type) == (places == 2)
        for table, verb, _ in (*rule.reads, *rule.writes)
    )


@lru_cache(10_000)
def _renamed_constants(shape: Shape) -> int | None:
    """For a rule like `A(x) -> B(x)`, count the constants in one atom; otherwise return None.

    A class has two (rdf:type and the class), and any other relation has one.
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
    """Return the atom `row` with its constants blanked out, so that only its variables compare."""
    return Row(row.table, tuple(term if isinstance(term, Unknown) else "" for term in row.terms))
