"""Calls into Oxigraph, which checks and evaluates SPARQL's operators."""

import re
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import pyoxigraph as ox

from sparql.errors import SparqlError
from sparql.results import Answer, Table
from sparql.terms import BASE

R = TypeVar("R")

_LONG_QUERY = 2000
_STACK_BYTES = 1 << 30  # reserved, not used: Oxigraph recurses once for each operator of a query


def validate(text: str, source: str, base: str) -> None:
    """Raise SparqlError unless the text, which must hold no SERVICE, is a valid query."""
    try:
        _with_stack(text, lambda: bool(ox.Store().query(text, base_iri=base)))
    except SyntaxError as error:
        place = re.match(r"error at (\d+):(\d+): (.*)", str(error), re.DOTALL)
        if not place:
            raise SparqlError(f"{source}: {error}") from None
        reason = re.search(r"[A-Z][a-z]+ [^,\[]{12,}|[A-Z]+ (?:is|\*) [^,]+", place[3])
        cause = reason[0] if reason else f"this is not valid SPARQL 1.1, at or before column {place[2]}"
        raise SparqlError(f"{source}:{place[1]}: {cause}") from None
    except RuntimeError as error:
        raise SparqlError(f"{source}: {error}") from None


def run(store: ox.Store, text: str, base: str = BASE, functions: Mapping[str, Any] | None = None) -> Answer:
    def evaluate() -> Answer:
        custom = {ox.NamedNode(name): function for name, function in (functions or {}).items()}
        result = store.query(text, base_iri=base, custom_functions=custom)
        if isinstance(result, ox.QueryBoolean):
            return bool(result)
        if isinstance(result, ox.QueryTriples):
            return list(dict.fromkeys((str(t.subject), str(t.predicate), str(t.object)) for t in result))
        variables = tuple(map(str, result.variables))
        return Table(variables, [tuple([None if term is None else str(term) for term in row]) for row in result])

    return _with_stack(text, evaluate)


def load(store: ox.Store, statements: Iterable[Iterable[str]]) -> None:
    """Add triples or quads, keeping the labels of their blank nodes."""
    text = "".join([" ".join(statement) + " .\n" for statement in statements])
    store.extend(ox.parse(text, ox.RdfFormat.N_QUADS, lenient=True))


def _with_stack(text: str, call: Callable[[], R]) -> R:
    if len(text) < _LONG_QUERY:
        return call()
    with ThreadPoolExecutor(1) as pool:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            future = pool.submit(call)
        finally:
            threading.stack_size(usual)
        return future.result()
