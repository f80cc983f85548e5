"""Converts terms to rdflib's nodes and back, preserving the identity of blank nodes."""

import logging
import os
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import rdflib

from rps.api.stream import Origin
from rps.base.blank_labels import OF_INPUT, has_stable_label
from rps.errors import InputError
from rps.formats.rdf import from_rdflib, kept_label
from sparql.terms import Row, Term, blank_label, iri_text, is_blank, is_iri, split_literal

Node = rdflib.URIRef | rdflib.BNode | rdflib.Literal
_OURS = "rps"
_state = threading.local()


class Nodes:
    """Converts between terms and rdflib's nodes, for one result.

    A blank node from an rdflib graph keeps its label. A blank node from a file has the same label
    in every result until the files change. Any other blank node gets a label that is unique to this
    result.
    """

    def __init__(self, origin: Origin) -> None:
        self._graphs = origin.graphs
        self._lasting = _OURS + sha256(origin.version.encode()).hexdigest()[:16]
        self._fleeting = _OURS + os.urandom(8).hex()

    def node(self, term: Term) -> Node:
        if not is_blank(term):
            return _named(term)
        label = blank_label(term)
        own = re.fullmatch(rf"{OF_INPUT}(\d+)_h([0-9a-f]*)", term)
        if own and int(own[1]) in self._graphs:
            return rdflib.BNode(bytes.fromhex(own[2]).decode(errors="surrogatepass"))
        return rdflib.BNode((self._lasting if has_stable_label(term) else self._fleeting) + label)

    def rows(self, rows: Sequence[Row]) -> list[tuple[Any, ...]]:
        nodes: dict[Term | None, Node | None] = {None: None}
        columns = list(zip(*rows, strict=True))
        with _quietly():
            for terms in columns:
                nodes |= {term: self.node(term) for term in set(terms).difference(nodes) if term}
        converted = [map(nodes.__getitem__, terms) for terms in columns]
        return list(zip(*converted, strict=True)) if columns else [()] * len(rows)

    def term(self, value: object) -> Term:
        """Return the term for an rdflib node. Any other value becomes a literal, as in rdflib."""
        if isinstance(value, rdflib.BNode):
            return self._blank(value)
        try:
            return from_rdflib(value if isinstance(value, Node) else rdflib.Literal(value))
        except ValueError as error:
            raise InputError(f"{value!r} is not valid RDF: {error}") from None

    def term_of_cell(self, value: object) -> Term:
        """Convert a cell of an earlier result back to a term, accepting any blank node.

        `term` rejects a blank node that is not in the current files or graphs. Here, a blank node
        that a mapping or a query created gets its internal label back. A blank node from a file
        that has since changed gets a label that matches nothing.
        """
        if not isinstance(value, rdflib.BNode):
            return self.term(value)
        with suppress(InputError):
            return self._blank(value)
        term = "_:" + re.sub(rf"^{_OURS}[0-9a-f]{{16}}", "", value)
        return f"_:{value}" if has_stable_label(term) else term

    def _blank(self, node: rdflib.BNode) -> Term:
        for number, graph in self._graphs.items():
            if (node, None, None) in graph or (None, None, node) in graph:
                return f"{OF_INPUT}{number}_{kept_label(node)}"
        if re.fullmatch(rf"{self._lasting}[\w.-]+", node):
            return f"_:{node.removeprefix(self._lasting)}"
        raise InputError(
            f"the blank node {node.n3()} is in none of the files and graphs as they are now; ask"
            " for it by what it is linked to"
        )


def fill(graph: rdflib.Graph, origin: Origin, lines: Path) -> None:
    """Add the triples of the canonical N-Triples file `lines` to an rdflib graph."""
    nodes = Nodes(origin)
    with lines.open(encoding="utf-8", newline="\n") as file:
        while batch := file.readlines(1 << 22):
            for triple in nodes.rows([tuple(line[:-3].split(" ", 2)) for line in batch]):
                graph.add(triple)


@lru_cache(1 << 16)
def _named(term: Term) -> Node:
    if is_iri(term):
        return str.__new__(rdflib.URIRef, iri_text(term))  # the IRI is known to be valid
    value, datatype, language = split_literal(term)
    if datatype and datatype.endswith("#boolean") and value not in ("true", "false", "0", "1"):
        with warnings.catch_warnings(action="ignore"):
            return rdflib.Literal(value, datatype=datatype, normalize=False)
    return rdflib.Literal(value, lang=language, datatype=datatype, normalize=False)


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep rdflib from logging a traceback for each literal with no Python value, such as 44 BC."""
    _state.is_quiet = True
    try:
        yield
    finally:
        _state.is_quiet = False


logging.getLogger("rdflib.term").addFilter(lambda _: not getattr(_state, "is_quiet", False))
