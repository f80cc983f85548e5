"""Finds the *growing* relations, which can have many more facts than the data they come from.

A transitive property is an example: n edges can give about n² facts.
"""

from collections.abc import Iterator, Sequence

from automata.graphs import components, reachable
from rps.logic.relevance import goal_for, sources_of
from rps.logic.rules import LINK, Relation, Rule
from rps.logic.views import views_in


def growing(rules: Sequence[Rule]) -> set[Relation]:
    """Return the predicates for which `rules` may derive far more facts than the data has.

    For example, a transitive property with n triples can give about n². Predicates that are derived
    from such a predicate are included.
    """
    starts = [goal_for(atom) for rule in filter(multiplies, rules) for atom in rule.head]
    if not starts:
        return set()
    written = {goal_for(atom) for rule in rules for atom in rule.head}
    readers: dict[Relation, list[Relation]] = {}
    for read, derived in _dependencies(rules):
        readers.setdefault(read, []).append(derived)
    for read in list(readers):
        for source in sources_of(read, written):
            readers.setdefault(source, []).append(read)
    return set(reachable(starts, readers)) - {LINK}


def multiplies(rule: Rule) -> bool:
    """Return whether the rule's join can produce more facts than its largest input has.

    Transitivity can, since it combines ?x from one atom with ?z from another. A rule cannot if a
    single body atom binds all the variables that its conclusion reuses (Baget, Leclère and Mugnier,
    2010). A rule that only derives owl:sameAs gives False too, since equal terms are merged.
    """
    if len(atoms := rule.atoms) < 2:
        return False
    frontier = set(rule.frontier)
    is_guarded = any(frontier.issubset(atom.args) for atom in atoms)
    return not is_guarded and any(atom.relation != LINK for atom in rule.head)


def cycles(rules: Sequence[Rule]) -> dict[Relation, int]:
    """Number the relations so that mutually recursive relations, and no others, share a number."""
    edges: dict[Relation, list[Relation]] = {
        goal_for(atom): [] for rule in rules for atom in (*rule.atoms, *rule.head)
    }
    for read, derived in _dependencies(rules):
        edges.setdefault(read, []).append(derived)
    return {name: i for i, members in enumerate(components(edges)) for name in members}


def _dependencies(rules: Sequence[Rule]) -> Iterator[tuple[Relation, Relation]]:
    """Yield (read, derived) wherever a rule or a `View` derives one relation from another."""
    for rule in rules:
        heads = [goal_for(atom) for atom in rule.head if atom.relation != LINK]
        yield from ((goal_for(atom), head) for atom in rule.atoms for head in heads)
    for view in views_in(rules):
        yield from ((leaf.relation, view.atom.relation) for leaf in view.leaves)
