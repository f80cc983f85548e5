"""Which rules a query depends on."""

from collections.abc import Callable, Iterable, Sequence

from rps.logic.rules import ANY_TRIPLE, TRIPLE, Atom, Relation, Rule, is_rdf, triple_atom
from sparql.terms import TYPE

ANY_CLASS: Relation = ("*class", 1)


def relevant(
    rules: Sequence[Rule], goals: Iterable[Relation], *, counting: bool = False
) -> list[Rule]:
    """The rules that can take part in deriving one of the goals, in their given order.

    With `counting`, also those that could satisfy a mapping's head, and so spare it its nodes.
    """
    writers: dict[Relation, list[int]] = {}
    for i, rule in enumerate(rules):
        for atom in rule.head:
            writers.setdefault(atom.relation, []).append(i)
    queue = list(dict.fromkeys(goals))
    seen = set(queue)
    kept: set[int] = set()
    for wanted in queue:
        if wanted in (ANY_TRIPLE, ANY_CLASS):
            sources = [r for r in writers if is_rdf(r) and (wanted == ANY_TRIPLE or r[1] != 2)]
        else:
            sources = [wanted, ANY_TRIPLE] if is_rdf(wanted) else [wanted]
        for i in (i for source in sources for i in writers.get(source, ()) if i not in kept):
            kept.add(i)
            heads = rules[i].head if counting and rules[i].makes_nodes else ()
            for needed in map(goal_for, (*rules[i].atoms, *heads)):
                if needed not in seen:
                    seen.add(needed)
                    queue.append(needed)
    return [rules[i] for i in sorted(kept)]


def applicable(rules: Sequence[Rule], stored: Callable[[Relation], bool]) -> list[Rule]:
    """The rules whose bodies can match, given which relations have stored facts."""
    missing = [{atom.relation for atom in rule.atoms if atom.predicate != TRIPLE} for rule in rules]
    waiting: dict[Relation, list[int]] = {}
    for i, relations in enumerate(missing):
        for relation in relations:
            waiting.setdefault(relation, []).append(i)
    queue = [relation for relation in waiting if stored(relation)]
    queue += [
        atom.relation
        for rule, absent in zip(rules, missing, strict=True)
        if not absent
        for atom in rule.head
    ]
    for relation in queue:
        if relation == ANY_TRIPLE:
            queue += filter(is_rdf, waiting)
        for i in waiting.pop(relation, ()):
            missing[i].discard(relation)
            if not missing[i]:
                queue += [atom.relation for atom in rules[i].head]
    return [rule for rule, absent in zip(rules, missing, strict=True) if not absent]


def goal_for(atom: Atom) -> Relation:
    """The goal for `relevant` that covers an atom."""
    if atom.predicate != TRIPLE:
        return atom.relation
    plain = triple_atom(*atom.args)
    return ANY_CLASS if plain.predicate == TRIPLE and atom.args[1] == TYPE else plain.relation
