"""Checks proofs with the reference chase: each step follows from its premises by one rule."""

import json
import re
from itertools import count

import rdflib
from rdflib import OWL, RDF, RDFS
from rdflib.plugins.sparql import prepareQuery

from tests import reference
from tests.reference import SAME, TYPE, Tgd


def replay(proof, peers, mappings, others):
    """`peers` has each one's facts, `mappings` each line's rule, `others` each axiom's rules."""
    steps = json.loads(proof.write("json"))["steps"]
    facts = [_fact(step) for step in steps]
    inventions = {}
    for step, fact in zip(steps, facts, strict=True):
        premises = [facts[number] for number in step["premises"]]
        if step["kind"] == "stored":
            assert _unlabelled(fact) in map(_unlabelled, peers[step["source"]])
        elif step["kind"] == "sameAs":
            assert premises[-1][2] == SAME
            assert fact in reference.chase(premises, [])
        else:
            line = re.fullmatch(r"mapping at .*:(\d+)", step["source"])
            known = {term for premise in premises for term in premise}
            fresh = {term for term in fact if term[0] == "~" and term not in known}
            choices = [[mappings[int(line[1])]]] if line else others
            assert any(_follows([fact], fresh, premises, rules) for rules in choices), step
            for null in fresh:
                inventions.setdefault(null, []).append(([fact], fresh, premises, choices))
    for firings in inventions.values():  # what is said of a new null must hold of one null together
        together, fresh, premises = (
            {item for firing in firings for item in firing[i]} for i in range(3)
        )
        assert any(_follows(sorted(together), fresh, premises, rules) for rules in firings[0][3])
    return facts


def _follows(conclusions, fresh, premises, rules):
    atoms = [tuple(f"?{term}" if term in fresh else term for term in fact) for fact in conclusions]
    return bool(reference.matches(atoms, reference.chase(premises, rules, depth=2)))


def _fact(step):
    terms = ("t", *step["triple"]) if "triple" in step else (step["predicate"], *step["arguments"])
    return tuple(re.sub(r"^_:([mr])(\d+)$", r"~\1.\2", term) for term in terms)


def _unlabelled(fact):
    return tuple("_" if term[0] == "_" else term for term in fact)


def facts_in(files):
    return [
        ("t", *(term.n3() for term in triple))
        for file in files
        for triple in rdflib.Graph().parse(file)
    ]


def mappings_in(file):
    """By line, as rdflib reads them."""
    text = file.read_text()
    starts = [match.start() for match in re.finditer("(?m)^CONSTRUCT", text)]

    def atoms(triples):
        return tuple(
            ("t", *(f"?_{t}" if isinstance(t, rdflib.BNode) else t.n3() for t in triple))
            for triple in triples
        )

    rules = {}
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        query = prepareQuery(text[: starts[0]] + text[start:end]).algebra
        rules[text.count("\n", 0, start) + 1] = Tgd(
            atoms(query.p.p.triples), atoms(query.template), True
        )
    return rules


def axioms_in(file):
    """The inclusions of an ELHI ontology, one list of rules for each."""
    graph, fresh = rdflib.Graph().parse(file), (f"?v{i}" for i in count())

    def edge(role, x, y):
        inverse = isinstance(role, rdflib.BNode)
        return (
            ("t", y, graph.value(role, OWL.inverseOf).n3(), x)
            if inverse
            else ("t", x, role.n3(), y)
        )

    def member(node, x):
        if isinstance(node, rdflib.URIRef):
            return (("t", x, TYPE, node.n3()),) * (node != OWL.Thing)
        if role := graph.value(node, OWL.onProperty):
            return (
                edge(role, x, y := next(fresh)),
                *member(graph.value(node, OWL.someValuesFrom), y),
            )
        return tuple(
            atom
            for part in graph.items(graph.value(node, OWL.intersectionOf))
            for atom in member(part, x)
        )

    for s, p, o in graph:
        if p == RDFS.subClassOf:
            yield [Tgd(member(s, "?x"), member(o, "?x"))]
        elif p == RDFS.subPropertyOf:
            yield [Tgd((edge(s, "?x", "?y"),), (edge(o, "?x", "?y"),))]
        elif p == OWL.inverseOf and isinstance(s, rdflib.URIRef):
            yield [Tgd((edge(a, "?x", "?y"),), (edge(b, "?y", "?x"),)) for a, b in ((s, o), (o, s))]
        elif p in (RDFS.domain, RDFS.range):
            yield [Tgd((edge(s, "?x", "?y"),), member(o, "?x" if p == RDFS.domain else "?y"))]
        elif (p, o) == (RDF.type, OWL.TransitiveProperty):
            yield [Tgd((edge(s, "?x", "?y"), edge(s, "?y", "?z")), (edge(s, "?x", "?z"),))]
