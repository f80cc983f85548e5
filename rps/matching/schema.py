"""Reads what one peer's triples say about its classes, its properties and its individuals."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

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
OBO = "http://www.geneontology.org/formats/oboInOwl#"
# The kinds of term. A relation is a property whose values are nodes; an attribute's are literals.
CLASS, CONCEPT, RELATION, ATTRIBUTE = "class", "concept", "relation", "attribute"
SUBCLASS, SUBPROPERTY = f"<{RDFS}subClassOf>", f"<{RDFS}subPropertyOf>"
DOMAIN, RANGE = f"<{RDFS}domain>", f"<{RDFS}range>"
_BROADER, _NARROWER = f"<{SKOS}broader>", f"<{SKOS}narrower>"
LABEL, _FORM = f"<{RDFS}label>", "<http://www.w3.org/2008/05/skos-xl#literalForm>"
# The properties that give a term a name, each with how far that name is trusted.
NAMING = {
    **dict.fromkeys((f"<{SKOS}prefLabel>", LABEL, _FORM.replace("literalForm", "prefLabel")), 1.0),
    **dict.fromkeys((f"<{SKOS}altLabel>", _FORM.replace("literalForm", "altLabel")), 0.95),
    f"<{OBO}hasExactSynonym>": 0.95,
    "<http://purl.obolibrary.org/obo/IAO_0000118>": 0.95,  # alternative label
    **dict.fromkeys((f"<{OBO}hasRelatedSynonym>", f"<{OBO}hasSynonym>"), 0.9),
    f"<{SKOS}hiddenLabel>": 0.9,
    **dict.fromkeys((f"<{OBO}hasBroadSynonym>", f"<{OBO}hasNarrowSynonym>"), 0.7),
}

_BUILT_IN = (RDF, RDFS, OWL, XSD, VOID, SKOS, OBO, _FORM[1:-12])
DECLARATIONS = {
    **dict.fromkeys((owl("Class"), f"<{RDFS}Class>"), CLASS),
    **dict.fromkeys((owl("ObjectProperty"), f"<{RDF}Property>"), RELATION),
    owl("DatatypeProperty"): ATTRIBUTE,
    f"<{SKOS}Concept>": CONCEPT,
}
_OF_AXIOMS = "onProperty someValuesFrom equivalentClass disjointWith intersectionOf deprecated"
# The classes and properties that define a vocabulary. Their stored triples are all read.
DEFINING = {
    *((name, 1) for name in (*DECLARATIONS, owl("Restriction"))),
    *((name, 2) for name in NAMING if name != LABEL),
    *((name, 2) for name in (SUBCLASS, SUBPROPERTY, DOMAIN, RANGE, _BROADER, _NARROWER, _FORM)),
    *((owl(name), 2) for name in _OF_AXIOMS.split()),
}


@dataclass
class Schema:
    """One peer's vocabulary, with the triples that describe it.

    `kinds` says what each of its terms is, such as a class, a property or a concept.
    """

    peer: str
    kinds: dict[Term, str] = field(default_factory=dict)
    # The objects of the triples, by predicate and then by subject.
    edges: dict[Term, dict[Term, list[Term]]] = field(default_factory=dict)

    def values(self, subject: Term, predicate: Term) -> list[Term]:
        """Return the objects of the triples with this subject and predicate."""
        return self.edges.get(predicate, {}).get(subject, [])

    def pairs(self, predicate: Term) -> list[tuple[Term, Term]]:
        """Return the subject and the object of each triple with this predicate."""
        return [(s, o) for s, objects in self.edges.get(predicate, {}).items() for o in objects]

    def labels(self, term: Term) -> list[tuple[str, float]]:
        """Return the term's labels and synonyms with their weights, the most trusted first.

        At equal weight, English and untagged labels come first. A label may also be a node that
        carries the text, as in SKOS-XL.
        """
        found = []
        for predicate, weight in NAMING.items():
            for value in self.values(term, predicate):
                texts = [value, *self.values(value, LABEL), *self.values(value, _FORM)]
                found += [(text, weight) for text in texts if is_literal(text)]
        found.sort(key=lambda pair: (-pair[1], not pair[0].endswith(('"', "@en")), pair[0]))
        return [(split_literal(text)[0], weight) for text, weight in found]

    def ancestors(self, term: Term) -> list[Term]:
        """Return the term's ancestors in this peer, such as its superclasses, nearest first."""
        return [other for other in reachable([term], self.parents) if other in self.kinds][1:]

    @cached_property
    def parents(self) -> dict[Term, list[Term]]:
        """Return each node's direct superclasses and broader concepts, blank nodes included."""
        parents: dict[Term, list[Term]] = {}
        below = [(narrow, broad) for broad, narrow in self.pairs(_NARROWER)]
        for term, above in (*self.pairs(SUBCLASS), *self.pairs(_BROADER), *below):
            parents.setdefault(term, []).append(above)
        return parents

    def context(self, term: Term) -> list[Term]:
        """Return the term's named parents, and the classes to which it must be related.

        For example, `Finger subClassOf (partOf some Hand)` gives Hand for Finger.
        """
        above = self.parents.get(term, [])
        fillers = (c for node in above for c in self.values(node, owl("someValuesFrom")))
        return [other for other in (*above, *fillers) if other in self.kinds]

    def triples(self) -> list[Triple]:
        return [(s, p, o) for p in self.edges for s, o in self.pairs(p)]

    def bound(self, term: Term, end: Term) -> set[Term]:
        """Return the named classes in the domain or the range of the property `term`.

        `end` is `DOMAIN` or `RANGE`. A union, such as `A or B`, gives each of its classes.
        """
        through = (owl("unionOf"), f"<{RDF}first>", f"<{RDF}rest>")
        found = list(self.values(term, end))
        for node in found:
            found += [
                o for p in through if is_blank(node) for o in self.values(node, p) if o not in found
            ]
        return {node for node in found if node in self.kinds}


def read_schema(peer: str, triples: Iterable[Triple], background: Iterable[Triple] = ()) -> Schema:
    """Return the schema of a peer, whose terms are those that `triples` use or declare.

    Built-in and deprecated terms are left out. The `background` triples may say more about the
    peer's terms, but add no term.
    """
    schema = Schema(peer)
    used: dict[Term, str] = {}
    for s, p, o in triples:
        schema.edges.setdefault(p, {}).setdefault(s, []).append(o)
        used[p] = ATTRIBUTE if is_literal(o) else RELATION
        if p == TYPE and o in DECLARATIONS:
            schema.kinds[s] = min(DECLARATIONS[o], schema.kinds.get(s, RELATION))
        elif p in (TYPE, SUBCLASS):
            used[o if p == TYPE else s] = CLASS
        elif p in (_BROADER, _NARROWER):
            used |= {term: CONCEPT for term in (s, o) if term not in used}
    for s, p, o in background:
        schema.edges.setdefault(p, {}).setdefault(s, []).append(o)
    retired = {s for s, o in schema.pairs(owl("deprecated")) if o.startswith(('"true"', '"1"'))}
    every = (used | schema.kinds | {t: k for t, k in used.items() if k != CONCEPT}).items()
    schema.kinds = {
        term: kind
        for term, kind in sorted(every)
        if is_iri(term) and not term.startswith(_BUILT_IN, 1) and term not in retired
    }
    return schema
