"""Lets a pattern inside GRAPH or EXISTS be evaluated once, and not once per graph or outer row.

Each named graph, or each row that EXISTS tests, gets a key. The pattern's solutions carry that key
as an extra column, so that operators can keep the solutions of different keys apart.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rps.evaluation.relations import Relation
from sparql.algebra import Extend, Filter, Group, LeftJoin, Minus, OrderBy, Pattern, Slice
from sparql.terms import Term
from sparql.trees import expressions, mentioned, read_by, walk


@dataclass(frozen=True)
class Frame:
    """A table of the cases that a nested pattern is evaluated for, with one row for each case.

    For GRAPH, the cases are the named graphs. For EXISTS, they are the outer solutions to test. The
    pattern is evaluated once for the whole table, and the variable `key` says which case each of
    its solutions belongs to.
    """

    key: Term
    rows: Relation  # a row for each key, with the variables that the key fixes
    of_graphs: bool = False


@dataclass(frozen=True)
class Context:
    """The information from the surrounding query that is used to evaluate a subpattern.

    - `frames`: for each enclosing GRAPH or EXISTS, the graphs or outer rows to evaluate it for.
    - `seeds`: for a variable, a table that the subpattern will be joined with. If that table
      binds ?x only to :a and :b, solutions with any other ?x may be skipped.
    """

    frames: tuple[Frame, ...] = ()
    seeds: dict[Term, Relation] = field(default_factory=dict)

    @property
    def keys(self) -> list[Term]:
        return [frame.key for frame in self.frames]

    @property
    def graph(self) -> Term | None:
        """Return the variable that holds the active graph, or None in the default graph."""
        return next((frame.key for frame in reversed(self.frames) if frame.of_graphs), None)

    @property
    def carried(self) -> frozenset[Term]:
        """Return the variables that each solution must keep for an enclosing GRAPH or EXISTS.

        Their values say which named graph, or which outer row, the solution belongs to.
        """
        return frozenset(name for frame in self.frames for name in frame.rows.columns)

    def uncorrelated(self) -> "Context":
        """Return a copy of this context without the outer rows of any enclosing EXISTS.

        A pattern evaluated in it does not depend on those rows. Enclosing GRAPH clauses still
        apply.
        """
        return replace(self, frames=tuple(frame for frame in self.frames if frame.of_graphs))

    def seeing(self, variables: Iterable[Term]) -> "Context":
        """Return the context for a subpattern that shares only `variables` with the outside."""
        names = {*variables, *self.keys}
        frames = [
            replace(f, rows=f.rows.only(n for n in f.rows.columns if n in names))
            for f in self.frames
        ]
        return Context(tuple(frames), {v: seed for v, seed in self.seeds.items() if v in names})

    def seeded(self, relation: Relation) -> "Context":
        """Return the context for a pattern that will be joined with `relation`.

        If every row of `relation` binds ?x, the pattern may skip solutions with other values of ?x.
        Where this context already has such a filter for ?x, the cheaper of the two is kept.
        """
        seeds = dict(self.seeds)
        for name in filter(relation.certain, relation.columns):
            if name not in seeds or _effort(relation, name) < _effort(seeds[name], name):
                seeds[name] = relation
        return replace(self, seeds=seeds)

    def beside(self, left: Relation) -> "Context":
        """Return the context for an EXISTS, or for the right side of an OPTIONAL or a MINUS.

        `left` holds the rows to be tested or extended. If they all bind ?x, the inner pattern may
        skip solutions with other values of ?x. Variables that `left` may leave unbound are not
        restricted.
        """
        seeds = {name: seed for name, seed in self.seeds.items() if left.certain(name)}
        return replace(self, seeds=seeds).seeded(left)


def is_independent(pattern: Pattern, outer: Iterable[Term]) -> bool:
    """Return whether the pattern can be evaluated without the values of the `outer` variables.

    If so, the pattern can be evaluated once and joined with the values afterwards. That gives the
    same solutions as substituting the values into the pattern first.
    """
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
