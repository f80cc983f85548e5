"""Finds the parts of a query that other triple stores may evaluate differently.

These are predicates that some store treats as functions, and comparisons of a language tag with a
constant that has capitals, such as "en-GB".
"""

import re
from collections.abc import Callable, Iterator

from sparql.algebra import BGP, Call, Expression, Extend, Pattern, Values
from sparql.terms import RDF, Term, is_iri, is_literal, split_literal
from sparql.trees import expressions, subexpressions, walk

# Where the stores keep their property functions: Jena, TopBraid, Virtuoso, Blazegraph, GraphDB,
# Stardog, AllegroGraph, RDF4J and QLever.
_PROPERTY_FUNCTIONS = re.compile(
    r"<(?:java:|bif:|tag:stardog:api:|https?://(?:"
    r"jena\.(?:apache\.org|hpl\.hp\.com)/(?:ARQ/(?:property|list)|text|spatial)#"
    r"|spinrdf\.org/spif#|www\.topbraid\.org/tops#|www\.openlinksw\.com/schemas/bif#"
    r"|www\.bigdata\.com/(?:rdf/(?:search|fts|geospatial)|queryHints)#"
    r"|www\.ontotext\.com/(?:owlim/|connectors/|fts)|franz\.com/ns/allegrograph/"
    r"|www\.openrdf\.org/contrib/lucenesail#|qlever\.cs\.uni-freiburg\.de/builtin-functions/))"
)
_EQUALITIES = ("=", "!=", "IN", "NOT IN", "SAMETERM")
_SEARCHES = ("CONTAINS", "STRSTARTS", "STRENDS")


def property_functions(pattern: Pattern) -> list[Term]:
    """Return the pattern's predicates that some triple store treats as a function, not as data.

    These are known as property functions. Patterns inside SERVICE are not searched.
    """
    verbs = (verb for bgp in _basic(pattern) for _, verb, _ in bgp.triples)
    return list(dict.fromkeys(filter(_PROPERTY_FUNCTIONS.match, verbs)))


def with_list_arguments(pattern: Pattern) -> set[Term]:
    """Return the predicates whose subject or object is an RDF list, as in `?s :p (1 2)`.

    They may be property functions: predicates that some triple store evaluates as functions. Known
    property functions are left out.
    """
    verbs: set[Term] = set()
    for bgp in _basic(pattern):
        lists = {subject for subject, verb, _ in bgp.triples if verb == f"<{RDF}first>"}
        verbs.update(verb for s, verb, o in bgp.triples if is_iri(verb) and lists & {s, o})
    return verbs - {f"<{RDF}first>", f"<{RDF}rest>", *property_functions(pattern)}


def is_tag(expression: Expression) -> bool:
    """Return whether the expression is a call of LANG, perhaps under STR."""
    while isinstance(expression, Call) and expression.function == "STR":
        expression = expression.args[0]
    return isinstance(expression, Call) and expression.function == "LANG"


def compares_a_tag(call: Call, holds_tag: Callable[[Expression], bool]) -> bool:
    """Return whether the call tests a language tag for equality, or searches within a tag.

    `holds_tag` says whether an argument's value is a language tag.
    """
    if call.function in _SEARCHES:
        return holds_tag(call.args[0])
    return call.function in _EQUALITIES and any(map(holds_tag, call.args))


def tags_with_capitals(pattern: Pattern) -> list[Term]:
    """Return the constants with capitals that the query compares with a language tag.

    This package keeps tags in lower case, so a constant such as "en-GB" cannot match. A direct
    comparison such as `LANG(?x) = "en-GB"` ignores case, so its constant is not returned.
    """
    nodes = list(walk(pattern))
    tags = {node.variable for node in nodes if isinstance(node, Extend) and is_tag(node.expression)}
    texts: list[Expression | None] = []
    for node in nodes:
        parts = (part for own in expressions(node) for part in subexpressions(own))
        for call in (part for part in parts if isinstance(part, Call)):
            if call.function == "REGEX" and not call.args[2:]:
                texts += call.args[1:] * (is_tag(call.args[0]) or call.args[0] in tags)
            elif compares_a_tag(call, tags.__contains__):
                texts += call.args
        if isinstance(node, Values):
            places = [i for i, name in enumerate(node.header) if name in tags]
            texts += [row[i] for row in node.rows for i in places]
    constants = (text for text in texts if isinstance(text, str) and is_literal(text))
    return list(dict.fromkeys(filter(_has_capitals, constants)))


def _has_capitals(constant: Term) -> bool:
    """Return whether a literal's text has a capital letter.

    The text may be a regular expression, so capitals in backslash escapes and in `[...]` do not
    count.
    """
    return bool(
        re.search("[A-Z]", re.sub(r"\\.(\{\w*\})?|\[.*?\]", "", split_literal(constant)[0]))
    )


def _basic(pattern: Pattern) -> Iterator[BGP]:
    return (node for node in walk(pattern) if isinstance(node, BGP))
