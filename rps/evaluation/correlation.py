"""Evaluates a pattern once for many graphs, or for many solutions that EXISTS tests.

Each of those gets a key. Every solution below carries it, and operators work key by key.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rps.evaluation.relations import Relation
from sparql.algebra import Extend, Filter, Group, LeftJoin, Minus, OrderBy, Pattern, Slice
from sparql.terms import Term
from sparql.trees import expressions, mentioned, read_by, walk


@dataclass(frozen=True)
class Frame:
    key: Term
    rows: Relation  # a row for each key, with what it binds
    of_graphs: bool = False


@dataclass(frozen=True)
class Context:
    """Where a pattern stands."""

    frames: tuple[Frame, ...] = ()
    seeds: dict[Term, Relation] = field(default_factory=dict)  # only their terms will find a match

    @property
    def keys(self) -> list[Term]:
        return [frame.key for frame in self.frames]

    @property
    def graph(self) -> Term | None:
        """The key of the active graph, unless that is the default graph."""
        return next((frame.key for frame in reversed(self.frames) if frame.of_graphs), None)

    @property
    def carried(self) -> frozenset[Term]:
        return frozenset(name for frame in self.frames for name in frame.rows.columns)

    def uncorrelated(self) -> "Context":
        return replace(self, frames=tuple(frame for frame in self.frames if frame.of_graphs))

    def seeing(self, variables: Iterable[Term]) -> "Context":
        """Below an operator that lets only these variables through."""
        names = {*variables, *self.keys}
        frames = [
            replace(f, rows=f.rows.only(n for n in f.rows.columns if n in names))
            for f in self.frames
        ]
        return Context(tuple(frames), {v: seed for v, seed in self.seeds.items() if v in names})

    def seeded(self, relation: Relation) -> "Context":
        """For a pattern whose solutions matter only if they are compatible with one of these."""
        seeds = dict(self.seeds)
        for name in filter(relation.certain, relation.columns):
            if name not in seeds or _effort(relation, name) < _effort(seeds[name], name):
                seeds[name] = relation
        return replace(self, seeds=seeds)

    def beside(self, left: Relation) -> "Context":
        """For the right of an OPTIONAL or a MINUS, and for EXISTS."""
        seeds = {name: seed for name, seed in self.seeds.items() if left.certain(name)}
        return replace(self, seeds=seeds).seeded(left)


def is_independent(pattern: Pattern, outer: Iterable[Term]) -> bool:
    """Whether to substitute terms for the variables gives just the compatible solutions."""
    names = set(outer)
    for node in walk(pattern) if names else ():
        read = {name for expression in expressions(node) for name in read_by(expression)}
        if isinstance(node, LeftJoin | Minus):
            read |= mentioned(node.right)
        elif isinstance(node, Group):
            read.update(node.keys)
        elif isinstance(node, Slice) and names.intersection(node.variables):
            return False
        reads = isinstance(node, Filter | Extend | OrderBy | LeftJoin | Minus | Group)
        if reads and not read & names <= node.pattern.certain:  # type: ignore[attr-defined]
            return False
    return True


def _effort(relation: Relation, variable: Term) -> tuple[bool, float]:
    return relation.columns[variable].among is None, relation.size
