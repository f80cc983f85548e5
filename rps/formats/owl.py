"""OWL and RDFS axioms as rules: all of ELHI and of OWL 2 RL, with or without declarations."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

from rps.formats import rdf
from rps.formats.owl_classes import Normaliser, X, Y, Z, edge, same
from rps.formats.owl_syntax import CONSTRUCTORS, TOP, Expression, Malformed, OwlGraph, Role, owl
from rps.logic.predicates import Guard
from rps.logic.rules import NOTHING, THING, Atom, Rule, Theory
from sparql.terms import (
    RDFS,
    SAME_AS,
    TYPE,
    Term,
    Triple,
    iri_text,
    is_blank,
    is_iri,
    is_literal,
    literal,
    local_name,
)

if TYPE_CHECKING:
    import rdflib

_ABOUT_CLASSES = {
    f"<{RDFS}subClassOf>": "SubClassOf",
    owl("equivalentClass"): "EquivalentTo",
    owl("disjointWith"): "DisjointWith",
}
_ABOUT_ROLES = {
    f"<{RDFS}subPropertyOf>",
    *map(owl, ("equivalentProperty", "inverseOf", "propertyDisjointWith")),
}
_BOUNDS = {f"<{RDFS}domain>", f"<{RDFS}range>"}
_TRAITS = {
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
_GROUPS = set(map(owl, ("AllDisjointClasses", "AllDisjointProperties", "AllDifferent")))
_DEFINING = {owl(name): name for name in CONSTRUCTORS}
_SWRL_RULE = "<http://www.w3.org/2003/11/swrl#Imp>"


def read_ontologies(
    paths: Sequence[Path | rdflib.Graph], theory: Theory
) -> dict[str, list[Triple]]:
    """Returns the triples of each file.

    They are read as one ontology, so that one may declare what another uses.
    """
    files: dict[str, list[Triple]] = {}
    for number, path in enumerate(paths):
        name = str(path) if isinstance(path, Path) else f"ontology {number + 1}"
        if isinstance(path, Path):
            with rdf.opened(path) as document:
                triples, prefixes = rdf.read_graph(document)
            theory.prefixes = prefixes | theory.prefixes
        else:
            triples = list(rdf.graph_triples(path, name))
        files[name] = [(_own(s, number), p, _own(o, number)) for s, p, o in triples]
    every = [triple for triples in files.values() for triple in triples]
    reader = _Reader(OwlGraph(every), theory)
    supplied = {f"<{path.resolve().as_uri()}>" for path in paths if isinstance(path, Path)}
    supplied |= {
        s if p == TYPE else o
        for s, p, o in every
        if (p, o) == (TYPE, owl("Ontology")) or p == owl("versionIRI")
    }
    for name, triples in files.items():
        for triple in triples:
            if triple[1] == owl("imports") and _bare(triple[2]) not in map(_bare, supplied):
                theory.unused.append(
                    f"{name}: the import {triple[2]} is never fetched; list a copy under"
                    " 'ontologies'"
                )
            reader.read(name, *triple)
    reader.out.drop_idle_helpers()
    theory.states_links = any(predicate == SAME_AS for _, predicate, _ in every)
    if paths:
        theory.has_top = True
        theory.constraints.append(Rule((Atom(NOTHING, (X,)),), (), ("nothing is an owl:Nothing",)))
    return files


def _own(term: Term, number: int) -> Term:
    return f"{term}_{number}" if is_blank(term) else term


class _Reader:
    def __init__(self, graph: OwlGraph, theory: Theory) -> None:
        self._graph = graph
        self.out = Normaliser(theory, lambda role: graph.is_a(role.name, owl("DatatypeProperty")))
        self._path = ""

    def read(self, path: str, subject: Term, predicate: Term, object: Term) -> None:
        self._path = path
        try:
            self._dispatch(subject, predicate, object)
        except Malformed as error:
            self._name(
                *(local_name(t) if is_iri(t) else "[...]" for t in (subject, predicate, object))
            )
            self.out.unused(f"it is malformed: {error}")

    def _name(self, *words: object) -> None:
        self.out.origin = f"axiom in {self._path}: {' '.join(map(str, words))}"

    def _dispatch(self, subject: Term, predicate: Term, object: Term) -> None:
        graph = self._graph
        if predicate == TYPE:
            self._typed(subject, object)
        elif predicate in _ABOUT_CLASSES:
            self._classes(
                graph.expression(subject), _ABOUT_CLASSES[predicate], graph.expression(object)
            )
        elif predicate in _DEFINING and is_iri(subject):
            self._classes(
                graph.expression(subject),
                "EquivalentTo",
                graph.definition(subject, _DEFINING[predicate]),
            )
        elif predicate in _ABOUT_ROLES and (is_iri(subject) or predicate != owl("inverseOf")):
            self._roles(graph.role(subject), local_name(predicate), graph.role(object))
        elif predicate in _BOUNDS:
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
        elif predicate == owl("differentFrom"):
            self._name("differentFrom")
            self.out.rule([Atom(predicate, (X, X))])
        elif predicate == owl("sourceIndividual"):
            role = graph.role(graph.one(subject, owl("assertionProperty")))
            has_value = graph.values(subject, owl("targetValue"))
            target = graph.one(subject, owl("targetValue" if has_value else "targetIndividual"))
            self._name("not", role, object, target)
            self.out.rule([edge(role, object, target)])

    def _typed(self, subject: Term, kind: Term) -> None:
        graph, out = self._graph, self.out
        if kind in _TRAITS:
            self._trait(graph.role(subject), _TRAITS[kind])
        elif kind in _GROUPS:
            listing = owl("members" if graph.values(subject, owl("members")) else "distinctMembers")
            self._group(local_name(kind), graph.members(graph.one(subject, listing)))
        elif kind == _SWRL_RULE:
            self._name("a SWRL rule")
            out.unused("SWRL is not read; write it in DLGP")
        elif is_blank(kind) and any(graph.values(kind, name) for name in _DEFINING):
            expression = graph.expression(kind)
            self._name(local_name(subject) if is_iri(subject) else "[]", "Type", expression)
            if is_blank(subject):
                out.unused("the individual has no IRI")
            else:
                out.include(Expression("one of", terms=(subject,)), expression)

    def _classes(self, left: Expression, word: str, right: Expression) -> None:
        self._name(left, word, right)
        if left.kind == "datatype":
            self.out.skipped("it defines a datatype")
            return
        self.out.include(left, Expression("not", (right,)) if word == "DisjointWith" else right)
        if word == "EquivalentTo":
            self.out.include(right, left)

    def _roles(self, left: Role, word: str, right: Role) -> None:
        self._name(left, word, right)
        one, other = edge(left, X, Y), edge(right, *((Y, X) if word == "inverseOf" else (X, Y)))
        if word == "propertyDisjointWith":
            self.out.rule([one, other])
            return
        for body, head in [(one, other), (other, one)][: 1 if word == "subPropertyOf" else 2]:
            if body.predicate in (owl("topObjectProperty"), owl("topDataProperty")):
                self.out.unused("the top property as a condition is not read")
            else:
                self.out.rule([body], head)

    def _trait(self, role: Role, trait: str) -> None:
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
            guards, head = same(Y, Z)
            out.rule([backward, edge(role, Z, X), *guards], head)

    def _chain(self, chain: list[Role], whole: Role) -> None:
        if not chain:
            raise Malformed("the chain is empty")
        self._name(" o ".join(map(str, chain)), "SubPropertyOf", whole)
        body = [edge(role, f"?{i}", f"?{i + 1}") for i, role in enumerate(chain)]
        self.out.rule(body, edge(whole, "?0", f"?{len(chain)}"))

    def _key(self, owner: Expression, roles: list[Role]) -> None:
        self._name(owner, "HasKey", *roles)
        guards, head = same(X, Y)
        for name in (X, Y):
            guards += [
                *(self.out.tests(owner, name) or [Atom(THING, (name,))] * (not roles)),
                Atom(Guard.VISIBLE, (name,)),
            ]
        shared = [edge(role, name, f"?{i}") for i, role in enumerate(roles) for name in (X, Y)]
        self.out.rule([*shared, *guards], head)

    def _group(self, kind: str, members: list[Term]) -> None:
        graph = self._graph
        if kind == "AllDifferent":
            self._name("DifferentIndividuals", *map(local_name, members[:5]))
            name = self.out.helper()
            for i, member in enumerate(members):
                if not is_blank(member) and not is_literal(member):
                    self.out.rule([], Atom(name, (member, literal(str(i)))))
            self.out.rule([Atom(name, (X, Y)), Atom(name, (X, Z)), Atom(Guard.DIFFERENT, (Y, Z))])
            return
        for one, other in combinations(members, 2):
            if kind == "AllDisjointClasses":
                self._classes(graph.expression(one), "DisjointWith", graph.expression(other))
            else:
                self._roles(graph.role(one), "propertyDisjointWith", graph.role(other))


def _bare(ontology: Term) -> str:
    return iri_text(ontology).rstrip("#/")
