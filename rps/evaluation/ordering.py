"""Joins many relations, in an order that statistics suggest.

A variable is dropped as soon as nothing needs it. Before a join that would multiply rows, equal
rows are merged into one weighted row. If the join would still multiply rows, semi-joins first
remove the rows that lead to no result. So an acyclic pattern costs its input plus its output
(Yannakakis, 1981).
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rps.evaluation.joins import Step, join, join_size, semi_join, shared
from rps.evaluation.relations import NOTHING, UNIT, Relation
from rps.evaluation.reshaping import collapsed, narrowed
from rps.evaluation.workspace import Workspace
from sparql.scope import Demand
from sparql.terms import Term

_GROWTH = 1.5  # a join "multiplies" rows if it outgrows its larger operand by this factor
_WORTH_REDUCING = 200_000  # rows
_CANDIDATES = 8  # how many of the smallest relations are tried for the next join


class Test(NamedTuple):
    """A filter that `join_all` applies as soon as one relation binds the filter's variables."""

    variables: frozenset[Term]
    apply: Step


def join_all(
    work: Workspace, operands: Sequence[Relation], demand: Demand, tests: Sequence[Test] = ()
) -> Relation:
    """Join `operands` in a cheap order, and apply the filters `tests` as early as possible.

    Only the variables that `demand` lists are kept.
    """
    if any(relation.rows == [] for relation in operands):
        return NOTHING
    relations, waiting, reduced = list(operands) or [UNIT], list(tests), False
    while True:
        relations = _trimmed(work, relations, waiting, demand)
        if len(relations) == 1:
            return relations[0]
        pair = _next_pair(relations, demand)
        one, other = _prepared(relations, pair, demand)
        large = join_size(one, other) > _WORTH_REDUCING
        if large and _multiplies(one, other) and len(relations) > 2 and not reduced:
            relations, reduced = _reduced(work, relations), True
            continue
        rest = [relation for i, relation in enumerate(relations) if i not in pair]
        relations = [join(work, one, other), *rest]


def _trimmed(
    work: Workspace, relations: list[Relation], waiting: list[Test], demand: Demand
) -> list[Relation]:
    """Apply each filter in `waiting` whose variables are bound, and drop unneeded variables.

    The applied filters are removed from `waiting`.
    """
    holders = Counter(name for relation in relations for name in relation.columns)
    relations = list(relations)
    for test in list(waiting):
        names = [name for name in test.variables if name in holders]
        ready = (
            i for i, r in enumerate(relations) if len(relations) < 2 or all(map(r.certain, names))
        )
        if (place := min(ready, key=lambda i: relations[i].size, default=None)) is not None:
            relations[place] = test.apply(relations[place])
            waiting.remove(test)
    needed = {name for name, count in holders.items() if count > 1}
    needed.update(demand.variables, *(test.variables for test in waiting))
    return [narrowed(work, relation, needed, demand.duplicates) for relation in relations]


def _next_pair(relations: list[Relation], demand: Demand) -> tuple[int, int]:
    """Return the indexes of the two relations whose join looks cheapest."""
    smallest = sorted(range(len(relations)), key=lambda i: relations[i].size)
    if len(relations) == 2:
        return 0, 1
    pairs: list[tuple[int, int]] = []
    for rank, i in enumerate(smallest):
        partners = [j for j in smallest[rank + 1 :] if shared(relations[i], relations[j])]
        pairs += [(i, j) for j in partners[:_CANDIDATES]]
        if pairs and rank + 1 >= _CANDIDATES:
            break

    def cost(pair: tuple[int, int]) -> tuple[bool, float]:
        one, other = _prepared(relations, pair, demand)
        return _multiplies(one, other), join_size(one, other)

    return min(pairs, key=cost, default=(smallest[0], smallest[1]))


def _prepared(
    relations: list[Relation], pair: tuple[int, int], demand: Demand
) -> tuple[Relation, Relation]:
    """Return the two relations at the indexes `pair`, ready to be joined.

    If their join would be much larger than both, the equal rows of each are merged first.
    """
    one, other = relations[pair[0]], relations[pair[1]]
    if not _multiplies(one, other):
        return one, other
    return _without_repeats(one, demand), _without_repeats(other, demand)


def _without_repeats(relation: Relation, demand: Demand) -> Relation:
    has_key = any(column.fan == 1 for column in relation.columns.values())
    return relation if has_key else collapsed(relation, demand.duplicates)


def _multiplies(one: Relation, other: Relation) -> bool:
    return join_size(one, other) > _GROWTH * max(one.size, other.size)


def _reduced(work: Workspace, operands: list[Relation]) -> list[Relation]:
    """Remove the rows of each relation that have no partner in the others, before the real joins.

    The relations are arranged in a tree, in which neighbours share as many variables as possible.
    Semi-joins filter each parent by its children, and then each child by its parent. If the pattern
    is acyclic, the tree is a join tree: the relations that have any one variable are connected.
    """
    relations = list(operands)
    inside, edges = [0], []
    while len(inside) < len(relations):
        outside = [j for j in range(len(relations)) if j not in inside]
        pairs = ((i, j) for i in inside for j in outside)
        edges.append(max(pairs, key=lambda pair: len(_keys(*(relations[i] for i in pair)))))
        inside.append(edges[-1][1])
    for target, source in [*reversed(edges), *((child, parent) for parent, child in edges)]:
        if keys := _keys(relations[target], relations[source]):
            rows = semi_join(work, relations[target], relations[source].only(keys), anti=False)
            relations[target] = work.kept(rows)
    return relations


def _keys(one: Relation, other: Relation) -> list[Term]:
    return [name for name in shared(one, other) if one.certain(name) and other.certain(name)]
