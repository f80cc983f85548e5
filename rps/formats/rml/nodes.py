"""Looks up properties in the RDF graph of an R2RML or RML mapping file.

Properties are found by their local names, so `rr:subjectMap` and `rml:subjectMap` are the same.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from rps.formats.rml.languages import VOCABULARIES
from rps.formats.rml.model import MappingError
from sparql.terms import Term, Triple, iri_text, is_blank, is_literal, local_name, split_literal


class MappingGraph:
    """The triples of some mapping files. An R2RML or RML property is keyed by its local name."""

    def __init__(self, documents: Iterable[tuple[Path, Iterable[Triple]]]) -> None:
        # For each subject and property, its objects with the file that states each.
        self.properties: dict[Term, dict[str, dict[Term, Path]]] = {}
        for number, (file, triples) in enumerate(documents):
            for triple in triples:
                s, p, o = (f"{term}_{number}" if is_blank(term) else term for term in triple)
                key = local_name(p) if p.startswith(VOCABULARIES, 1) else p
                self.properties.setdefault(s, {}).setdefault(key, {}).setdefault(o, file)

    def nodes_with(self, *keys: str) -> list[Node]:
        """Return the subjects that have any of the properties in `keys`."""
        return [
            Node(self, subject, next(iter(own[key].values())))
            for subject, own in self.properties.items()
            if (key := next((key for key in keys if key in own), None))
        ]


@dataclass(frozen=True)
class Node:
    """An RDF term in the graph of an RML mapping, with methods to read its properties.

    `file` is the mapping file in which the term was found.
    """

    graph: MappingGraph
    term: Term
    file: Path

    @property
    def text(self) -> str:
        """Return the text of an IRI or a literal."""
        if is_blank(self.term):
            raise MappingError(
                "a blank node stands where a constant is expected; for a term map, use"
                " a property such as graphMap"
            )
        return split_literal(self.term)[0] if is_literal(self.term) else iri_text(self.term)

    def all(self, *keys: str) -> list[Node]:
        """Return this node's objects for all the properties in `keys`."""
        own = self.graph.properties.get(self.term, {})
        return [Node(self.graph, *found) for key in keys for found in own.get(key, {}).items()]

    def optional(self, *keys: str) -> Node | None:
        """Return this node's only object for the `keys`, or None. Several objects are an error."""
        found = self.all(*keys)
        if len(found) > 1:
            raise MappingError(f"{_either(keys)} is given {len(found)} times; give it once")
        return found[0] if found else None

    def one(self, *keys: str) -> Node:
        if not (found := self.optional(*keys)):
            raise MappingError(f"{_either(keys)} is missing; add it")
        return found

    def text_of(self, *keys: str) -> str | None:
        found = self.optional(*keys)
        return found.text if found else None

    def allow(self, what: str, *keys: str) -> None:
        """Raise MappingError if the node has an R2RML or RML property that is not in `keys`.

        Ignoring such a property could lose triples. `what` names the node in the message.
        """
        for key in self.graph.properties.get(self.term, {}):
            if key == "quotedTriplesMap":
                raise MappingError("RDF-star (quotedTriplesMap) is not supported; use a graph map")
            if key not in keys and not key.startswith("<"):
                near = get_close_matches(key, keys, 1, 0.8)
                way_out = f"did you mean {near[0]}?" if near else "remove it"
                raise MappingError(f"the property {key} of {what} is not supported; {way_out}")


def _either(keys: Iterable[str]) -> str:
    return " or ".join(local_name(key) if key.startswith("<") else key for key in keys)
