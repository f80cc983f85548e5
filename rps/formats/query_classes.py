"""Finds the OWL class expressions that the blank nodes of a query's pattern describe."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from automata.regex import plus, star
from rps.formats.axioms import SUB_CLASS
from rps.formats.owl_syntax import DEFINING, STRUCTURE, Expression, Malformed, OwlGraph, owl
from sparql.algebra import BGP
from sparql.paths import step
from sparql.terms import (
    RDFS,
    TYPE,
    Term,
    Triple,
    is_hidden,
    is_variable,
    variable_name,
)

_VARIABLE = "<urn:rps:variable:"  # OWL wants an IRI where a variable stands for a name
_KINDS = {owl("Class"), owl("Restriction"), f"<{RDFS}Class>", f"<{RDFS}Datatype>"}
_UPWARD = plus(step(SUB_CLASS)), star(step(SUB_CLASS))


class Mention(NamedTuple):
    """A query's triple pattern whose object is an OWL class expression.

    An example is `?x a [ owl:onProperty :p ; owl:someValuesFrom :C ]`.
    """

    subject: Term
    predicate: Term  # rdf:type or rdfs:subClassOf
    expression: Expression  # it may have the query's variables in place of names
    node: Term  # the blank node that stands for the expression
    description: frozenset[Triple]  # the triple patterns that describe the expression

    @property
    def variables(self) -> list[Term]:
        """Return the variables of the subject and of the expression."""
        return list(filter(is_variable, (self.subject, *_names(self.expression))))


def mentions(pattern: BGP, malformed: Callable[[str], None] = lambda _: None) -> Iterator[Mention]:
    """Yield each OWL class expression that a query writes after `a` or rdfs:subClassOf.

    An example is `?x a [ owl:onProperty :p ; owl:someValuesFrom :C ]`. The hierarchy is transitive,
    so `rdfs:subClassOf+` and `rdfs:subClassOf*` count too. An expression that is not well formed is
    skipped, and `malformed` is called with the reason.
    """
    defined = {s for s, p, _ in pattern.triples if is_hidden(s) and p in DEFINING}
    if not defined:
        return
    graph = OwlGraph((_as_owl(s), p, _as_owl(o)) for s, p, o in pattern.triples)
    paths = [(s, SUB_CLASS, o) for s, path, o in pattern.paths if path in _UPWARD]
    for subject, predicate, node in (*pattern.triples, *paths):
        if predicate in (TYPE, SUB_CLASS) and node in defined and subject not in defined:
            try:
                expression = _with_variables(graph.expression(_as_owl(node)))
            except Malformed as error:
                malformed(str(error))
                continue
            yield Mention(subject, predicate, expression, node, _description(node, pattern))


def subexpressions(expression: Expression) -> Iterator[Expression]:
    """Yield the expression and all its parts."""
    yield expression
    for part in expression.parts:
        yield from subexpressions(part)


def instance(expression: Expression, values: Mapping[Term, Term]) -> Expression:
    """Return the class expression with its names and variables replaced as `values` maps them."""
    role = expression.role
    return replace(
        expression,
        parts=tuple(instance(part, values) for part in expression.parts),
        terms=tuple(values.get(term, term) for term in expression.terms),
        role=replace(role, name=values.get(role.name, role.name)),
    )


def _names(expression: Expression) -> Iterator[Term]:
    """Yield the classes, individuals and properties that the expression names."""
    for part in subexpressions(expression):
        yield from filter(None, (*part.terms, part.role.name))


def _as_owl(term: Term) -> Term:
    """Encode a query variable as an RDF term, so that the OWL parser can read the query's triples.

    A variable that was written as a blank node becomes a blank node, and any other becomes an IRI.
    A constant is unchanged.
    """
    if not is_variable(term):
        return term
    return f"_:{term}" if is_hidden(term) else f"{_VARIABLE}{variable_name(term)}>"


def _with_variables(expression: Expression) -> Expression:
    marked = (name for name in _names(expression) if name.startswith(_VARIABLE))
    return instance(expression, {name: f"?{name[len(_VARIABLE) : -1]}" for name in marked})


def _description(node: Term, pattern: BGP) -> frozenset[Triple]:
    """Return the OWL triple patterns about a blank node and the blank nodes nested in it."""
    found, nodes = set[Triple](), [node]
    for subject in nodes:
        for s, p, o in pattern.triples:
            is_structure = p in STRUCTURE or (p == TYPE and o in _KINDS)
            if s == subject and is_structure and (s, p, o) not in found:
                found.add((s, p, o))
                nodes += [o] * is_hidden(o)
    return frozenset(found)
