"""Reads mappings and transforms: files with a series of SPARQL CONSTRUCT or INSERT queries."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rps.errors import InputError
from rps.formats.text import read_text
from sparql import functions
from sparql.algebra import BGP, Call, Query, modifiers
from sparql.parser import parse_constructs
from sparql.trees import expressions, subexpressions, walk


class Construct(NamedTuple):
    """A mapping, transform or SHACL rule as a CONSTRUCT query, with where it was written."""

    query: Query
    origin: str
    # Only for a SHACL rule: the sh:order of its shape, and the sh:order of the rule itself.
    order: tuple[float, float] | None = None


def read_constructs(path: Path, kind: str) -> tuple[list[Construct], dict[str, str]]:
    """Return the queries and the prefixes of a file. Raise InputError for an unknown function.

    `kind` is what messages call each query: "mapping" or "transform".
    """
    queries, prefixes = parse_constructs(read_text(path), str(path), path.resolve().as_uri())
    for query in queries:
        for function in unknown_functions(query):
            raise InputError(
                f"{query.source}: the function {function} is not known here; write it with"
                " SPARQL 1.1's own"
            )
    return [Construct(query, f"{kind} at {query.source}") for query in queries], prefixes


def check_template(query: Query) -> list[str]:
    """Check that WHERE binds every variable of a CONSTRUCT template, and return any notes.

    A triple with an unbound variable is never made, which is probably a mistake. That raises
    InputError if WHERE is a basic graph pattern, and gives a note otherwise. An empty template also
    raises InputError.
    """
    if not query.template:
        raise InputError(
            f"{query.source}: the template is empty, so this mapping says nothing; fill or"
            " remove it"
        )
    where = modifiers(query.pattern).rest
    names = " ".join(name for name in query.pattern.variables if name not in where.variables)
    problem = f"{query.source}: {names} is in the template but not in WHERE"
    if names and isinstance(where, BGP):
        raise InputError(f"{problem}; write [] for an unknown value")
    return [f"{problem}, so its triples are never made"] * bool(names)


def is_sparql(text: str) -> bool:
    """Return whether the text, after its prefixes, starts like SPARQL and unlike any RDF syntax."""
    prologue = r"(?:\s|#.*|PREFIX\s*[^\s:]*:\s*<[^>]*>|BASE\s*<[^>]*>)*+"
    return not re.match(rf"(?i){prologue}(?:[@<\[{{]|[\w.-]*:)", text)


def unknown_functions(query: Query) -> Iterator[str]:
    """Yield the IRI of each extension function that the query calls and that is not supported."""
    for node in walk(query.pattern):
        parts = (part for own in expressions(node) for part in subexpressions(own))
        for call in (part for part in parts if isinstance(part, Call)):
            if call.is_extension and not functions.is_known(call.function, len(call.args)):
                yield call.function
