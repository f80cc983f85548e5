"""Builds a property path for the sameAs links that keys and functional properties derive.

If `p` is functional, two values of one subject are the same, so `^p/p` is a link. Their own values
are then the same too, so `^p/^p/p/p` is a link, and so on. A property path cannot require equally
many `^p` and `p` steps, so no single path is right for all data. But a given data set needs only a
limited depth, so a path can be built for that data.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from automata.graphs import reachable
from automata.regex import Symbol, alt, seq, star
from rps.logic.grammars import chain
from rps.logic.predicates import is_helper
from rps.logic.rules import LINK, Rule
from sparql.paths import PropertyPath, Step, inverse
from sparql.terms import SAME_AS, Term, is_literal

MOST_NESTED = 4

Pair: TypeAlias = tuple[Term, Term]
Word: TypeAlias = tuple[tuple[Step, ...], ...]  # one or two steps, each with its alternatives


@dataclass(frozen=True)
class Links:
    """A property path that approximates the sameAs links which rules, such as keys, derive."""

    path: PropertyPath  # one link, in either direction
    pairs: Sequence[Pair] = ()  # the links that the path finds in the peers' data
    missed: Sequence[Rule] = ()  # the rules whose links the path may miss


def joining(rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules that derive owl:sameAs from a join or other complex body, as keys do.

    Rules that only copy a property, such as `sameAs(x, y) :- p(x, y)`, are left out.
    """
    writers = (rule for rule in rules if any(atom.relation == LINK for atom in rule.head))
    return [rule for rule in writers if not _edge(rule)]


def without_joins(rules: Sequence[Rule], *, stored: bool) -> Links:
    """Return a property path for one sameAs link, without looking at the data.

    The path covers owl:sameAs itself, and each property that a rule copies to it, as in `sameAs(x,
    y) :- p(x, y)`. Rules that need a join, such as keys, are not covered: the result lists them in
    `missed`.

    `stored` says whether the data has sameAs links. If it has none, and no property is copied, the
    path matches nothing.
    """
    steps = _below(Step(SAME_AS), _copies([rule for rule in rules if not rule.guards]))
    path = _both_ways(alt(*map(Symbol, steps))) if stored or steps[1:] else alt()
    return Links(path, missed=joining(rules))


def links_for(
    rules: Sequence[Rule], groups: list[list[Term]], edges: Callable[[Term], list[Pair]]
) -> Links:
    """Return a property path for the sameAs links that `rules` derive on one particular data set.

    `edges(p)` returns the (subject, object) pairs of property `p` in that data. `groups` is the
    correct result, to check the path against: each group lists the terms that name one entity.
    """
    truth = {term: group[0] for group in groups for term in group}
    copies = _copies(rules)

    def held(step: Step) -> tuple[Step, ...]:
        return tuple(own for own in _below(step, copies) if edges(own.predicate))

    def buckets(word: Word, same: dict[Term, Term]) -> Iterator[set[Term]]:
        ends = [
            [p[:: -1 if s.backward else 1] for s in way for p in edges(s.predicate)] for way in word
        ]
        if len(word) == 1:
            yield from ({*pair} for pair in ends[0] if not any(map(is_literal, pair)))
            return
        before, after = dict[Term, set[Term]](), dict[Term, set[Term]]()
        for term, middle in ends[0]:
            before.setdefault(same.get(middle, middle), set()).add(term)
        for middle, term in ends[1]:
            after.setdefault(same.get(middle, middle), set()).add(term)
        yield from (before[middle] | after[middle] for middle in before.keys() & after.keys())

    def is_sound(word: Word) -> bool:
        return all(len({truth.get(t, t) for t in bucket}) == 1 for bucket in buckets(word, truth))

    words: list[Word] = [((step,),) for step in held(Step(SAME_AS))]
    words += dict.fromkeys(tuple(map(held, steps)) for steps in _two_steps(joining(rules)))
    words = list(filter(is_sound, words))
    same: dict[Term, Term] = {}
    base: PropertyPath = alt()
    path = base
    for nested in range(MOST_NESTED + 1):
        useful = [w for w in words if len(w) == 1 or (nested and _adds(buckets(w, same), same))]
        same = _merged([*map(set, same.items()), *(b for w in useful for b in buckets(w, same))])
        ways = [[alt(*map(Symbol, step)) for step in word] for word in useful]
        base = base if nested else _both_ways(alt(*(way[0] for way in ways)))
        longer = [seq(way[0], star(path), way[1]) for way in ways if way[1:]]
        path = alt(path if nested else base, *map(_both_ways, longer))
        if _size(same) == _size(truth):
            return Links(path, list(same.items()))
    return Links(path, list(same.items()), joining(rules) or rules)


def _edge(rule: Rule) -> Step | None:
    """For a rule like `q(x, y) :- p(x, y)`, return the path step `p` (or `^p`); otherwise None."""
    is_plain = len(rule.head) == len(rule.atoms) == 1 and len(rule.head[0].args) == 2
    steps = chain(rule.atoms, *rule.head[0].args) if is_plain else None
    return steps[0] if steps else None


def _copies(rules: Sequence[Rule]) -> dict[Step, list[Step]]:
    lower: dict[Step, list[Step]] = {}
    for rule in rules:
        for atom in rule.head:
            if step := _edge(replace(rule, head=(atom,))):
                lower.setdefault(Step(atom.predicate), []).append(step)
                turned = Step(step.predicate, not step.backward)
                lower.setdefault(Step(atom.predicate, True), []).append(turned)
    return lower


def _below(step: Step, copies: dict[Step, list[Step]]) -> list[Step]:
    return [own for own in reachable([step], copies) if not is_helper(own.predicate)]


def _two_steps(rules: Sequence[Rule]) -> Iterator[list[Step]]:
    """Yield each two-step path by which a rule's body connects the two terms that it equates.

    `p(x, z), p(y, z) → sameAs(x, y)` gives `p/^p`. The rule's other conditions are ignored.
    """
    for rule in rules:
        edges = [atom for atom in rule.atoms if len(atom.args) == 2]
        for link in (atom for atom in rule.head if atom.relation == LINK):
            ways = (chain([a, b], *link.args) for i, a in enumerate(edges) for b in edges[:i])
            yield from filter(None, ways)


def _both_ways(path: PropertyPath) -> PropertyPath:
    return alt(path, inverse(path))


def _adds(buckets: Iterable[set[Term]], same: dict[Term, Term]) -> bool:
    return any(len({same.get(term, term) for term in bucket}) > 1 for bucket in buckets)


def _merged(buckets: Iterable[set[Term]]) -> dict[Term, Term]:
    """Merge the sets that share a term, and map each term to one member of its merged set."""
    edges: dict[Term, list[Term]] = {}
    for first, *others in buckets:
        for other in others:
            edges.setdefault(first, []).append(other)
            edges.setdefault(other, []).append(first)
    same: dict[Term, Term] = {}
    for term in edges:
        if term not in same:
            same |= dict.fromkeys(reachable([term], edges), term)
    return same


def _size(same: dict[Term, Term]) -> int:
    """Return the fewest links that connect each group of aliases: n - 1 for a group of n.

    `same` maps each term to the representative of its group. The result is the sum over all groups.
    """
    return len(same) - len(set(same.values()))
