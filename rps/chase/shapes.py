"""Rules as shapes and constants. Rules of one shape run as one join against a table of their constants."""

from collections.abc import Iterable
from dataclasses import dataclass

from rps.chase.layout import Row, row_of
from rps.chase.model import Key, Model
from rps.logic.firing import shared_firings
from rps.logic.rules import OUTSIDE, TRIPLE, VISIBLE, Atom, Rule, single_headed, variables
from rps.logic.walks import transitive_guards
from sparql.terms import Term

UNCLOSED = "!unclosed"  # a guard on the body's one atom: transitivity did not add the fact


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
    """Encode the rules. The result holds while the representatives of their constants stay the same."""
    prepared = []
    for rule in dict.fromkeys(single_headed(shared_firings(rules))):
        prepared += _linear_closure(rule) if transitive_guards(rule) is not None else [(rule, False)]
    atoms = [atom for rule, _ in prepared for atom in (*rule.body, *rule.head)]
    terms = {t for atom in atoms for t in (atom.args if atom.is_guard else row_of(atom).terms) if t[0] != "?"}
    model.resolve(terms - model.ids.keys())
    return [_instance(rule, closure, model) for rule, closure in prepared]


def _linear_closure(rule: Rule) -> list[tuple[Rule, bool]]:
    """Transitivity as "extend by one edge", which joins the closure with the edges and not with itself."""
    predicate, guards = rule.head[0].predicate, transitive_guards(rule) or set()
    edge = f"#edge{predicate}{bool(guards)}"

    def guarded(*names: str) -> list[Atom]:
        return [Atom(guard, (name,)) for guard in guards for name in names]

    first, second, head = Atom(predicate, ("?x", "?y")), Atom(predicate, ("?y", "?z")), (Atom(predicate, ("?x", "?z")),)
    rules = [
        (Rule((second, Atom(UNCLOSED, ()), *guarded("?y", "?z")), (Atom(edge, ("?y", "?z")),)), False),
        (Rule((first, Atom(edge, ("?y", "?z")), *guarded("?x")), head), True),
    ]
    if guards:
        rules.append((Rule((first, second, Atom("!unnamed", ("?y",)), *guarded("?x", "?z")), head), False))
    return rules


def _instance(rule: Rule, closure: bool, model: Model) -> Instance:
    names: dict[Term, str] = {}
    constants: list[int] = []

    def name(term: Term, ids: dict[Term, int] = model.ids) -> str:
        if term[0] == "?":
            return names.setdefault(term, f"v{len(names)}")
        constants.append(ids[term])
        return f"k{len(constants) - 1}"

    def guard(atom: Atom) -> Atom:
        ids = model.store.ids(()) if atom.predicate == OUTSIDE else model.ids
        return Atom(atom.predicate, tuple(name(term, ids) for term in atom.args))

    seen = [Atom(VISIBLE, (v,)) for v in variables(a for a in rule.atoms if a.predicate == TRIPLE)]
    body, head = [row_of(atom) for atom in rule.atoms], [row_of(atom) for atom in rule.head]
    shape = Shape(
        tuple(Row(row.table, tuple(map(name, row.terms))) for row in body),
        tuple(sorted(map(guard, [*rule.guards, *seen]))),
        tuple(Row(row.table, tuple(map(name, row.terms))) for row in head),
        tuple(names[variable] for variable in rule.existentials),
        rule.makes_nodes,
        closure,
    )
    return Instance(shape, tuple(constants), tuple(map(model.key, body)), tuple(map(model.key, head)))
