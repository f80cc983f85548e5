"""Recognises the triples that state an OWL or RDFS axiom by themselves."""

from collections.abc import Sequence

from automata.graphs import reachable
from rps.formats.owl_syntax import owl
from sparql.terms import RDFS, TYPE, Term, Triple, is_iri, is_literal

SUB_CLASS, SUB_PROPERTY = f"<{RDFS}subClassOf>", f"<{RDFS}subPropertyOf>"
SAME_CLASS, SAME_PROPERTY = owl("equivalentClass"), owl("equivalentProperty")

ABOUT_CLASSES = {
    SUB_CLASS: "SubClassOf",
    SAME_CLASS: "EquivalentTo",
    owl("disjointWith"): "DisjointWith",
}
ABOUT_ROLES = {SUB_PROPERTY, SAME_PROPERTY, owl("inverseOf"), owl("propertyDisjointWith")}
BOUNDS = {f"<{RDFS}domain>", f"<{RDFS}range>"}
TRAITS = {
    owl(f"{name}Property"): name
    for name in (
        "Transitive",
        "Symmetric",
        "Asymmetric",
        "Reflexive",
        "Irreflexive",
        "Functional",
        "InverseFunctional",
    )
}
VERBS = {*ABOUT_CLASSES, *ABOUT_ROLES, *BOUNDS, owl("propertyChainAxiom"), owl("hasKey")}
HIERARCHY = (SUB_CLASS, SAME_CLASS, SUB_PROPERTY, SAME_PROPERTY)

_UPWARD = {SUB_CLASS, SUB_PROPERTY, *BOUNDS, owl("allValuesFrom"), owl("onProperty")}
_MUTUAL = {SAME_CLASS, SAME_PROPERTY, owl("inverseOf")}
_DEFINING = {owl("propertyChainAxiom"), owl("unionOf"), owl("intersectionOf"), owl("hasKey")}
_ADDING = {kind for kind, name in TRAITS.items() if name not in ("Asymmetric", "Irreflexive")}
# The properties and classes, with arities, whose triples could derive facts if read as axioms.
STATING = {(verb, 2) for verb in (*_UPWARD, *_MUTUAL, *_DEFINING)} | {(k, 1) for k in _ADDING}


def concluded(triple: Triple) -> list[Term]:
    """Return the classes and properties for which the triple, read as an axiom, derives facts.

    For example, `A rdfs:subClassOf B` gives [B], and `A owl:equivalentClass B` gives [A, B].
    """
    s, p, o = triple
    is_defined = p in _DEFINING or (p == TYPE and o in _ADDING)
    names = [o] if p in _UPWARD else [s, o] if p in _MUTUAL else [s] * is_defined
    return [name for name in names if is_iri(name) and s != o]


def is_axiom(triple: Triple) -> bool:
    """Return whether the triple states an axiom, such as a subclass or a transitive property."""
    return triple[1] in VERBS or (triple[1] == TYPE and triple[2] in TRAITS)


def derived_axioms(triples: Sequence[Triple]) -> list[Triple]:
    """Return the OWL and RDFS axioms that the triples state indirectly, through other terms.

    For example, a triple whose predicate is a subproperty of rdfs:subClassOf states a subclass.

    >>> stated = [("<a:kindOf>", SUB_PROPERTY, SUB_CLASS), ("<a:Cat>", "<a:kindOf>", "<a:Pet>")]
    >>> derived_axioms(stated) == [("<a:Cat>", SUB_CLASS, "<a:Pet>")]
    True
    """
    words = {*VERBS, TYPE, *TRAITS}
    if not any(p in HIERARCHY or p in _MUTUAL for s, p, o in triples if s in words or o in words):
        return []
    known, derived = set(triples), list[Triple]()
    while True:
        every = [*triples, *derived]
        verbs = _meanings(every, [*VERBS, TYPE], SUB_PROPERTY, SAME_PROPERTY)
        kinds = _meanings(every, [*TRAITS], SUB_CLASS, SAME_CLASS)
        found = [
            (o, verb, s) if backward else (s, verb, o)
            for s, p, o in every
            for verb, backward in verbs.get(p, ())
            if not is_literal(o)
        ]
        typed = ((s, o) for s, p, o in (*every, *found) if p == TYPE)
        found += [(s, TYPE, kind) for s, o in typed for kind, _ in kinds.get(o, ())]
        new = [one for one in dict.fromkeys(found) if is_axiom(one) and one not in known]
        if not new:
            return derived
        known.update(new)
        derived += new


def _meanings(
    triples: Sequence[Triple], words: Sequence[Term], below: Term, same: Term
) -> dict[Term, list[tuple[Term, bool]]]:
    """Find the terms that the triples define as synonyms or special cases of the built-in `words`.

    For example, `:kindOf rdfs:subPropertyOf rdfs:subClassOf` gives `{:kindOf: [(rdfs:subClassOf,
    False)]}`. The flag is True if owl:inverseOf has swapped subject and object.

    The search follows chains of the predicates `below` (such as rdfs:subPropertyOf) and `same`
    (such as owl:equivalentProperty).
    """
    lower: dict[tuple[Term, bool], list[tuple[Term, bool]]] = {}
    for s, p, o in triples:
        is_turned = p == owl("inverseOf") and below == SUB_PROPERTY
        pairs = [(s, o)] if p == below else [(s, o), (o, s)] if p == same or is_turned else []
        for sub, sup in pairs:
            for way in (False, True):
                lower.setdefault((sup, way), []).append((sub, way != is_turned))
    meanings: dict[Term, list[tuple[Term, bool]]] = {}
    for word in sorted(words):
        for name, backward in list(reachable([(word, False)], lower))[1:]:
            meanings.setdefault(name, []).append((word, backward))
    return meanings
