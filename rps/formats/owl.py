"""Translates OWL and RDFS axioms into rules.

All of the description logic ELHI and all of OWL 2 RL are covered, with or without declarations.
"""

from __future__ import annotations

from itertools import chain, combinations

from rps.formats.axioms import (
    ABOUT_CLASSES,
    ABOUT_ROLES,
    BOUNDS,
    TRAITS,
    VERBS,
    derived_axioms,
    is_axiom,
)
from rps.formats.owl_classes import Normaliser, X, Y, Z, edge
from rps.formats.owl_syntax import DEFINING, TOP, Expression, Malformed, OwlGraph, Role, owl
from rps.logic.predicates import Guard
from rps.logic.rules import NOTHING, THING, Atom, Gap, Rule, Theory
from sparql.terms import (
    RDF,
    RDFS,
    SAME_AS,
    TYPE,
    Term,
    Triple,
    is_blank,
    is_iri,
    local_name,
)

_GROUPS = set(map(owl, ("AllDisjointClasses", "AllDisjointProperties")))
_SWRL = "http://www.w3.org/2003/11/swrl#"
_AXIOM_KINDS = {*TRAITS, *_GROUPS, f"<{_SWRL}Imp>"}
_AXIOM_VERBS = {*VERBS, owl("disjointUnionOf"), owl("sourceIndividual")}
_DECLARING = {
    **dict.fromkeys((owl("Class"), f"<{RDFS}Class>"), 1),
    **dict.fromkeys((owl("ObjectProperty"), owl("DatatypeProperty"), f"<{RDF}Property>"), 2),
}


def read_axioms(files: dict[str, list[Triple]], theory: Theory) -> None:
    """Translate the axioms in the files into rules and constraints, and add them to the theory.

    The files are read as one ontology, so one file may declare what another file uses. The rules
    take the place of the normal form of Dimartino, Definition 4.1.
    """
    given = list(chain.from_iterable(files.values()))
    derived = derived_axioms(given)
    every = given + derived
    reader = _Reader(OwlGraph(every), theory)
    for name, triples in files.items():
        for triple in filter(_may_be_axiom, triples):
            reader.read(name, *triple)
    for triple in derived:
        reader.read("what the ontologies imply", *triple)
    reader.out.finish()
    theory.states_links = any(predicate == SAME_AS for _, predicate, _ in every)
    theory.signature = {(s, _DECLARING[o]) for s, p, o in every if p == TYPE and o in _DECLARING}
    theory.stated = set(filter(is_axiom, every))
    if files:
        theory.has_top = True
        theory.constraints.append(Rule((Atom(NOTHING, (X,)),), (), ("nothing is an owl:Nothing",)))


def _may_be_axiom(triple: Triple) -> bool:
    """Return False for most of the triples that state no axiom, such as labels and declarations."""
    subject, predicate, object = triple
    if predicate == TYPE:
        return object in _AXIOM_KINDS or is_blank(object)
    return predicate in _AXIOM_VERBS or (predicate in DEFINING and is_iri(subject))


class _Reader:
    """A reader that recognises each kind of axiom, and passes its meaning to a `Normaliser`."""

    def __init__(self, graph: OwlGraph, theory: Theory) -> None:
        self._graph = graph
        self.out = Normaliser(theory, graph.is_data_role)
        self._path = ""

    def read(self, path: str, subject: Term, predicate: Term, object: Term) -> None:
        """Translate the axiom that a triple states, if any. Record a malformed axiom as unused."""
        self._path = path
        try:
            self._dispatch(subject, predicate, object)
        except Malformed as error:
            self._name(
                *(local_name(t) if is_iri(t) else "[...]" for t in (subject, predicate, object))
            )
            self.out.unused(f"it is malformed: {error}")

    def _name(self, *words: object) -> None:
        """Set the description of the current axiom, which its rules and messages will carry."""
        self.out.origin = f"axiom in {self._path}: {' '.join(map(str, words))}"

    def _dispatch(self, subject: Term, predicate: Term, object: Term) -> None:
        graph = self._graph
        if predicate == TYPE:
            self._typed(subject, object)
        elif predicate in ABOUT_CLASSES:
            self._classes(
                graph.expression(subject), ABOUT_CLASSES[predicate], graph.expression(object)
            )
        elif predicate in DEFINING:
            self._classes(
                graph.expression(subject),
                "EquivalentTo",
                graph.definition(subject, DEFINING[predicate]),
            )
        elif predicate in ABOUT_ROLES and (is_iri(subject) or predicate != owl("inverseOf")):
            self._roles(graph.role(subject), local_name(predicate), graph.role(object))
        elif predicate in BOUNDS:
            role, bound = graph.role(subject), graph.expression(object)
            self._name(role, local_name(predicate), bound)
            self.out.imply([edge(role, X, Y)], bound, X if local_name(predicate) == "domain" else Y)
        elif predicate == owl("propertyChainAxiom"):
            self._chain(
                [graph.role(member) for member in graph.members(object)], graph.role(subject)
            )
        elif predicate == owl("hasKey"):
            self._key(
                graph.expression(subject), [graph.role(member) for member in graph.members(object)]
            )
        elif predicate == owl("disjointUnionOf"):
            parts = tuple(map(graph.expression, graph.members(object)))
            self._classes(graph.expression(subject), "EquivalentTo", Expression("or", parts))
            for one, other in combinations(parts, 2):
                self._classes(one, "DisjointWith", other)
        elif predicate == owl("sourceIndividual"):
            role = graph.role(graph.one(subject, owl("assertionProperty")))
            has_value = graph.values(subject, owl("targetValue"))
            target = graph.one(subject, owl("targetValue" if has_value else "targetIndividual"))
            self._name("not", role, object, target)
            self.out.rule([edge(role, object, target)])

    def _typed(self, subject: Term, kind: Term) -> None:
        """Translate the triple `subject rdf:type kind` if it is an axiom, and ignore it otherwise.

        It is an axiom if `kind` is a built-in such as owl:TransitiveProperty, or an anonymous class
        expression such as `p some C`.
        """
        graph, out = self._graph, self.out
        if kind in TRAITS:
            self._trait(graph.role(subject), TRAITS[kind])
        elif kind in _GROUPS:
            self._group(local_name(kind), graph.members(graph.one(subject, owl("members"))))
        elif kind == f"<{_SWRL}Imp>":
            self._swrl(subject)
        elif is_blank(kind) and any(graph.values(kind, name) for name in DEFINING):
            expression = graph.expression(kind)
            self._name(local_name(subject) if is_iri(subject) else "[]", "Type", expression)
            if is_blank(subject):
                out.unused("the individual has no IRI")
            else:
                out.include(Expression("one of", terms=(subject,)), expression)

    def _classes(self, left: Expression, word: str, right: Expression) -> None:
        """Translate a SubClassOf, EquivalentTo or DisjointWith axiom between two classes."""
        self._name(left, word, right)
        if left.kind == "datatype" or (right.kind == "datatype" and word == "EquivalentTo"):
            self.out.skipped("it defines a datatype")
            return
        self.out.include(left, Expression("not", (right,)) if word == "DisjointWith" else right)
        if word == "EquivalentTo":
            self.out.include(right, left)

    def _roles(self, left: Role, word: str, right: Role) -> None:
        """Translate a subproperty, equivalence, inverse or disjointness axiom on properties."""
        self._name(left, word, right)
        one, other = edge(left, X, Y), edge(right, *((Y, X) if word == "inverseOf" else (X, Y)))
        if word == "propertyDisjointWith":
            self.out.rule([one, other])
            return
        for body, head in [(one, other), (other, one)][: 1 if word == "subPropertyOf" else 2]:
            self.out.rule([body], head)

    def _trait(self, role: Role, trait: str) -> None:
        """Translate a property characteristic, such as Transitive or Functional."""
        self._name(role, "is", trait.lower().replace("inverse", "inverse "))
        out, forward, backward = self.out, edge(role, X, Y), edge(role, Y, X)
        if trait == "Transitive":
            out.rule([forward, edge(role, Y, Z)], edge(role, X, Z))
        elif trait == "Symmetric":
            out.rule([forward], backward)
        elif trait == "Reflexive":
            out.rule([Atom(THING, (X,))], edge(role, X, X))
        elif trait in ("Asymmetric", "Irreflexive"):
            out.rule([forward, backward] if trait == "Asymmetric" else [edge(role, X, X)])
        elif trait == "Functional":
            out.imply([], Expression("max", (TOP,), role=role, count=1))
        else:
            out.equate([out.by_value(role, Y, X), out.by_value(role, Z, X)], Y, Z)

    def _chain(self, roles: list[Role], whole: Role) -> None:
        if not roles:
            raise Malformed("the chain is empty")
        self._name(" o ".join(map(str, roles)), "SubPropertyOf", whole)
        body = [edge(role, f"?{i}", f"?{i + 1}") for i, role in enumerate(roles)]
        self.out.rule(body, edge(whole, "?0", f"?{len(roles)}"))

    def _key(self, owner: Expression, roles: list[Role]) -> None:
        """Translate owl:hasKey: instances of `owner` that agree on these properties are equal."""
        self._name(owner, "HasKey", *roles)
        out, body = self.out, []
        for name in (X, Y):
            body += [out.by_value(role, name, f"?{i}") for i, role in enumerate(roles)]
            body += out.tests(owner, name) or [Atom(THING, (name,))] * (not roles)
            body.append(Atom(Guard.VISIBLE, (name,)))
        out.equate(body, X, Y)

    def _swrl(self, rule: Term) -> None:
        """Record a SWRL rule as unused, since SWRL is not translated.

        Its classes and properties are recorded in a `Gap`, to tell later which answers may be
        missing.
        """
        graph = self._graph
        self._name("a SWRL rule", *[local_name(rule)] * is_iri(rule))
        text = self.out.unused("SWRL is not read; write it in DLGP")
        body, head = (
            [
                Atom(name, (f"?{i}", f"?{i}'")[:arity])
                for i, member in enumerate(graph.members(graph.one(rule, f"<{_SWRL}{side}>")))
                for kind, arity in (("class", 1), ("property", 2))
                for name in graph.values(member, f"<{_SWRL}{kind}Predicate>")
                if is_iri(name)
            ]
            for side in ("body", "head")
        )
        if len(head) == len(graph.members(graph.one(rule, f"<{_SWRL}head>"))):
            self.out.theory.gaps += [Gap(text, tuple(body), (atom,)) for atom in head]

    def _group(self, kind: str, members: list[Term]) -> None:
        """Translate owl:AllDisjointClasses or owl:AllDisjointProperties, pair by pair."""
        graph = self._graph
        for one, other in combinations(members, 2):
            if kind == "AllDisjointClasses":
                self._classes(graph.expression(one), "DisjointWith", graph.expression(other))
            else:
                self._roles(graph.role(one), "propertyDisjointWith", graph.role(other))
