"""Warns about parts of a query that other triple stores would treat differently.

These are property functions (predicates that a store computes), and capitals in language tags.
"""

from sparql.algebra import Query
from sparql.surprises import property_functions, tags_with_capitals
from sparql.terms import shorten


def function_warnings(query: Query) -> list[str]:
    """Return a warning for each predicate that other triple stores compute as a function.

    Here such a predicate matches only stored triples.
    """
    return [
        f"{query.source}: {shorten(verb, query.prefixes)} is a property function of another store,"
        " and matches only stored triples here; write it in SPARQL 1.1, or put it under SERVICE"
        for verb in property_functions(query.pattern)
    ]


def case_notes(query: Query) -> list[str]:
    """Return a note for each comparison of a language tag with text that has capital letters.

    Tags are stored in lower case, so a test such as `LANG(?x) = "en-GB"` never matches.
    """
    return [
        f"{query.source}: language tags are held in lower case, so none matches {text}; write it in"
        " lower case, or use LANGMATCHES"
        for text in tags_with_capitals(query.pattern)
    ]
