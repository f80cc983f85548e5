"""The integrated graph behind rdflib's Store interface."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any, NoReturn

import numpy as np
import rdflib
from rdflib.plugins.stores.memory import SimpleMemory

from rps.api.nodes import Nodes
from rps.api.stream import Stream
from rps.errors import InputError
from rps.formats.rdf import from_rdflib
from sparql.terms import Term, is_blank

_BATCH = 10_000  # triples converted to rdflib's nodes at a time


class Snapshot(SimpleMemory):
    """A read-only copy of the graph, which stores each term once and the triples as numbers.

    The copy is independent of the system that made it. The parent class keeps the prefixes.
    """

    context_aware = graph_aware = True  # every graph name refers to the same graph

    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self._nodes, ids, numbers = Nodes(stream.origin), dict[Any, int](), count()
        parts = [np.zeros(0, np.int32)]
        for batch in stream.batches():
            terms = list(chain(*batch))
            ids.update(zip(set(terms).difference(ids), numbers, strict=False))
            parts.append(np.fromiter(map(ids.__getitem__, terms), np.int32))
        self._terms: list[Term] = list(ids)
        self._ids = ids | {self._nodes.node(term): id for term, id in ids.items() if is_blank(term)}
        self._rows = np.concatenate(parts).reshape(-1, 3)
        self._orders = [self._rows[:, place].argsort(kind="stable") for place in range(3)]
        self._keys = [self._rows[order, place] for place, order in enumerate(self._orders)]

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[Any]:
        given = {i: self._id(node) for i, node in enumerate(triple_pattern) if node is not None}
        spans = (self._places(place, id) for place, id in given.items())
        rows = self._rows[min(spans, key=len)] if given else self._rows
        for place, id in given.items():
            rows = rows[rows[:, place] == id]
        for start in range(0, len(rows), _BATCH):
            batch = [
                tuple(map(self._terms.__getitem__, row))
                for row in rows[start : start + _BATCH].tolist()
            ]
            yield from ((triple, iter(())) for triple in self._nodes.rows(batch))

    def __len__(self, context: Any = None) -> int:
        return len(self._rows)

    def contexts(self, triple: Any = None) -> Any:
        return iter(())

    def add_graph(self, graph: Any) -> None:
        """Do nothing. rdflib's Dataset calls this for its default graph."""

    def add(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("the integrated graph is read-only; copy it with rdflib.Graph() + graph")

    addN = remove = remove_graph = add

    def _places(self, place: int, id: int) -> np.ndarray:
        first, end = self._keys[place].searchsorted(np.array([id, id + 1], np.int32))
        return self._orders[place][first:end]

    def _id(self, node: object) -> int:
        try:
            return self._ids.get(node if isinstance(node, rdflib.BNode) else from_rdflib(node), -1)
        except ValueError:
            return -1
