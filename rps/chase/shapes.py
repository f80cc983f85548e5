"""Rules as shapes and constants.

Rules of one shape run as one join against a table of their constants.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from rps.chase.joins import Unknown, parameter
from rps.chase.layout import Row, row_of
from rps.chase.model import Key, Model
from rps.logic.firing import shared_firings
from rps.logic.guards import frontier_guard
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import TRIPLE, Atom, Rule, single_headed, variables
from rps.logic.walks import is_transitivity
from sparql.terms import Term, is_variable


@dataclass(frozen=True, order=True)
class Shape:
    """A rule whose variables are v0, v1, ... and whose constants are k0, k1, ..."""

    body: tuple[Row, ...]
    guards: tuple[Atom, ...]
    head: tuple[Row, ...]
    nulls: tuple[str, ...]
    mapping: bool
    closure: bool


@dataclass(frozen=True)
class Instance:
    shape: Shape
    constants: tuple[int, ...]
    reads: tuple[Key, ...]
    writes: tuple[Key, ...]


def instances(rules: Iterable[Rule], model: Model) -> list[Instance]:
    """Encode the rules.

    The result holds while the representatives of their constants stay the same.
    """
    prepared = []
    for rule in dict.fromkeys(single_headed(shared_firings(rules))):
        prepared += _linear_closure(rule) if is_transitivity(rule) else [(rule, False)]
    atoms = [atom for rule, _ in prepared for atom in (*rule.body, *rule.head)]
    terms = {t for atom in atoms for t in (atom.args if atom.is_guard else row_of(atom).terms)}
    model.resolve(term for term in terms - model.ids.keys() if not is_variable(term))
    return [_instance(rule, closure, model) for rule, closure in prepared]


def _linear_closure(rule: Rule) -> list[tuple[Rule, bool]]:
    """Transitivity as "extend by one edge": the closure is joined with the edges, not itself."""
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


def _instance(rule: Rule, closure: bool, model: Model) -> Instance:
    names: dict[Term, str] = {}
    constants: list[int] = []

    def name(term: Term, ids: dict[Term, int] = model.ids) -> str:
        if is_variable(term):
            return names.setdefault(term, Unknown(f"v{len(names)}"))
        constants.append(ids[term])
        return parameter(len(constants) - 1)

    def guard(atom: Atom) -> Atom:
        ids = model.store.ids(()) if atom.predicate == Guard.OUTSIDE else model.ids
        return Atom(atom.predicate, tuple(name(term, ids) for term in atom.args))

    seen = [
        Atom(Guard.VISIBLE, (v,)) for v in variables(a for a in rule.atoms if a.predicate == TRIPLE)
    ]
    body, head = [row_of(atom) for atom in rule.atoms], [row_of(atom) for atom in rule.head]
    shape = Shape(
        tuple(Row(row.table, tuple(map(name, row.terms))) for row in body),
        tuple(sorted(map(guard, [*rule.guards, *seen]))),
        tuple(Row(row.table, tuple(map(name, row.terms))) for row in head),
        tuple(names[variable] for variable in rule.existentials),
        rule.makes_nodes,
        closure,
    )
    return Instance(
        shape, tuple(constants), tuple(map(model.key, body)), tuple(map(model.key, head))
    )
