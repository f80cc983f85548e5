"""Translates the OBO clauses that have a logical meaning (sections 5.2 to 5.5 of the format)."""

from collections.abc import Sequence

from rps.formats.obo.annotations import Annotations, truth_of
from rps.formats.obo.names import Names
from rps.formats.obo.owl_graph import DOMAIN, RANGE, SUBCLASS, SUBPROPERTY, Annotation, OwlGraph
from rps.formats.obo.syntax import Clause
from rps.formats.owl_syntax import owl
from sparql.terms import TYPE, Term

# All the clauses of a [Term] with one of these tags make a single axiom.
DEFINITIONS = {"intersection_of": "intersectionOf", "union_of": "unionOf"}
_BETWEEN_CLASSES = {
    "is_a": SUBCLASS,
    "equivalent_to": owl("equivalentClass"),
    "disjoint_from": owl("disjointWith"),
}
_BETWEEN_RELATIONS = {
    "is_a": SUBPROPERTY,
    "intersection_of": SUBPROPERTY,  # OWL cannot state the converse
    "equivalent_to": owl("equivalentProperty"),
    "disjoint_from": owl("propertyDisjointWith"),
    "inverse_of": owl("inverseOf"),
}
_CHARACTERISTICS = {
    "is_transitive": owl("TransitiveProperty"),
    "is_reflexive": owl("ReflexiveProperty"),
    "is_symmetric": owl("SymmetricProperty"),
    "is_asymmetric": owl("AsymmetricProperty"),
    "is_functional": owl("FunctionalProperty"),
    "is_inverse_functional": owl("InverseFunctionalProperty"),
}
_ENDS = {"domain": DOMAIN, "range": RANGE}
_CHAINS = ("holds_over_chain", "equivalent_to_chain", "transitive_over")
_COUNTS = {
    "cardinality": "qualifiedCardinality",
    "minCardinality": "minQualifiedCardinality",
    "maxCardinality": "maxQualifiedCardinality",
}
_LOGICAL_QUALIFIERS = {*_COUNTS, "all_only", "all_some", "gci_relation", "gci_filler"}
# The tags that state an axiom, for each kind of stanza.
AXIOM_TAGS = {
    "Term": {*_BETWEEN_CLASSES, *DEFINITIONS, "relationship"},
    "Typedef": {*_BETWEEN_RELATIONS, *_CHARACTERISTICS, *_ENDS, *_CHAINS, "union_of"},
    "Instance": {"instance_of", "relationship"},
}


class Axioms:
    """A translator of OBO clauses to OWL axioms, which it writes to a graph.

    Each method raises ValueError for a malformed clause.
    """

    def __init__(self, graph: OwlGraph, names: Names) -> None:
        self._graph, self._names = graph, names
        self._annotations = Annotations(graph, names)

    def add_of_term(self, term: Term, clause: Clause) -> None:
        """Write the OWL axiom for one clause of an OBO [Term], such as `is_a` or `relationship`.

        `intersection_of` and `union_of` clauses go to `add_definition` instead.
        """
        if clause.tag == "relationship":
            predicate, other = SUBCLASS, self._restriction(clause)
        else:
            predicate, other = _BETWEEN_CLASSES[clause.tag], self._class(*clause.words(1))
        self._graph.state(self._narrowed(term, clause), predicate, other, self._details([clause]))

    def add_definition(self, term: Term, clauses: Sequence[Clause]) -> None:
        """Write that `term` is equivalent to the intersection, or union, of some classes.

        `clauses` lists them: it has all the OBO term's `intersection_of` clauses, or all its
        `union_of` clauses.
        """
        members = [
            self._restriction(clause) if clause.value.split()[1:] else self._class(*clause.words(1))
            for clause in clauses
        ]
        definition = self._graph.combined(DEFINITIONS[clauses[0].tag], members)
        defined = self._narrowed(term, clauses[0])
        self._graph.state(defined, owl("equivalentClass"), definition, self._details(clauses))

    def add_of_relation(self, relation: Term, clause: Clause) -> None:
        """Write the OWL axiom for one clause of an OBO [Typedef], which describes a property."""
        tag, details = clause.tag, self._details([clause])
        if tag in _CHARACTERISTICS:
            if truth_of(clause):
                self._graph.state(relation, TYPE, _CHARACTERISTICS[tag], details)
        elif tag in _ENDS:
            self._graph.state(relation, _ENDS[tag], self._class(*clause.words(1)), details)
        elif tag in _CHAINS:
            links = self._graph.sequence(self._chain(relation, clause))
            self._graph.state(relation, owl("propertyChainAxiom"), links, details)
        elif tag == "union_of":  # OWL cannot state the converse
            self._graph.state(self._relation(*clause.words(1)), SUBPROPERTY, relation, details)
        else:
            other = self._relation(*clause.words(1))
            self._graph.state(relation, _BETWEEN_RELATIONS[tag], other, details)

    def add_of_instance(self, instance: Term, clause: Clause) -> None:
        """Write the triple for one clause of an OBO [Instance], such as `instance_of`."""
        if clause.tag == "instance_of":
            predicate, value = TYPE, self._class(*clause.words(1))
        else:
            relation, other = clause.words(2)
            predicate, value = self._relation(relation), self._names.iri(other)
        self._graph.state(instance, predicate, value, self._details([clause]))

    def _chain(self, relation: Term, clause: Clause) -> list[Term]:
        """Return the property chain that, by this clause, implies `relation`.

        For example, `transitive_over: q` gives [relation, q].
        """
        if clause.tag == "transitive_over":
            return [relation, self._relation(*clause.words(1))]
        return [self._relation(id) for id in clause.words(max(2, len(clause.value.split())))]

    def _restriction(self, clause: Clause) -> Term:
        """Return the OWL restriction for an OBO clause with a value such as `part_of GO:0005634`.

        That value normally means "part_of some GO:0005634". Qualifiers such as `cardinality` or
        `all_only` give other restrictions.
        """
        name, id = clause.words(2)
        relation, filler, said = self._relation(name), self._class(id), dict(clause.qualifiers)
        if counts := [kind for kind in _COUNTS if kind in said]:
            parts = [self._counted(relation, kind, said[kind], filler) for kind in counts]
        elif said.get("all_only") == "true":
            parts = [self._graph.restriction(relation, "allValuesFrom", filler)]
            if said.get("all_some") == "true":
                parts.append(self._graph.restriction(relation, "someValuesFrom", filler))
        else:
            kind = "hasValue" if name in self._names.class_level else "someValuesFrom"
            parts = [self._graph.restriction(relation, kind, filler)]
        return self._graph.combined("intersectionOf", parts)

    def _counted(self, relation: Term, kind: str, number: str, filler: Term) -> Term:
        if not number.isdecimal():
            raise ValueError(f"its {kind} should be a whole number")
        if int(number) == 0 and kind != "minCardinality":
            others = self._graph.complement(filler)
            return self._graph.restriction(relation, "allValuesFrom", others)
        return self._graph.counting(relation, _COUNTS[kind], int(number), filler)

    def _narrowed(self, term: Term, clause: Clause) -> Term:
        """Return the class `term`, restricted by the clause's `gci_` qualifiers if it has any.

        For example, `gci_relation=part_of` with `gci_filler=Brain` gives the class of things that
        are a `term` and are part of some Brain.
        """
        said = dict(clause.qualifiers)
        relation, filler = said.get("gci_relation"), said.get("gci_filler")
        if relation is None and filler is None:
            return term
        if not relation or not filler:
            raise ValueError("it needs both gci_relation and gci_filler")
        condition = self._graph.restriction(
            self._relation(relation), "someValuesFrom", self._class(filler)
        )
        return self._graph.combined("intersectionOf", [term, condition])

    def _details(self, clauses: Sequence[Clause]) -> list[Annotation]:
        qualifiers = (pair for clause in clauses for pair in clause.qualifiers)
        plain = (pair for pair in qualifiers if pair[0] not in _LOGICAL_QUALIFIERS)
        return self._annotations.of_qualifiers(plain)

    def _class(self, id: str) -> Term:
        return self._graph.mention(self._names.iri(id), "Class")

    def _relation(self, id: str) -> Term:
        return self._graph.mention(self._names.iri(id), "ObjectProperty")
