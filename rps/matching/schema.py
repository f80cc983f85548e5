"""What one peer's triples say about its classes, its properties and its individuals."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from automata.graphs import reachable
from rps.formats.owl_syntax import owl
from rps.formats.sssom import SKOS
from sparql.terms import (
    OWL,
    RDF,
    RDFS,
    TYPE,
    XSD,
    Term,
    Triple,
    is_blank,
    is_iri,
    is_literal,
    split_literal,
)

VOID = "http://rdfs.org/ns/void#"
# The last two are properties, to things and to values.
CLASS, RELATION, ATTRIBUTE = "class", "relation", "attribute"
SUBCLASS, SUBPROPERTY = f"<{RDFS}subClassOf>", f"<{RDFS}subPropertyOf>"
DOMAIN, RANGE = f"<{RDFS}domain>", f"<{RDFS}range>"
LABELS = (f"<{RDFS}label>", f"<{SKOS}prefLabel>", f"<{SKOS}altLabel>")

_BUILT_IN = (RDF, RDFS, OWL, XSD, VOID, SKOS)
_DECLARATIONS = {
    **dict.fromkeys((owl("Class"), f"<{RDFS}Class>"), CLASS),
    **dict.fromkeys((owl("ObjectProperty"), f"<{RDF}Property>"), RELATION),
    owl("DatatypeProperty"): ATTRIBUTE,
}


@dataclass
class Schema:
    peer: str
    kinds: dict[Term, str] = field(default_factory=dict)
    # By predicate and subject.
    edges: dict[Term, dict[Term, list[Term]]] = field(default_factory=dict)

    def values(self, subject: Term, predicate: Term) -> list[Term]:
        return self.edges.get(predicate, {}).get(subject, [])

    def pairs(self, predicate: Term) -> list[tuple[Term, Term]]:
        return [(s, o) for s, objects in self.edges.get(predicate, {}).items() for o in objects]

    def labels(self, term: Term) -> list[str]:
        return [
            split_literal(text)[0]
            for label in LABELS
            for text in self.values(term, label)
            if is_literal(text)
        ]

    def ancestors(self, term: Term) -> list[Term]:
        """The named classes above it, nearest first."""
        return [
            other
            for other in reachable([term], self.edges.get(SUBCLASS, {}))
            if other in self.kinds
        ][1:]

    def bound(self, term: Term, end: Term) -> set[Term]:
        """The named classes of a property's domain or range, those of a union too."""
        through = (owl("unionOf"), f"<{RDF}first>", f"<{RDF}rest>")
        found = list(self.values(term, end))
        for node in found:
            found += [
                o for p in through if is_blank(node) for o in self.values(node, p) if o not in found
            ]
        return {node for node in found if node in self.kinds}


def read_schema(peer: str, triples: Iterable[Triple], background: Iterable[Triple] = ()) -> Schema:
    """The peer's terms are those that `triples` use or declare.

    `background` may say more about them.
    """
    schema = Schema(peer)
    used: dict[Term, str] = {}
    for s, p, o in triples:
        schema.edges.setdefault(p, {}).setdefault(s, []).append(o)
        used[p] = ATTRIBUTE if is_literal(o) else RELATION
        if p == TYPE and o in _DECLARATIONS:
            schema.kinds[s] = min(_DECLARATIONS[o], schema.kinds.get(s, RELATION))
        elif p in (TYPE, SUBCLASS):
            used[o if p == TYPE else s] = CLASS
    for s, p, o in background:
        schema.edges.setdefault(p, {}).setdefault(s, []).append(o)
    every = (schema.kinds | used).items()
    schema.kinds = {
        term: kind
        for term, kind in sorted(every)
        if is_iri(term) and not term.startswith(_BUILT_IN, 1)
    }
    return schema
