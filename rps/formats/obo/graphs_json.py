"""Converts OBO Graphs JSON, the `.json` file that is published beside an `.obo` file."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rps.errors import InputError
from rps.formats.json_ld import checked_text
from rps.formats.obo.annotations import PROPERTIES, SYNONYM_TYPE
from rps.formats.obo.flat_file import PREFIXES
from rps.formats.obo.names import OBO, OBO_IN_OWL, Names
from rps.formats.obo.owl_graph import (
    COMMENT,
    DOMAIN,
    LABEL,
    RANGE,
    SUBCLASS,
    SUBPROPERTY,
    TRUE,
    Annotation,
    OwlGraph,
)
from rps.formats.owl_files import Converted
from rps.formats.owl_syntax import owl
from sparql.terms import STANDARD_PREFIXES, TYPE, Term, literal

Json = Mapping[str, Any]
_EDGES = {"is_a": SUBCLASS, "subPropertyOf": SUBPROPERTY, "inverseOf": owl("inverseOf")}
_EDGES |= {"type": TYPE}
_KINDS = {"CLASS": "Class", "INDIVIDUAL": "NamedIndividual", "OBJECT": "ObjectProperty"}
_KINDS |= {"ANNOTATION": "AnnotationProperty", "DATA": "DatatypeProperty"}
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError)  # what an unexpected shape raises


def convert(content: Path, path: Path) -> Converted:
    """Convert an OBO Graphs JSON file to OWL triples.

    `content` is the file to read, and `path` is the name to show for it in messages.
    """
    translation = _Translation()
    try:
        for graph in _items(json.loads(checked_text(content)), "graphs"):
            translation.add_graph(graph)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except _MALFORMED:
        raise InputError(
            f"{path}:1: not valid OBO Graphs JSON: 'graphs' should list objects, whose 'nodes' and"
            " 'edges' are lists; use the ontology's .owl or .obo file"
        ) from None
    notes = [
        f"{path}: OBO Graphs JSON does not say which relations are transitive or which classes are"
        " disjoint; the ontology's .owl file does"
    ]
    if translation.skipped:
        notes.append(f"{path}: {translation.skipped} malformed annotations are left out")
    prefixes = {**STANDARD_PREFIXES, **PREFIXES}
    return Converted(translation.graph.triples, prefixes, translation.losses, notes)


class _Translation:
    """The triples of one OBO Graphs file, and a record of the items that were left out."""

    def __init__(self) -> None:
        self.graph = OwlGraph()
        self.losses: list[str] = []  # a message for each axiom that is left out
        self.skipped = 0  # how many annotations are left out
        self._iri = Names().iri
        self._types: dict[Term, str] = {}  # CLASS, INDIVIDUAL or PROPERTY

    def add_graph(self, graph: Json) -> None:
        """Translate one item of an OBO Graphs file's `graphs` list to OWL triples.

        Malformed items and unknown keys are skipped, and reported in `self.losses`.
        """
        readers: dict[str, Callable[[Json], None]] = {
            "nodes": self._add_node,
            "edges": self._add_edge,
            "equivalentNodesSets": self._add_equivalence,
            "logicalDefinitionAxioms": self._add_definition,
            "domainRangeAxioms": self._add_domain_and_range,
            "propertyChainAxioms": self._add_chain,
        }
        if graph.get("id"):
            self._add_meta(self.graph.declare(self._iri(graph["id"]), "Ontology"), graph)
        for key, read in readers.items():
            for item in _items(graph, key):
                try:
                    read(item)
                except _MALFORMED:
                    self.losses.append(
                        f"this item of '{key}' is incomplete or malformed, and is left out:"
                        f" {json.dumps(item)[:200]}"
                    )
        unknown = [key for key in graph if key not in (*readers, "id", "lbl", "meta")]
        self.losses += [f"'{key}' is not part of OBO Graphs, and is left out" for key in unknown]

    def _add_node(self, node: Json) -> None:
        subject = self._iri(node["id"])
        self._add_meta(subject, node)
        self._types[subject] = node.get("type") or ""
        if (kind := node.get("propertyType") or self._types[subject]) not in ("", "PROPERTY"):
            self.graph.declare(subject, _KINDS[kind])

    def _add_edge(self, edge: Json) -> None:
        subject, other = self._iri(edge["sub"]), self._iri(edge["obj"])
        predicate = _EDGES.get(edge["pred"]) or self._iri(edge["pred"])
        is_of_class = self._types.get(subject) not in ("INDIVIDUAL", "PROPERTY")
        if edge["pred"] not in _EDGES and is_of_class:
            kind = "hasValue" if self._types.get(other) == "INDIVIDUAL" else "someValuesFrom"
            predicate, other = SUBCLASS, self.graph.restriction(predicate, kind, other)
        self.graph.state(subject, predicate, other)

    def _add_equivalence(self, item: Json) -> None:
        first, *others = self._iris(item, "nodeIds")
        same = {"PROPERTY": "equivalentProperty", "INDIVIDUAL": "sameAs"}
        predicate = owl(same.get(self._types.get(first, ""), "equivalentClass"))
        for other in others:
            self.graph.state(first, predicate, other)

    def _add_definition(self, item: Json) -> None:
        defined, members = self._iri(item["definedClassId"]), self._iris(item, "genusIds")
        for part in _items(item, "restrictions"):
            relation, filler = self._iri(part["propertyId"]), self._iri(part["fillerId"])
            members.append(self.graph.restriction(relation, "someValuesFrom", filler))
        if len(members) < 2:
            raise ValueError("the file holds only a part of this definition")
        definition = self.graph.combined("intersectionOf", members)
        self.graph.state(defined, owl("equivalentClass"), definition)

    def _add_domain_and_range(self, item: Json) -> None:
        relation = self._iri(item["predicateId"])
        for key, predicate in (("domainClassIds", DOMAIN), ("rangeClassIds", RANGE)):
            for end in self._iris(item, key):
                self.graph.state(relation, predicate, end)
        for edge in _items(item, "allValuesFromEdges"):
            subject, filler = self._iri(edge["sub"]), self._iri(edge["obj"])
            only = self.graph.restriction(relation, "allValuesFrom", filler)
            self.graph.state(subject, SUBCLASS, only)

    def _add_chain(self, item: Json) -> None:
        relation, links = self._iri(item["predicateId"]), self._iris(item, "chainPredicateIds")
        if not links:
            raise ValueError("the chain is empty")
        self.graph.state(relation, owl("propertyChainAxiom"), self.graph.sequence(links))

    def _add_meta(self, subject: Term, node: Json) -> None:
        """Translate the label and the other annotations of a node or a graph."""
        meta = {**(node.get("meta") or {}), "lbl": node.get("lbl")}
        for key, values in meta.items():
            for value in filter(None, values if isinstance(values, list) else [values]):
                try:
                    self.graph.state(subject, *self._annotation(key, value), self._details(value))
                except _MALFORMED:
                    self.skipped += 1

    def _annotation(self, key: str, value: Any) -> Annotation:
        """Translate one entry of a node's `meta` object to an annotation: (property, value).

        For example, the key `comments` gives rdfs:comment and a literal.
        """
        match key:
            case "lbl" | "comments":
                return LABEL if key == "lbl" else COMMENT, literal(value)
            case "deprecated":
                return PROPERTIES["is_obsolete"], TRUE
            case "version":
                return owl("versionIRI"), self._iri(value)
            case "subsets":
                return PROPERTIES["subset"], self._iri(value)
            case "definition" | "xrefs":
                return PROPERTIES["xref" if key == "xrefs" else "def"], literal(value["val"])
            case "synonyms":
                return self._iri(OBO_IN_OWL + value["pred"]), literal(value["val"])
        # The JSON does not tell IRIs from text. Only the IRI of an OBO term is read as an IRI.
        text = value["val"]
        is_term = re.fullmatch(rf"{re.escape(OBO)}\w+", text)
        return self._iri(value["pred"]), self._iri(text) if is_term else literal(text)

    def _details(self, value: Any) -> list[Annotation]:
        """Return the annotations on a definition or synonym: cross-references and synonym type."""
        if not isinstance(value, dict):
            return []
        details = [(PROPERTIES["xref"], literal(id)) for id in _items(value, "xrefs")]
        if kind := value.get("synonymType"):
            details.append((SYNONYM_TYPE, self._iri(kind)))
        return details

    def _iris(self, item: Json, key: str) -> list[Term]:
        return [self._iri(id) for id in _items(item, key)]


def _items(item: Json, key: str) -> list[Any]:
    """Return the list under a key, which may be absent. Raise TypeError for any other value."""
    found = item.get(key) or []
    if not isinstance(found, list):
        raise TypeError(f"'{key}' is not a list")
    return found
