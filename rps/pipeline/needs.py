"""Works out which classes, properties and triples a query reads, so that others can be skipped."""

from dataclasses import replace
from itertools import chain

from automata.graphs import components
from rps.evaluation.display import Display
from rps.integration.declared import Declared
from rps.integration.wanting import can_narrow, reads_hierarchy, wanted_for
from rps.logic.goals import Goals, needs_of
from rps.logic.relevance import goal_for
from rps.logic.rules import Relation
from rps.logic.wanted import ALL, Wanted
from rps.pipeline.question import Question, normalised
from sparql.algebra import BGP, Pattern, Query
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import push_context
from sparql.scope import demand_of, patterns_of
from sparql.terms import SAME_AS, Term, is_iri
from sparql.trees import own_terms, walk


def relations_needed(query: Query, display: Display) -> Goals:
    """Return a rule for each basic graph pattern of the query, with that pattern as its body.

    Callers use these rules to see which classes and properties the query reads. With
    `display.canonical`, the rules also read the sameAs links of the query's IRIs.
    """
    pattern = push_bindings(query.pattern)
    return _needs(query, display, [bgp for bgp, _ in patterns_of(pattern, demand_of(query))])


def may_ask_live(question: Question, strategy: str) -> bool:
    """Return whether databases may be queried live for a question, instead of being loaded.

    The query must be in SPARQL. It must have no FROM or GRAPH, since only loaded data has named
    graphs. The strategy must be `auto`, since the others work on whole classes and properties.
    """
    return strategy == "auto" and question.rules is None and not question.names_graphs


def wanted_by(declared: Declared, question: Question, display: Display) -> Wanted:
    """Return the classes and properties that must be loaded to answer a question."""
    query = question.query
    is_plain = question.rules is None and query.form != "DESCRIBE" and not question.names_graphs
    if not (is_plain and can_narrow(declared)):
        return ALL
    return wanted_for(declared, map(goal_for, relations_needed(normalised(query), display).atoms))


def needs_hierarchy(declared: Declared, question: Question, display: Display) -> bool:
    """Return whether the answer may depend on the hierarchy triples that `--classify` adds."""
    if not declared.options.classify or question.query.form == "DESCRIBE":
        return declared.options.classify
    needs = (
        question.goals()
        if question.rules
        else relations_needed(normalised(question.query), display)
    )
    return reads_hierarchy(declared.theory, needs)


def triples_needed(query: Query, display: Display) -> Goals:
    """Describe which triples the query's result can depend on, as the bodies of rules.

    The bodies match all those triples, and few others. Each body is a basic graph pattern of the
    query, joined with the patterns that restrict it: `A OPTIONAL { B }` gives `A` and `A . B`, if A
    and B share a variable.
    """
    return _needs(query, display, push_context(push_bindings(query.pattern)))


def needs_of_part(part: Pattern) -> Goals:
    return needs_of([node for node in walk(part) if isinstance(node, BGP)])


def independent_parts(query: Query) -> tuple[frozenset[Relation], ...]:
    """Group the query's triple patterns into parts, and return the predicates that each part reads.

    Patterns that share a local variable are in the same part. A variable is local if it is neither
    selected nor used outside the basic graph pattern. In `SELECT ?x { ?x :p ?y . ?y :q ?z . ?x :r
    ?w }`, the parts read {:p, :q} and {:r}.

    Return () unless the query has exactly one basic graph pattern.
    """
    patterns = patterns_of(query.pattern, demand_of(query))
    if len(patterns) != 1 or query.form == "DESCRIBE":
        return ()
    ((bgp, demand),) = patterns
    pieces = [*(BGP((triple,)) for triple in bgp.triples), *(BGP((), (p,)) for p in bgp.paths)]
    neighbours: dict[BGP | Term, list[BGP | Term]] = {piece: [] for piece in pieces}
    for piece in pieces:
        for name in set(piece.variables) - demand.variables:
            neighbours[piece].append(name)
            neighbours.setdefault(name, []).append(piece)
    groups = ([one for one in group if isinstance(one, BGP)] for group in components(neighbours))
    return tuple(frozenset(map(goal_for, needs_of(group).atoms)) for group in groups)


def _needs(query: Query, display: Display, patterns: list[BGP]) -> Goals:
    if display.canonical:  # each constant is to be replaced by its least alias
        terms = chain(*map(own_terms, walk(query.pattern)), *query.template)
        constants = ("?term", tuple(filter(is_iri, terms)))
        patterns.append(BGP((("?term", SAME_AS, "?same"),), bounds=(constants,)))
    return replace(needs_of(patterns), reads_by_part=independent_parts(query))
