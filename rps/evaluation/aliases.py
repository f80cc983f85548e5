"""Decides how query variables treat an entity that has several IRIs (owl:sameAs aliases).

Some variables give a row for each alias. The others give one row for the entity.
"""

from collections import Counter
from dataclasses import dataclass, replace

from automata.regex import Symbol, nullable
from rps.evaluation.graph import Graph as IntegratedGraph
from rps.logic.goals import Goal
from sparql.algebra import BGP, Extend, Graph, Group, Pattern, Query, Service, Values
from sparql.paths import PropertyPath, Step, map_steps
from sparql.terms import Term, is_iri, is_variable
from sparql.trees import bottom_up, expressions, map_own_terms, mentioned, subexpressions, walk


@dataclass(frozen=True)
class AliasUse:
    """The query variables that give a separate row for each IRI (owl:sameAs alias) of an entity.

    Given `:a owl:sameAs :b`, a selected variable gives one row for `:a` and one for `:b`. A
    variable that only joins patterns gives a single row.
    """

    each: frozenset[Term] = frozenset()  # the variables that give a row for each alias
    counted: frozenset[Term] = frozenset()  # the variables whose aliases add to an aggregate
    canonical: bool = False  # each sameAs group counts as one term


def alias_use_of(pattern: Pattern) -> AliasUse:
    """Find the variables of the pattern that give a separate row for each owl:sameAs alias.

    These are the variables that are selected, used in an expression, or grouped or counted by an
    aggregate. So are those tied to one exact term by VALUES, BIND, GRAPH or SERVICE. Variables in
    different scopes must already have different names.
    """
    each, counted = {*pattern.variables, *read_in(pattern)}, set[Term]()
    fixed, ends = set[Term](), Counter[Term]()
    for node in walk(pattern):
        if isinstance(node, Values | Service | Graph):
            fixed |= mentioned(node)
        elif isinstance(node, Extend):
            fixed.add(node.variable)
        elif isinstance(node, BGP):
            fixed.update(name for name, _ in node.bounds)
            ends.update(end for s, path, o in node.paths if nullable(path) for end in (s, o))
        elif isinstance(node, Group):
            each.update(node.keys)
            if any(aggregation.counts_duplicates for aggregation in node.aggregations):
                counted |= mentioned(node.pattern) - {*node.keys}
            elif any(a.function not in ("MIN", "MAX", "SAMPLE") for a in node.aggregations):
                counted |= _read(node) - {*node.keys}
    # An empty path joins a term with itself, and not with the term's other aliases.
    each.update(end for end, paths in ends.items() if paths > 1 and is_variable(end))
    return AliasUse(frozenset(each | counted | fixed), frozenset(counted - fixed))


def read_in(pattern: Pattern) -> set[Term]:
    """Return the variables that occur in any expression of the pattern."""
    return set[Term]().union(*map(_read, walk(pattern)))


def in_least_aliases(query: Query, graph: IntegratedGraph) -> Query:
    """Replace each IRI in the query by its owl:sameAs alias that sorts first, for `--canonical`."""
    dictionary = graph.dictionary

    def least(term: Term) -> Term:
        entity = dictionary.entity(term) if is_iri(term) else None
        return term if entity is None else dictionary.terms[entity] or term

    def with_canonical_iris(node: Pattern) -> Pattern:
        if isinstance(node, Goal):  # the goal is already answered, for all aliases
            return node
        if isinstance(node, BGP):
            paths = [path._replace(path=map_steps(path.path, step)) for path in node.paths]
            node = replace(node, paths=tuple(paths))
        return map_own_terms(node, least)

    def step(edge: Step) -> PropertyPath:
        excluded = edge.excluded and tuple(map(least, edge.excluded))
        return Symbol(Step(edge.predicate and least(edge.predicate), edge.backward, excluded))

    template = tuple((least(s), least(p), least(o)) for s, p, o in query.template)
    return replace(query, pattern=bottom_up(query.pattern, with_canonical_iris), template=template)


def _read(node: Pattern) -> set[Term]:
    """Return the variables in this operator's own expressions, leaving out its operands."""
    parts = (part for expression in expressions(node) for part in subexpressions(expression))
    return {part for part in parts if isinstance(part, str) and is_variable(part)}
