"""Applies a FILTER before reasoning, so that rules run only for the values that pass it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from rps.logic.growth import growing
from rps.logic.matches import is_anchored
from rps.logic.rules import TRIPLE, Relation, triple_atom
from rps.pipeline.limiting import may_link
from rps.pipeline.needs import triples_needed
from rps.pipeline.planning import Planning
from rps.pipeline.staging import as_values, is_repeatable
from sparql.algebra import (
    BGP,
    Distinct,
    Filter,
    Graph,
    Join,
    Pattern,
    Project,
    Query,
    conjuncts,
    filtered,
)
from sparql.passes.push_filters import push_filters
from sparql.terms import Row, Triple
from sparql.trees import has_exists, operands, read_by, with_operands


def sift(planning: Planning, query: Query) -> Query:
    """Evaluate FILTERs early, so that rules run only for the values that pass them.

    For `?x :age ?n . ?x :ancestor ?y FILTER(?n > 90)`, the cheap pattern `?x :age ?n` finds the ?x
    that pass. They are added to the query as a VALUES block. The query is left unchanged if:

    - an endpoint or a database is queried directly, since it is sent the filters anyway;
    - an axiom implies things that no triple names, since VALUES cannot hold them;
    - there may be owl:sameAs links, since VALUES would repeat a row for each alias.
    """
    task, rules = planning.task, planning.task.theory.rules
    if task.connections or is_anchored(triples_needed(query, planning.display)):
        return query
    if any(rule.implies_unnamed for rule in rules) or may_link(task):
        return query
    costly, solve = growing(rules), partial(planning.solutions, query)

    def visit(node: Pattern) -> Pattern:
        if isinstance(node, Filter) and isinstance(node.pattern, BGP):
            return _sifted(node, node.pattern, costly, solve)
        if isinstance(node, Graph) or not operands(node):
            return node
        return with_operands(node, list(map(visit, operands(node))))

    return replace(query, pattern=visit(push_filters(query.pattern)))


def _sifted(
    node: Filter, bgp: BGP, costly: Collection[Relation], solve: Callable[[Pattern], list[Row]]
) -> Pattern:
    """Add VALUES blocks to the FILTER `node` that limit its variables to values that can pass.

    `bgp` is the filtered pattern, and `costly` has the classes and properties that are expensive to
    derive. Only the variables of their triple patterns are limited. `solve` finds the values, by
    running the remaining, cheap triple patterns with the filter.
    """

    def is_cheap(triple: Triple) -> bool:
        atom = triple_atom(*triple)
        return atom.relation not in costly and atom.predicate != TRIPLE

    cheap = [triple for triple in bgp.triples if is_cheap(triple)]
    wanted = BGP(tuple(triple for triple in bgp.triples if triple not in cheap)).variables
    lists = []
    for name in wanted:
        near = BGP(tuple(triple for triple in cheap if name in triple))
        tests = [
            test
            for test in conjuncts(node.condition)
            if near.triples and {*read_by(test)} <= {*near.variables} and not has_exists(test)
        ]
        passing = Distinct(Project(filtered(near, tests), (name,)))
        if tests and is_repeatable(passing) and (values := as_values(passing, solve)):
            lists.append(values)
    return replace(node, pattern=Join((*lists, bgp))) if lists else node
