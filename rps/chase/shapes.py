"""Splits each rule in two: its form without constants (`Shape`), and the ids of its constants.

Rules of one shape run as one join against a table of their constants.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count
from typing import NamedTuple, TypeAlias

from rps.base.garbage import no_collection
from rps.chase.joins import Unknown, parameter
from rps.chase.model import Model
from rps.engine.layout import TRIPLES, Key, Row, row_of
from rps.logic.firing import shared_firings
from rps.logic.guards import frontier_guard
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import TRIPLE, Atom, Rule, single_headed, variables
from rps.logic.walks import is_transitivity
from rps.logic.wide import narrowed
from sparql.terms import SAME_AS, Term, is_variable


@dataclass(frozen=True, order=True)
class Shape:
    """The form of a rule with its constants taken out, so that similar rules share one query.

    Variables are named v0, v1, ... and the slots for constants k0, k1, ...
    """

    body: tuple[Row, ...]
    guards: tuple[Atom, ...]
    head: tuple[Row, ...]
    nulls: tuple[str, ...]
    mapping: bool  # the rule is a mapping that makes nodes
    closure: bool  # the rule extends a transitive closure by one edge
    links: bool  # the head is one sameAs triple

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.body, self.guards, self.head))


class Instance(NamedTuple):
    """A rule prepared for SQL: a template (`shape`), and the ids of the constants that fill it.

    `reads` tells which facts each body atom matches, and `writes` which facts each head atom
    derives. Each entry is (table, predicate id, class id).
    """

    shape: Shape
    constants: tuple[int, ...]
    reads: tuple[Key, ...]
    writes: tuple[Key, ...]


Job: TypeAlias = tuple[Instance, int | None]  # a rule, and the atom that reads new facts


class Encoder:
    """A translator of rules into templates and constant ids (`Instance`), ready to run as SQL.

    The translations are cached until an owl:sameAs link changes the id of a constant.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._ids: dict[Term, int] = {}
        self._known: dict[Rule, list[Instance]] = {}

    @no_collection()
    def instances(self, rules: Iterable[Rule]) -> list[Instance]:
        """Translate each rule into a template and the ids of its constants, ready to run as SQL.

        A rule may be split into several. Together they derive the same facts, plus intermediate
        results that are never output.
        """
        model = self._model
        if not self._ids.items() <= model.ids.items():
            self._known = {}
        wanted = dict.fromkeys(narrowed(single_headed(shared_firings(rules))))
        new = {
            rule: _linear_closure(rule) if is_transitivity(rule) else [(rule, False)]
            for rule in wanted
            if rule not in self._known
        }
        atoms = {a for own in new.values() for rule, _ in own for a in (*rule.body, *rule.head)}
        rows = {atom: row_of(atom) for atom in atoms if not atom.is_guard}
        terms = {t for atom in atoms for t in (atom.args if atom.is_guard else rows[atom].terms)}
        model.resolve(term for term in terms - model.ids.keys() if not is_variable(term))
        encoded = {atom: _encoded(row, model) for atom, row in rows.items()}
        for rule, own in new.items():
            self._known[rule] = [_instance(*pair, encoded, model) for pair in own]
        self._ids = dict(model.ids)
        return [instance for rule in wanted for instance in self._known[rule]]


def by_shape(rules: Iterable[Instance]) -> dict[Shape, list[Instance]]:
    """Group the rules that differ only in their constants."""
    groups: dict[Shape, list[Instance]] = {}
    for rule in rules:
        groups.setdefault(rule.shape, []).append(rule)
    return groups


def _linear_closure(rule: Rule) -> list[tuple[Rule, bool]]:
    """Replace a transitivity rule by cheaper rules that extend each path by one edge at a time.

    Return (rule, is_extension) pairs. `is_extension` marks the one rule that does the extending,
    `p(x, y), edge(y, z) -> p(x, z)`, where `edge` is a new internal predicate.
    """
    predicate, guarded = rule.head[0].predicate, bool(rule.guards)
    first, second = Atom(predicate, ("?x", "?y")), Atom(predicate, ("?y", "?z"))
    edge = Atom(Helper(f"edge{predicate}{guarded}"), second.args)
    head = (Atom(predicate, ("?x", "?z")),)

    def guards(*names: str) -> list[Atom]:
        return [frontier_guard(name) for name in names if guarded]

    edges = Rule((second, Atom(Guard.UNCLOSED, ()), *guards("?y", "?z")), (edge,))
    extension = Rule((first, edge, *guards("?x")), head)
    over_blank = Rule((first, second, Atom(Guard.NOT_NAMED, ("?y",)), *guards("?x", "?z")), head)
    return [(edges, False), (extension, True), *[(over_blank, False)] * guarded]


class _Encoded(NamedTuple):
    """An atom prepared for SQL: its form without constants, and the ids of those constants.

    `key` identifies the facts that the atom can match, as (table, predicate id, class id).
    """

    outline: Row  # with "" for each constant
    constants: tuple[int, ...]
    key: Key


def _encoded(row: Row, model: Model) -> _Encoded:
    constants = tuple([model.ids[term] for term in row.terms if not is_variable(term)])
    return _Encoded(Row(row.table, _outline(row.terms)), constants, model.key(row))


def _outline(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """Return the terms with an empty string for each constant."""
    return tuple([term if is_variable(term) else "" for term in terms])


def _instance(rule: Rule, closure: bool, encoded: dict[Atom, _Encoded], model: Model) -> Instance:
    """Split a rule into its form without constants (`Shape`) and the ids of its constants.

    `encoded` has the same split for each of its atoms. `closure` says that the rule extends a
    transitive closure by one edge.
    """
    atoms, guards = rule.atoms, rule.guards
    body, head = [encoded[atom] for atom in atoms], [encoded[atom] for atom in rule.head]
    if open_ended := [atom for atom in atoms if atom.predicate == TRIPLE]:
        guards += [Atom(Guard.VISIBLE, (name,)) for name in variables(open_ended)]
    constants = [id for own in (*body, *head) for id in own.constants]
    for guard in guards:
        ids = model.stored.ids(()) if guard.predicate == Guard.OUTSIDE else model.ids
        constants += [ids[term] for term in guard.args if not is_variable(term)]
    outlines = tuple([own.outline for own in body]), tuple([own.outline for own in head])
    tests = tuple([Atom(guard.predicate, _outline(guard.args)) for guard in guards])
    reads, writes = tuple([own.key for own in body]), tuple([own.key for own in head])
    links = writes == ((TRIPLES, model.ids[SAME_AS], None),)
    shape = _shape(*outlines, tests, rule.mapping, closure, links)
    return Instance(shape, tuple(constants), reads, writes)


@lru_cache(10_000)
def _shape(
    body: tuple[Row, ...],
    head: tuple[Row, ...],
    guards: tuple[Atom, ...],
    mapping: bool,
    closure: bool,
    links: bool,
) -> Shape:
    """Build the template of a rule, with variables v0, v1, ... and constant slots k0, k1, ...

    In the given atoms, each constant is already replaced by "". The flags say whether the rule is a
    `mapping`, extends a transitive `closure` by one edge, or derives owl:sameAs `links`.
    """
    names: dict[Term, str] = {}
    places = count()

    def named(terms: tuple[Term, ...]) -> tuple[str, ...]:
        return tuple(
            names.setdefault(term, Unknown(f"v{len(names)}")) if term else parameter(next(places))
            for term in terms
        )

    body, head = (tuple(Row(row.table, named(row.terms)) for row in own) for own in (body, head))
    guards = tuple(sorted(Atom(guard.predicate, named(guard.args)) for guard in guards))
    bound = {*(name for row in body for name in row.terms), *(t for g in guards for t in g.args)}
    nulls = tuple(name for name in names.values() if name not in bound)
    return Shape(body, guards, head, nulls, mapping and bool(nulls), closure, links)
