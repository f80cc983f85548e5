"""Mappings and transforms, written as SPARQL CONSTRUCT or INSERT queries one after another."""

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
    query: Query
    origin: str
    order: tuple[float, float] | None = None  # of a SHACL rule: its shape's sh:order, and its own


def read_constructs(path: Path, kind: str) -> tuple[list[Construct], dict[str, str]]:
    """The queries and the prefixes of a file. `kind` is the word for one of them."""
    queries, prefixes = parse_constructs(read_text(path), str(path), path.resolve().as_uri())
    for query in queries:
        for function in unknown_functions(query):
            raise InputError(
                f"{query.source}: the function {function} is not known here; write it with"
                " SPARQL 1.1's own"
            )
    return [Construct(query, f"{kind} at {query.source}") for query in queries], prefixes


def check_template(query: Query) -> list[str]:
    """A triple that can never be made is a slip: an error beside plain triples, else a note."""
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
    """Whether the text, past its prefixes, begins as SPARQL does and as no RDF syntax can."""
    prologue = r"(?:\s|#.*|PREFIX\s*[^\s:]*:\s*<[^>]*>|BASE\s*<[^>]*>)*+"
    return not re.match(rf"(?i){prologue}(?:[@<\[{{]|[\w.-]*:)", text)


def unknown_functions(query: Query) -> Iterator[str]:
    for node in walk(query.pattern):
        parts = (part for own in expressions(node) for part in subexpressions(own))
        for call in (part for part in parts if isinstance(part, Call)):
            if call.is_extension and not functions.is_known(call.function, len(call.args)):
                yield call.function
