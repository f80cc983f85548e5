"""The integer ids that stand for terms while rules are applied, and SQL tests on those ids.

An id has three bits for the sort of term (IRI, literal, ...), then a 60-bit hash of the term's
text. So computing an id needs no join, and IRIs have the smallest ids among owl:sameAs aliases.
Nodes that mappings and axioms create get a serial number instead of a hash.
"""

from itertools import groupby

from rps.base.blank_labels import MADE
from rps.logic.guards import Sort

# The first id of each sort. IRIs start at 0.
LITERAL, BLANK, MAPPING_NULL, RULE_NULL = (kind << 60 for kind in range(1, 5))


def is_of(sorts: Sort, id: str) -> str:
    """Return the SQL test that `id` stands for a term of one of `sorts`, such as IRI or literal.

    >>> is_of(Sort.IRI | Sort.LITERAL, "x") == f"(x < {BLANK})"
    True
    """
    ranges = []
    for wanted, run in groupby(enumerate(Sort), key=lambda pair: pair[1] in sorts):
        first, *_, last = [kind for kind, _ in run] * 2
        lower = [f"{id} >= {first << 60}"] if first else []
        upper = [f"{id} < {last + 1 << 60}"] if last + 1 < len(Sort) else []
        ranges += [" AND ".join(lower + upper)] if wanted else []
    return f"({' OR '.join(ranges)})"


def sort_of(id: int) -> Sort:
    return Sort(1 << (id >> 60))


def is_node(id: str) -> str:
    return is_of(~Sort.LITERAL, id)


def is_made(id: str) -> str:
    return is_of(Sort.MADE, id)


def is_rdf_triple(subject: str, predicate: str, object: str) -> str:
    """Return the SQL test that three id columns form a triple that can be output as RDF.

    The predicate must be an IRI, and the subject must not be a literal. The test also rejects
    unnamed elements: things that an axiom says exist, but that no triple names.
    """
    named = f"{subject} < {RULE_NULL} AND {object} < {RULE_NULL}"
    return f"{is_node(subject)} AND {predicate} < {LITERAL} AND {named}"


def is_made_label(term: str) -> bool:
    return term.startswith(MADE)


def made_id(term: str) -> str:
    """Return SQL that turns the label of a blank node made by a mapping into the node's id.

    `term` is SQL for the label. The result is NULL for any other term.
    """
    number = f"CAST(substr({term}, {len(MADE) + 1}) AS BIGINT)"
    return f"CASE WHEN substr({term}, 1, {len(MADE)}) = '{MADE}' THEN {MAPPING_NULL} + {number} END"


def made_label(id: str) -> str:
    """Return SQL that turns the id of a blank node made by a mapping into the node's label."""
    return f"concat('{MADE}', {id} % {LITERAL})"
