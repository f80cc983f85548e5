"""Writes OWL axioms and class expressions as triples (OWL 2 Mapping to RDF Graphs, section 2)."""

from collections.abc import Sequence
from itertools import count

from rps.formats.owl_syntax import owl
from sparql.terms import RDF, RDFS, TYPE, XSD, Term, Triple, literal

Annotation = tuple[Term, Term]  # a property and its value
SUBCLASS, SUBPROPERTY = f"<{RDFS}subClassOf>", f"<{RDFS}subPropertyOf>"
DOMAIN, RANGE = f"<{RDFS}domain>", f"<{RDFS}range>"
LABEL, COMMENT = f"<{RDFS}label>", f"<{RDFS}comment>"
TRUE = literal("true", f"{XSD}boolean")


class OwlGraph:
    """The triples of an ontology that is being written."""

    def __init__(self) -> None:
        self.triples: list[Triple] = []
        self._numbers = count()
        self._declared: set[Term] = set()

    def state(self, s: Term, p: Term, o: Term, annotations: Sequence[Annotation] = ()) -> None:
        """Add a triple, and an `owl:Axiom` node that carries its annotations if it has any."""
        self.triples.append((s, p, o))
        if annotations:
            self._node(
                (TYPE, owl("Axiom")),
                (owl("annotatedSource"), s),
                (owl("annotatedProperty"), p),
                (owl("annotatedTarget"), o),
                *annotations,
            )

    def declare(self, term: Term, kind: str) -> Term:
        """Give an IRI a type such as `Class` or `ObjectProperty`, and return the IRI."""
        self._declared.add(term)
        self.triples.append((term, TYPE, owl(kind)))
        return term

    def mention(self, term: Term, kind: str) -> Term:
        """Declare the IRI `term` to be a `kind`, such as `Class`, unless it is declared already.

        Return `term`.
        """
        return term if term in self._declared else self.declare(term, kind)

    def restriction(self, relation: Term, kind: str, filler: Term) -> Term:
        """Return a new restriction node. `kind` is an OWL name such as `someValuesFrom`."""
        return self._node(
            (TYPE, owl("Restriction")), (owl("onProperty"), relation), (owl(kind), filler)
        )

    def counting(self, relation: Term, kind: str, number: int, filler: Term) -> Term:
        """Add a cardinality restriction, such as "at least 2 hasPart Wheel", and return its node.

        In that example `relation` is hasPart, `kind` is `minQualifiedCardinality`, `number` is 2,
        and `filler` is the class Wheel.
        """
        node = self.restriction(relation, kind, literal(str(number), f"{XSD}nonNegativeInteger"))
        self.triples.append((node, owl("onClass"), filler))
        return node

    def combined(self, kind: str, members: Sequence[Term]) -> Term:
        """Return the class that is the intersection or the union of `members`.

        `kind` is `intersectionOf` or `unionOf`. A single member is returned as it is.
        """
        if len(members) == 1:
            return members[0]
        return self._node((TYPE, owl("Class")), (owl(kind), self.sequence(members)))

    def complement(self, of: Term) -> Term:
        """Return the class of everything that is not in the class `of`."""
        return self._node((TYPE, owl("Class")), (owl("complementOf"), of))

    def sequence(self, members: Sequence[Term]) -> Term:
        """Return the first cell of a new RDF list."""
        rest = f"<{RDF}nil>"
        for member in reversed(members):
            rest = self._node((f"<{RDF}first>", member), (f"<{RDF}rest>", rest))
        return rest

    def _node(self, *pairs: Annotation) -> Term:
        node = f"_:obo{next(self._numbers)}"
        self.triples += [(node, p, o) for p, o in pairs]
        return node
