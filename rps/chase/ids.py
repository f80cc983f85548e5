"""The chase's ids, and the tests on them as SQL.

A term's id is a 60-bit hash of its text under three bits for its kind, so that encoding needs no
join and the least id of a sameAs group is an IRI if any member is. Nulls are numbered instead.
"""

LITERAL, BLANK, MAPPING_NULL, RULE_NULL = (kind << 60 for kind in range(1, 5))  # the first of each


def is_node(id: str) -> str:
    return f"({id} < {LITERAL} OR {id} >= {BLANK})"


def is_made(id: str) -> str:
    return f"({id} >= {MAPPING_NULL} AND {id} < {RULE_NULL})"


def is_rdf_triple(subject: str, predicate: str, object: str) -> str:
    """Whether a query may see the fact. `object` may be no unnamed element, nor may `subject`."""
    named = f"{subject} < {RULE_NULL} AND {object} < {RULE_NULL}"
    return f"{is_node(subject)} AND {predicate} < {LITERAL} AND {named}"


def is_made_label(term: str) -> bool:
    return term.startswith("_:n")


def made_label(id: str) -> str:
    return f"concat('_:n', {id} % {LITERAL})"
