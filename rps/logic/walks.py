"""Turns property paths and transitive properties into rules that follow edges from a known end.

For `:ann :knows+ ?x`, the rules find only what is reached from :ann, and not every connected pair.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from automata.graphs import reachable
from automata.nfa import from_regex
from automata.regex import Symbol, nonempty, nullable, plus, symbols
from rps.logic.budget import Budget
from rps.logic.guards import frontier_guard
from rps.logic.homomorphism import unify
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import ANY_TRIPLE, Atom, Relation, Rule, variables
from sparql.paths import PropertyPath, inverse, step
from sparql.terms import is_variable


def is_transitivity(rule: Rule) -> bool:
    """Return whether the rule says that `?x p ?y` and `?y p ?z` imply `?x p ?z`.

    The rule may also require that both ?x and ?z be IRIs or literals, as a mapping does. Any other
    condition makes the result false.
    """
    atoms = rule.atoms
    if len(atoms) != 2 or len(rule.head) != 1 or len(rule.head[0].args) != 2:
        return False
    predicate, (x, z) = rule.head[0]
    middle = [variable for variable in variables(atoms) if variable not in (x, z)]
    if len(variables(atoms)) != 3 or len(middle) != 1:
        return False
    if set(atoms) != {Atom(predicate, (x, middle[0])), Atom(predicate, (middle[0], z))}:
        return False
    return not rule.guards or set(rule.guards) == {frontier_guard(x), frontier_guard(z)}


def is_copy(rule: Rule) -> bool:
    """Return whether the rule copies one relation to another, perhaps reordering the arguments."""
    if len(rule.body) != 1 or len(rule.head) != 1:
        return False
    args = rule.body[0].args
    return sorted(args) == sorted(rule.head[0].args) and len(variables(rule.body)) == len(args)


def walk_transitive(rules: Sequence[Rule], goals: Sequence[Relation]) -> list[Rule]:
    """Replace transitivity rules, where possible, by rules that follow edges from a constant.

    For `:ann :ancestor ?x`, the work is then linear in the number of edges, and not in the number
    of connected pairs. A property qualifies if only the query's own rules read it, always with a
    constant at one end. `goals` are the relations that hold the query's answers.

    The result is correct only if none of `rules` invents nodes.
    """
    result = list(rules)
    for n, transitive in enumerate(rules):
        uses = anchored_uses(transitive, result, goals)
        if uses is None:
            continue
        walks = {atom: Atom(Helper(f"walk{n}_{i}"), atom.args) for i, (_, atom) in enumerate(uses)}
        readers = {rule for rule, _ in uses}
        result = [rule for rule in result if rule is not transitive]
        for i, rule in enumerate(result):
            if rule in readers:
                result[i] = Rule(tuple(walks.get(a, a) for a in rule.body), rule.head, rule.origins)
        guarded = bool(transitive.guards)
        result += [rule for atom, walk in walks.items() for rule in _closure(atom, walk, guarded)]
    return result


def anchored_uses(
    transitive: Rule, rules: Sequence[Rule], goals: Collection[Relation]
) -> list[tuple[Rule, Atom]] | None:
    """Return all uses of a transitive property, provided that each has a constant at one end.

    `transitive` is the property's transitivity rule. A use is a rule and an atom in its body, such
    as `:ann :ancestor ?x`. Return None if some use lacks a constant, or if its rule derives
    anything but the query's answers (`goals`). Also return None if `transitive` is another kind of
    rule.
    """
    if not is_transitivity(transitive):
        return None
    others = [rule for rule in rules if rule is not transitive]
    family = closed_by(transitive, others)
    uses = [
        (r, a) for r in others for a in r.atoms if a.relation in family or a.relation == ANY_TRIPLE
    ]
    uses = [
        (rule, atom)
        for rule, atom in uses
        if not (is_copy(rule) and rule.head[0].relation in family)
    ]
    for rule, atom in uses:
        is_anchored = atom.relation in family and not all(map(is_variable, atom.args))
        if not is_anchored or rule.head[0].relation not in goals:
            return None
    return uses


def closed_by(transitive: Rule, rules: Sequence[Rule]) -> set[Relation]:
    """Return the relations that a transitivity rule makes transitive.

    These are the rule's own relation, and those that `rules` make equivalent or inverse to it. If
    the rule applies only to some terms, such as IRIs and literals, only its own relation is
    returned.
    """
    relation = transitive.head[0].relation
    return {relation} if transitive.guards else _equivalents(relation, rules)


def walk_paths(rules: Sequence[Rule], paths: Mapping[str, PropertyPath]) -> list[Rule]:
    """Return `rules`, followed by new rules that evaluate the property paths that they use.

    In a rule's body, a path appears as a placeholder predicate, which `paths` maps to the path. The
    new rules use one more predicate for each state of the path's automaton.
    """
    result = list(rules)
    for rule in rules if paths else ():
        for i, atom in enumerate(rule.body):
            if atom.predicate in paths:
                context = [a for a in rule.atoms if a.predicate not in paths or a in rule.body[:i]]
                result += _walk(atom, paths[atom.predicate], context)
    return result


def split_empty(rule: Rule, paths: dict[str, PropertyPath], budget: Budget) -> list[Rule]:
    """Split a rule into cases so that none of its property paths can match with length 0.

    For `?x p* ?y`, one rule equates ?x with ?y, and another uses `p+`. `paths` maps placeholder
    predicates to their paths, and the new paths such as `p+` are added to it.
    """
    atom = next(
        (a for a in rule.body if a.predicate in paths and nullable(paths[a.predicate])), None
    )
    if atom is None:
        return [rule]
    rest = tuple(other for other in rule.body if other != atom)
    cases = []
    if (equal := unify([(atom.args[1], atom.args[0])])) is not None:
        cases.append(replace(rule, body=rest).under(equal))
    if next(symbols(paths[atom.predicate]), None):
        stepping = part_of(atom.predicate, 1)
        paths[stepping] = nonempty(paths[atom.predicate])
        cases.append(replace(rule, body=(*rest, Atom(stepping, atom.args))))
    result = [final for case in cases for final in split_empty(case, paths, budget)]
    budget.check(len(result) * len(rule.body))
    return result


def _equivalents(relation: Relation, rules: Sequence[Rule]) -> set[Relation]:
    """Return `relation` and every relation that the rules make equivalent or inverse to it.

    Only simple rules count, such as those for rdfs:subPropertyOf and owl:inverseOf (`is_copy`).
    """
    up: dict[Relation, list[Relation]] = {}
    down: dict[Relation, list[Relation]] = {}
    for rule in filter(is_copy, rules):
        up.setdefault(rule.body[0].relation, []).append(rule.head[0].relation)
        down.setdefault(rule.head[0].relation, []).append(rule.body[0].relation)
    return reachable([relation], up).keys() & reachable([relation], down).keys()


def _closure(atom: Atom, walk: Atom, guarded: bool) -> Iterator[Rule]:
    """Yield rules that evaluate a transitive property p as the path `p+`.

    `atom` is a pattern such as `:ann p ?x`, and its matches become facts of `walk`. The rules
    replace p's transitivity rule. Pass `guarded` if that rule is a mapping, which derives a triple
    only if both its ends are IRIs or literals.
    """
    edge = step(atom.predicate)
    if guarded:  # under the frontier guard, a hop joins two named terms by one edge or by two
        name = part_of(walk.predicate, "hop")
        x, y, z = "?x", "?y", "?z"
        ends, head = (frontier_guard(x), frontier_guard(z)), (Atom(name, (x, z)),)
        yield Rule((Atom(atom.predicate, (x, z)), *ends), head)
        yield Rule((Atom(atom.predicate, (x, y)), Atom(atom.predicate, (y, z)), *ends), head)
        yield Rule((atom,), (walk,))
        edge = step(name)
    yield from _walk(walk, plus(edge), [], visible=False)


def _walk(
    atom: Atom, path: PropertyPath, context: Sequence[Atom], visible: bool = True
) -> Iterator[Rule]:
    """Yield rules that find the pairs of terms connected by `path`, as facts of `atom`.

    The rules follow the path from whichever argument of `atom` is known. A constant is preferred,
    and then a variable that is bound by `context`, the other patterns in the same rule. With
    `visible`, the path avoids nodes that axioms imply but no triple names.
    """

    def knowledge(end: str) -> int:
        return 2 if not is_variable(end) else any(end in other.args for other in context)

    backward = knowledge(atom.args[1]) > knowledge(atom.args[0])
    start = atom.args[backward]
    nfa = from_regex(inverse(path) if backward else path)
    seed = [other for other in context if is_variable(start) and start in other.args][:1]
    here, there = "?.here", "?.there"
    if nullable(path):
        yield Rule(tuple(seed), (Atom(atom.predicate, (start, start)),))
    for source, label, target in nfa.transitions:
        assert isinstance(label, Symbol)
        predicate, way = label.value.predicate, -1 if label.value.backward else 1
        reached = (Atom(part_of(atom.predicate, target), (start, there)),)
        guards = [
            Atom(Guard.VISIBLE, (term,)) for term in (there, start) if visible and is_variable(term)
        ]
        if source == nfa.start:
            yield Rule((*seed, Atom(predicate, (start, there)[::way]), *guards), reached)
        before = Atom(part_of(atom.predicate, source), (start, here))
        yield Rule((before, Atom(predicate, (here, there)[::way]), *guards), reached)
    for final in nfa.finals:
        ends = (start, there)
        yield Rule(
            (Atom(part_of(atom.predicate, final), ends),),
            (Atom(atom.predicate, ends[:: -1 if backward else 1]),),
        )
