"""Simplifies rules that depend on each other in a cycle, so that only real recursion is left."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

from automata.graphs import components, reachable
from rps.logic.grammars import chain
from rps.logic.guards import is_frontier_guard
from rps.logic.predicates import part_of
from rps.logic.rules import Atom, Relation, Rule, generic, numbered
from sparql.terms import is_variable


def cycles_of(rules: Mapping[Relation, Sequence[Rule]]) -> list[list[Relation]]:
    """Return the groups of relations that the given rules define in terms of each other."""
    graph = {
        name: [atom.relation for rule in own for atom in rule.atoms if atom.relation in rules]
        for name, own in rules.items()
    }
    return [group for group in components(graph) if group[1:] or group[0] in graph[group[0]]]


def is_regular(rule: Rule, cycle: Container[Relation]) -> bool:
    """Return whether a rule's recursion is simple enough for a property path to express.

    `cycle` has the mutually recursive relations. Either the body uses none of them, or its atoms
    link up end to end like a path, as in `A(x) :- p(x, y), A(y)`.
    """
    inner, head = [atom for atom in rule.atoms if atom.relation in cycle], rule.head[0]
    if not inner:
        return True
    if not all(map(is_frontier_guard, rule.guards)):
        return False
    if len(head.args) == 2:
        return bool(chain(rule.atoms, *head.args))
    if len(head.args) != 1 or not (tests := [a for a in inner if len(a.args) == 1]):
        return len(head.args) == 1
    rest = [atom for atom in rule.atoms if atom != tests[0]]
    return chain(rest, head.args[0], tests[0].args[0]) is not None


def without_detours(
    rules: Mapping[Relation, Sequence[Rule]], start: Relation
) -> dict[Relation, list[Rule]]:
    """Return the rules that `start` depends on, simplified to remove needless recursion.

    Say a Parent is defined as a Person with a child. Then Parent is derived from Person, and Person
    from Parent, but this cycle finds no new Person. To break it, each class gets its own copy of
    its subclasses' rules. Person omits "a Person with a child", since that rule already requires a
    Person.
    """
    classes = {name for name in rules if name[1] == 1}
    lower = {
        name: [rule.body[0].relation for rule in rules[name] if _is_inclusion(rule, classes)]
        for name in classes
    }
    result: dict[Relation, list[Rule]] = {}
    for name in (queue := [start]):
        if name in rules and name not in result:
            result[name] = list(_flat(name, rules, lower) if name in classes else rules[name])
            queue += [atom.relation for rule in result[name] for atom in rule.atoms]
    return result


def _flat(
    name: Relation, rules: Mapping[Relation, Sequence[Rule]], lower: dict[Relation, list[Relation]]
) -> Iterator[Rule]:
    below = reachable([name], lower)
    own = [rule for one in below for rule in rules[one] if not _is_inclusion(rule, lower)]
    sufficient = {numbered(_as(name, rule)) for rule in own if len(rule.body) == 1}
    for rule in own:
        head = _as(name, rule).head
        known = any(
            (atom.args == head[0].args and atom.relation in below)
            or numbered(Rule((atom,), head)) in sufficient
            for atom in rule.atoms
            if rule.body[1:]
        )
        if not known:
            yield _as(name, rule)


def layered(
    rules: Mapping[Relation, Sequence[Rule]], doubtful: Container[Rule], label: str
) -> dict[Relation, list[Rule]]:
    """Unroll mutually recursive rules by one level, to limit how often the `doubtful` ones apply.

    Each predicate `p` gets a copy, say `p2`, named with `label` and defined by copies of the rules.
    A doubtful rule for `p` then reads `p2` instead of `p`. Return the rules for both.

    If the caller drops the doubtful rules of `p2`, they can apply to a depth of one. Unrolling `p2`
    in turn allows a depth of two, and so on.
    """

    def lower(atom: Atom) -> Atom:
        is_inner = atom.relation in rules
        return Atom(part_of(atom.predicate, label), atom.args) if is_inner else atom

    def reading(rule: Rule) -> Rule:
        return replace(rule, body=tuple(map(lower, rule.body)))

    result = {}
    for name, own in rules.items():
        result[name] = [reading(rule) if rule in doubtful else rule for rule in own]
        copies = [replace(reading(rule), head=(lower(rule.head[0]),)) for rule in own]
        result[lower(generic(name)).relation] = copies
    return result


def _as(name: Relation, rule: Rule) -> Rule:
    return Rule(rule.body, (rule.head[0]._replace(predicate=name[0]),), rule.origins)


def _is_inclusion(rule: Rule, classes: Container[Relation]) -> bool:
    return (
        len(rule.body) == 1
        and rule.body[0].relation in classes
        and rule.body[0].args == rule.head[0].args
        and is_variable(rule.head[0].args[0])
    )
