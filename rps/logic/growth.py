"""Which relations can have many more facts than the data that they are derived from."""

from collections.abc import Iterator, Sequence

from automata.graphs import components, reachable
from rps.logic.relevance import goal_for, sources_of
from rps.logic.rules import LINK, Relation, Rule
from rps.logic.views import views_in


def growing(rules: Sequence[Rule]) -> set[Relation]:
    """Return the relations that a multiplying rule derives, or that follow from those."""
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
    """Return whether the rule can derive more facts than any atom of its body has.

    It cannot if one atom holds the whole frontier (Baget, Leclère and Mugnier, 2010), nor if it
    derives links, which merge.
    """
    atoms, frontier = rule.atoms, set(rule.frontier)
    is_guarded = len(atoms) < 2 or any(frontier.issubset(atom.args) for atom in atoms)
    return not is_guarded and any(atom.relation != LINK for atom in rule.head)


def cycles(rules: Sequence[Rule]) -> dict[Relation, int]:
    """Number the rules' relations, so that those which follow from each other share a number."""
    edges: dict[Relation, list[Relation]] = {
        goal_for(atom): [] for rule in rules for atom in (*rule.atoms, *rule.head)
    }
    for read, derived in _dependencies(rules):
        edges.setdefault(read, []).append(derived)
    return {name: i for i, members in enumerate(components(edges)) for name in members}


def _dependencies(rules: Sequence[Rule]) -> Iterator[tuple[Relation, Relation]]:
    """Yield pairs of a relation and one that is derived from it."""
    for rule in rules:
        heads = [goal_for(atom) for atom in rule.head if atom.relation != LINK]
        yield from ((goal_for(atom), head) for atom in rule.atoms for head in heads)
    for view in views_in(rules):
        yield from ((leaf.relation, view.atom.relation) for leaf in view.leaves)
