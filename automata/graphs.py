"""Algorithms on directed graphs given as adjacency maps. None recurses, so any depth works."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

N = TypeVar("N", bound=Hashable)


def reachable(starts: Iterable[N], edges: Mapping[N, Iterable[N]]) -> dict[N, N | None]:
    """Search breadth first from `starts`, and map each node reached to its predecessor.

    The start nodes map to None.
    """
    parent: dict[N, N | None] = dict.fromkeys(starts)
    queue = list(parent)
    for node in queue:
        for successor in edges.get(node, ()):
            if successor not in parent:
                parent[successor] = node
                queue.append(successor)
    return parent


def components(edges: Mapping[N, Iterable[N]]) -> list[list[N]]:
    """Return the strongly connected components (Tarjan, 1972).

    A component comes after all the components that it leads to.

    >>> components({1: [2], 2: [1, 3]})
    [[3], [1, 2]]
    """
    low: dict[N, int] = {}
    done: set[N] = set()
    stack: list[N] = []
    found = []
    for root in edges:
        if root in low:
            continue
        low[root] = 0
        stack.append(root)
        walk = [(root, 0, iter(edges[root]))]
        while walk:
            node, index, successors = walk[-1]
            for successor in successors:
                if successor not in low:
                    low[successor] = len(stack)
                    walk.append((successor, len(stack), iter(edges.get(successor, ()))))
                    stack.append(successor)
                    break
                if successor not in done:
                    low[node] = min(low[node], low[successor])
            else:
                walk.pop()
                if low[node] == index:
                    found.append(stack[index:])
                    done.update(stack[index:])
                    del stack[index:]
                else:
                    low[walk[-1][0]] = min(low[walk[-1][0]], low[node])
    return found
