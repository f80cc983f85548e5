"""Checks whether a query's result depends on blank nodes that mappings create (made nodes).

No source stores those nodes, so a query that is rewritten to run on the sources cannot find them.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rps.errors import NotRewritable
from rps.evaluation.hiding import MADE_NOTE
from sparql.algebra import (
    BGP,
    Graph,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Query,
    Slice,
    Unary,
    Union,
    Values,
    modifiers,
)
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand, demands, optional_variables, tested_demand
from sparql.terms import Term, is_hidden
from sparql.trees import operands, tested_patterns, walk

MayBeMade = Callable[[BGP, Term], bool]


class LosesSolutions(NotRewritable):
    """The error raised when a query cannot be rewritten because it needs a mapping's blank nodes.

    A rewritten query runs on the stored data, which lacks the blank nodes that mappings create. So
    a COUNT of those nodes, for example, would be too low.
    """


def check_made_nodes(
    query: Query, demand: Demand, may_be_made: MayBeMade, shown: bool
) -> list[str]:
    """Raise LosesSolutions if the query's result depends on blank nodes that mappings create.

    Those nodes are not stored, so a query rewritten to run on the sources cannot count them or join
    on them. A node is harmless if only one basic graph pattern uses its variable, or if its row is
    dropped anyway. Return notes that tell the user about dropped rows.

    `may_be_made(bgp, variable)` says whether the variable can match such a node. `shown` says
    whether the output keeps rows that contain one.
    """
    top, pattern = modifiers(query.pattern), query.pattern
    dropped = set(pattern.variables) - optional_variables(pattern) if not shown else set()
    dropped.intersection_update(*query.template)
    if top.slice and not (top.slice.start or top.order):
        pattern = top.slice.pattern
    elif top.slice and query.form == "SELECT":
        pattern, demand = top.slice.pattern, demands(top.slice, demand)[0]
    search = _Search(may_be_made)
    search.visit(pattern, demand, frozenset(dropped))
    held_back = [
        name
        for name in query.pattern.variables
        if name in dropped and name not in search.named(pattern) and name in search.met
    ]
    note = MADE_NOTE.format(" ".join(held_back)).replace("--keep", "`rps query` with --keep")
    return [note] if held_back else []


@dataclass
class _Search:
    may_be_made: MayBeMade

    def __post_init__(self) -> None:
        self.met: set[Term] = set()

    def visit(self, node: Pattern, demand: Demand, harmless: frozenset[Term]) -> None:
        """Raise LosesSolutions if the pattern `node` needs blank nodes that mappings create.

        `demand` says which variables the rest of the query reads, and whether duplicates matter.
        The variables in `harmless` are exempt: a row with such a blank node in one of them is
        dropped anyway.
        """
        if isinstance(node, Graph):
            return
        if isinstance(node, BGP):
            self._check(node, demand, harmless)
        elif isinstance(node, Join):
            harmless |= self.named(node)
        elif isinstance(node, Slice):
            harmless = frozenset()
        elif isinstance(node, Unary):
            harmless = harmless.intersection(node.variables)
        parts, beside = operands(node), frozenset[Term]()
        if isinstance(node, Unary):
            beside = harmless & node.pattern.certain | self.named(node.pattern)
        for i, (part, asked) in enumerate(zip(parts, demands(node, demand), strict=True)):
            self.visit(
                part, asked, beside if i and isinstance(node, LeftJoin | Minus) else harmless
            )
        for tested in tested_patterns(node):
            self.visit(tested, tested_demand(node, demand), beside)

    def named(self, node: Pattern) -> frozenset[Term]:
        """Return the variables that are bound in every solution of the pattern `node`.

        Leave out any variable that may match a blank node that a mapping creates.
        """
        if isinstance(node, BGP):
            return frozenset(name for name in node.variables if not self.may_be_made(node, name))
        if isinstance(node, Values | Graph):
            return node.certain
        each = [self.named(part) for part in operands(node)]
        if isinstance(node, Union):
            return each[0].intersection(*each)
        if isinstance(node, Join):
            return each[0].union(*each)
        return each[0].intersection(node.variables) if each else frozenset()

    def _check(self, bgp: BGP, demand: Demand, harmless: frozenset[Term]) -> None:
        inner = ["a step of a path"] if demand.duplicates and self._inside_paths(bgp) else []
        for name in bgp.variables:
            if (name in demand.variables or demand.duplicates) and self.may_be_made(bgp, name):
                self.met.add(name)
                if name not in harmless:
                    inner.append("a blank node of a pattern" if is_hidden(name) else name)
        if inner:
            use = "counts such solutions" if demand.duplicates else "reads it outside its pattern"
            raise LosesSolutions(
                f"{inner[0]} may match a blank node that a mapping makes, and the query {use}. No"
                " store holds such nodes; `rps query` answers this query"
            )

    def _inside_paths(self, bgp: BGP) -> bool:
        parts = [node for node in walk(split_paths(bgp)) if isinstance(node, BGP)]
        inner = (
            (part, name) for part in parts for name in part.variables if name not in bgp.certain
        )
        return any(self.may_be_made(part, name) for part, name in inner)
