"""What a query needs of the integrated graph."""

from itertools import chain

from rps.evaluation.display import Display
from rps.logic.goals import Goals, needs_of
from sparql.algebra import BGP, Pattern, Query
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import push_context
from sparql.scope import demand_of, patterns_of
from sparql.terms import SAME_AS, is_iri
from sparql.trees import own_terms, walk


def relations_needed(query: Query, display: Display) -> Goals:
    """Return a goal for each basic graph pattern by itself, which tells the relations it reads."""
    pattern = push_bindings(query.pattern)
    return _needs(query, display, [bgp for bgp, _ in patterns_of(pattern, demand_of(query))])


def triples_needed(query: Query, display: Display) -> Goals:
    """Return goals whose matches use every triple that the result depends on, and few others."""
    return _needs(query, display, push_context(push_bindings(query.pattern)))


def needs_of_part(part: Pattern) -> Goals:
    return needs_of([node for node in walk(part) if isinstance(node, BGP)])


def _needs(query: Query, display: Display, patterns: list[BGP]) -> Goals:
    if display.canonical:  # each constant is to be replaced by its least alias
        terms = chain(*map(own_terms, walk(query.pattern)), *query.template)
        constants = ("?term", tuple(filter(is_iri, terms)))
        patterns.append(BGP((("?term", SAME_AS, "?same"),), bounds=(constants,)))
    return needs_of(patterns)
