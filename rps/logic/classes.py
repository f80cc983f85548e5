"""Tests which known classes of rules (linear, sticky, guarded and so on) a rule set belongs to.

The class tells whether applying the rules always ends, or whether a query can be rewritten into a
finite one that needs no rules. The definitions are those of Calì, Gottlob and Pieris (2012). Each
RDF class and property counts as a predicate of its own, not as part of one `triple` relation, and
built-in tests do not count as atoms.

A *position* is one argument of one predicate. A *null* is a value that a rule invents for an
existential variable, which is a variable that only its head has.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from automata.graphs import components
from rps.logic.acyclicity import Position, null_cycle, positions
from rps.logic.bridges import bridges
from rps.logic.contexts import is_guarded
from rps.logic.guards import binds_names_only
from rps.logic.homomorphism import unify
from rps.logic.rules import Atom, Relation, Rule, numbered, variables
from sparql.terms import Term, is_iri, local_name

Witnesses: TypeAlias = Iterator[tuple[Rule, str]]  # rules that violate a class, with the reasons

# Under rules of these classes, each conjunctive query can be rewritten as a finite union.
FINITE_UNIONS = ("non-recursive", "linear", "multi-linear", "sticky", "sticky-join")


def classify(rules: Sequence[Rule]) -> dict[str, str | None]:
    """Return, for each family of rule sets (linear, sticky, ...), why `rules` are not in it.

    The reason is None if they are. See Dimartino, Definition 2.3, and Leandrou, Definitions 3 to 5.
    """
    every = [
        *rules,
        *(Rule(r.body, r.head, ("a variable predicate or class",)) for r in bridges(rules)),
    ]
    found = {name: next(test(every), None) for name, test in _TESTS.items()}
    return {
        name: witness and f"{witness[1]}, in the {witness[0].origins[0]}"
        for name, witness in found.items()
    }


def _full(rules: Sequence[Rule]) -> Witnesses:
    return ((rule, "the head has an existential variable") for rule in rules if rule.existentials)


def _non_recursive(rules: Sequence[Rule]) -> Witnesses:
    edges: dict[Relation, list[Relation]] = {}
    for rule in rules:
        for atom in rule.atoms:
            edges.setdefault(atom.relation, []).extend(head.relation for head in rule.head)
    cycle = {relation: i for i, members in enumerate(components(edges)) for relation in members}
    for rule in rules:
        for head in rule.head:
            if any(cycle[atom.relation] == cycle[head.relation] for atom in rule.atoms):
                yield rule, f"{_name(head.predicate)} depends on itself"


def _linear(rules: Sequence[Rule]) -> Witnesses:
    return (
        (rule, f"the body has {len(rule.atoms)} atoms") for rule in rules if len(rule.atoms) > 1
    )


def _multi_linear(rules: Sequence[Rule]) -> Witnesses:
    for rule in rules:
        for atom in rule.atoms:
            if len(variables([atom])) < len(variables(rule.atoms)):
                yield rule, f"{_name(atom.predicate)} lacks a variable of the body"


def _sticky(rules: Sequence[Rule]) -> Witnesses:
    """Yield (rule, reason) for each rule that keeps the rule set from being *sticky*.

    Such a rule repeats a variable in its body, though the variable's value may later be dropped.
    `p(x, y), q(y) → r(x)` drops y, because a head atom lacks y. A value is also dropped if the head
    puts it in an argument that another rule drops. The literature calls the variable *marked*.
    """
    writers: dict[Position, list[tuple[Rule, Term]]] = {}
    for rule in rules:
        for variable in rule.frontier:
            for position in positions(variable, rule.head):
                writers.setdefault(position, []).append((rule, variable))
    marked = [
        (r, v)
        for r in rules
        for v in variables(r.atoms)
        if any(v not in atom.args for atom in r.head)
    ]
    for rule, variable in marked:
        places = list(positions(variable, rule.atoms))
        if len(places) > 1:
            yield (
                rule,
                (
                    f"the variable at {_place(places[0])} stands twice in the body, and a later"
                    " head drops it"
                ),
            )
        marked += [writer for position in places for writer in writers.pop(position, ())]


def _sticky_join(rules: Sequence[Rule]) -> Witnesses:
    """Yield (rule, reason) for each rule that keeps the rule set from being *sticky-join*.

    In a sticky-join set, a value on which a rule joins two atoms stays in every fact derived from
    that join, also by later rules. `p(x, y), q(y) → r(x)` breaks this: it joins on y, and then
    drops y.
    """
    readers: dict[Relation, list[tuple[Rule, Atom]]] = {}
    for rule in map(numbered, rules):
        for atom in rule.atoms:
            readers.setdefault(atom.relation, []).append((rule, atom))
    queue: list[tuple[Atom, Rule, Term]] = []
    for rule in rules:
        uses = Counter(variable for atom in rule.atoms for variable in variables([atom]))
        queue += [
            (fact, rule, v) for v, count in uses.items() if count > 1 for fact in _traced(rule, v)
        ]
    seen = set()
    for fact, origin, variable in queue:
        if fact in seen:
            continue
        seen.add(fact)
        if "?joined" not in fact.args:
            at = _place(next(positions(variable, origin.atoms)))
            yield (
                origin,
                (
                    f"the variable at {at} joins two atoms, and {_name(fact.predicate)} is derived"
                    " without it"
                ),
            )
        for rule, atom in readers.get(fact.relation, ()):
            if (unifier := unify(zip(atom.args, fact.args, strict=True))) is not None:
                followed = _traced(rule.under(unifier), unifier.get("?joined", "?joined"))
                queue += [(new, origin, variable) for new in followed]


def _traced(rule: Rule, followed: Term) -> Iterator[Atom]:
    """Yield the rule's head atoms, renamed to show where the value of `followed` ends up.

    The variable `followed` becomes `?joined`, and the other body variables become `?t0`, `?t1` and
    so on. A variable that only the head has becomes a constant. With these standard names,
    equivalent atoms from different rules are equal.
    """
    for atom in rule.head:
        kinds = {name: "~" if name in rule.existentials else "?t" for name in variables([atom])}
        yield atom.under(
            {name: f"{kind}{i}" for i, (name, kind) in enumerate(kinds.items())}
            | {followed: "?joined"}
        )


def _guarded(rules: Sequence[Rule]) -> Witnesses:
    return (
        (rule, "no atom holds all the body's variables") for rule in rules if not is_guarded(rule)
    )


def _weakly_guarded(rules: Sequence[Rule]) -> Witnesses:
    """Yield (rule, reason) for each rule that keeps the rule set from being *weakly guarded*.

    In such a rule, no single body atom has all the variables that may match invented nodes.
    """
    affected = {
        position
        for rule in rules
        for name in rule.existentials
        for position in positions(name, rule.head)
    }

    def nullable(rule: Rule) -> set[Term]:
        free = (name for name in variables(rule.atoms) if not binds_names_only(rule, name))
        return {name for name in free if affected.issuperset(positions(name, rule.atoms))}

    readers: dict[Relation, list[Rule]] = {}
    for rule in rules:
        for atom in rule.atoms:
            readers.setdefault(atom.relation, []).append(rule)
    queue = list(rules)
    for rule in queue:
        reached = {place for name in nullable(rule) for place in positions(name, rule.head)}
        for position in reached - affected:
            affected.add(position)
            queue += readers.get(position[0], ())
    for rule in rules:
        if (names := nullable(rule)) and not any(names.issubset(atom.args) for atom in rule.atoms):
            yield rule, "no atom holds all the variables that may match a null"


def _weakly_acyclic(rules: Sequence[Rule]) -> Witnesses:
    if cycle := null_cycle(rules):
        yield cycle[0], f"a null can come back to {_place(cycle[1])} and make another"


def _name(predicate: str) -> str:
    return local_name(predicate) if is_iri(predicate) else "an unnamed predicate"


def _place(position: Position) -> str:
    return f"argument {position[1] + 1} of {_name(position[0][0])}"


_TESTS: dict[str, Callable[[Sequence[Rule]], Witnesses]] = {
    "full": _full,
    "non-recursive": _non_recursive,
    "linear": _linear,
    "multi-linear": _multi_linear,
    "sticky": _sticky,
    "sticky-join": _sticky_join,
    "guarded": _guarded,
    "weakly guarded": _weakly_guarded,
    "weakly acyclic": _weakly_acyclic,
}
