"""Splits rules with long bodies into small rules, so that a long body is joined only once.

A long body usually describes a record, as in `name(x, n), age(x, a), city(x, c)`. Helper rules
first find each x that has a name, an age and a city. A rule that outputs only names then joins
those x with `name` alone. This is a semi-join reduction (Yannakakis, 1981).

The code has names for the parts of a body:

- A *hub* is a variable that occurs in many atoms, like x.
- An *arm* is a few atoms that are cheap to match and share only hubs with the rest, like
  `age(x, a)`.
- The *trunk* is the atoms that are in no arm.

The small rules come in few distinct forms, however long the body is. A helper is named after its
definition, so rules with a common arm share the work on it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import TypeAlias

from automata.graphs import components
from rps.logic.guards import LASTING
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, numbered, variables
from rps.logic.views import digest
from sparql.terms import SAME_AS, Term

Conjunction: TypeAlias = tuple[Atom, ...]

LONG = 12  # a body with more atoms than this is split
MOST_REPEATED = 24  # so is a body that rules share, if its copies have more atoms in total
FAN_IN = 6  # the most parts that one helper joins
HUB_DEGREE = 3  # a variable in at least this many atoms is a hub


def narrowed(rules: Iterable[Rule]) -> Iterator[Rule]:
    """Yield equivalent rules in which each long body is split into several short rules.

    A rule that only derives owl:sameAs stays whole, since it is evaluated by grouping and not by a
    join. The caller must already have split the heads into single atoms, except in rules that
    invent nodes.
    """
    sharing: dict[frozenset[Atom], list[Rule]] = {}
    for rule in rules:
        if len(rule.body) < HUB_DEGREE or _only_links(rule):
            yield rule
        else:
            sharing.setdefault(frozenset(_lasting_part(rule)), []).append(rule)
    for group in sharing.values():
        size = len(group[0].atoms)
        is_repeated = size >= HUB_DEGREE and size * len(group) > MOST_REPEATED
        yield from _narrowed_group(group) if size > LONG or is_repeated else group


def _narrowed_group(rules: Sequence[Rule]) -> list[Rule]:
    """Split rules that share one long body into short rules, which join that body only once."""
    body, helpers = _lasting_part(rules[0]), _Helpers()
    degrees = Counter(name for atom in rules[0].atoms for name in variables([atom]))
    hubs = {name for name, degree in degrees.items() if degree >= HUB_DEGREE}
    arms, trunk = _take_apart(body, hubs)
    trunk = (*_hub_tests(arms, hubs, helpers), *trunk)
    arm_of = {name: arm for arm in arms for name in variables(arm) if name not in hubs}
    late_guards = [[g for g in rule.guards if g.predicate not in LASTING] for rule in rules]
    outputs = [variables((*rule.head, *own)) for rule, own in zip(rules, late_guards, strict=True)]
    read_arms = [list(dict.fromkeys(arm_of[n] for n in own if n in arm_of)) for own in outputs]
    if len(rules) > 1 and _length(trunk) > FAN_IN:
        in_arms = variables(atom for own in read_arms for arm in own for atom in arm)
        trunk = (helpers.define(trunk, {*chain(*outputs), *in_arms}),)
    narrow = []
    for rule, guards, names, parts in zip(rules, late_guards, outputs, read_arms, strict=True):
        parts = helpers.bundle(parts, {*names, *hubs}, trunk)
        narrow.append(replace(rule, body=(*trunk, *chain(*parts), *guards)))
    return [*helpers.rules, *narrow]


class _Helpers:
    """A collection of the rules for the intermediate results into which one long body is split."""

    def __init__(self) -> None:
        self.rules: list[Rule] = []

    def define(self, body: Conjunction, kept: set[Term]) -> Atom:
        """Add the rule `body → helper(...)` over just the variables `kept`; return its head."""
        names = tuple([name for name in variables(body) if name in kept])
        self.rules.append(rule := _definition(body, names))
        return Atom(rule.head[0].predicate, names)

    def bundle(
        self, parts: list[Conjunction], kept: set[Term], trunk: Conjunction = ()
    ) -> list[Conjunction]:
        """Return at most `FAN_IN` parts to join in place of `parts`, by adding helper rules.

        Each helper rule joins several parts and outputs their variables that are in `kept`. Its
        head then replaces those parts. `trunk` has further atoms of the same body, which every
        helper rule also joins so as to drop useless rows early.
        """
        while len(parts) > FAN_IN:
            chunks = (parts[i : i + FAN_IN] for i in range(0, len(parts), FAN_IN))
            parts = [(self.define((*trunk, *chain(*chunk)), kept),) for chunk in chunks]
        return parts


@lru_cache(10_000)
def _definition(body: Conjunction, names: tuple[Term, ...]) -> Rule:
    """Return the rule `body → helper(names)`. The helper's name is a hash of the rule."""
    rule = numbered(Rule(body, (Atom("", names),)))
    name = Helper(f"joined_{digest((rule.body, rule.head))}")
    return Rule(rule.body, (Atom(name, rule.head[0].args),))


def _take_apart(body: Conjunction, hubs: set[Term]) -> tuple[list[Conjunction], Conjunction]:
    """Split a body into arms (small parts that are cheap to match alone) and the remaining atoms.

    `hubs` are the variables that occur in many atoms. Two arms share no variable except hubs.
    """
    edges: dict[Atom | Term, list[Atom | Term]] = {atom: [] for atom in body}
    for atom in body:
        for name in (name for name in variables([atom]) if name not in hubs):
            edges[atom].append(name)
            edges.setdefault(name, []).append(atom)
    number_of = {member: i for i, members in enumerate(components(edges)) for member in members}
    pieces: dict[int, list[Atom]] = {}
    for atom in body:
        pieces.setdefault(number_of[atom], []).append(atom)
    arms, trunk = list[Conjunction](), list[Atom]()
    for piece in map(tuple, pieces.values()):
        held, length = hubs.intersection(variables(piece)), _length(piece)
        if (held and length == 1) or (len(held) == 1 and 1 < length <= FAN_IN):
            arms.append(piece)
        else:
            trunk += piece
    return arms, tuple(trunk)


def _hub_tests(arms: list[Conjunction], hubs: set[Term], helpers: _Helpers) -> Iterator[Atom]:
    """Yield atoms that match only those values of the variables `hubs` that satisfy all `arms`.

    Each arm is a few atoms of a long rule body. For the arms `name(x, n)` and `age(x, a)` with the
    hub x, yield one new atom that matches each x with both a name and an age. The rules that define
    the new atoms are added to `helpers`.
    """
    tests: dict[frozenset[Term], list[Conjunction]] = {}
    for arm in arms:
        test = helpers.define(arm, hubs)
        tests.setdefault(frozenset(test.args), []).append((test,))
    for own in tests.values():
        atoms = tuple(chain(*helpers.bundle(own, hubs)))
        yield helpers.define(atoms, hubs) if len(atoms) > 1 else atoms[0]


def _lasting_part(rule: Rule) -> Conjunction:
    """Return the rule's body without the tests whose result a new owl:sameAs link could change.

    For example, "?x differs from ?y" becomes false once the two are found to be the same.
    """
    return tuple([atom for atom in rule.body if not atom.is_guard or atom.predicate in LASTING])


def _length(conjunction: Conjunction) -> int:
    return sum(not atom.is_guard for atom in conjunction)


def _only_links(rule: Rule) -> bool:
    return all(atom.predicate == SAME_AS for atom in rule.head)
