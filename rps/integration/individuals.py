"""Finds the equivalences in alignment files that relate individuals. These mean owl:sameAs."""

from collections.abc import Sequence

from rps.engine.facts import StoredFacts
from rps.engine.inputs import ONTOLOGIES
from rps.engine.inventory import relations, stored_rows
from rps.engine.layout import TRIPLES
from rps.logic.rules import Atom, Theory
from rps.sources.source import Connection, with_match
from sparql.algebra import modifiers
from sparql.parser import parse_query
from sparql.terms import OWL, RDF, RDFS, TYPE, Term, iri_text, is_iri

_KINDS = {f"<{RDFS}Class>", f"<{RDF}Property>"} | {
    f"<{OWL}{name}>"
    for name in ("Class", "ObjectProperty", "DatatypeProperty", "AnnotationProperty")
}
_BUILT_IN = RDF, RDFS, OWL
_IS_OWN = " && ".join(f'!STRSTARTS(STR(?p), "{namespace}")' for namespace in _BUILT_IN)
_DECLARED = f"?t a ?k FILTER (?k IN ({', '.join(sorted(_KINDS))}))"
_UNDECLARED = f"FILTER NOT EXISTS {{ {_DECLARED} }}"


def instance_links(
    theory: Theory, stored: StoredFacts, connections: Sequence[Connection]
) -> list[tuple[str, Atom]]:
    """Pick out the equivalences that seem to relate individuals, and return them as sameAs facts.

    Each fact is paired with its origin. The candidates are `theory.untyped`: equivalences that do
    not say whether their two IRIs are classes, properties or individuals. A candidate is picked in
    either of two cases:

    - One of its IRIs occurs in the data, and neither is known as a class or property.
    - A peer uses one of its IRIs like an individual, with a property or class from outside RDF,
      RDFS and OWL. Use as a subject is ignored if that peer declares the IRI a class or property.
    """
    terms = sorted({term for _, link in theory.untyped for term in link.args})
    if not terms:
        return []
    ontologies = {i for i, one in enumerate(stored.inputs) if one.peer == ONTOLOGIES}
    keys = [[term] for term in terms]
    entailed = stored.entailed_inputs
    about, naming = (
        [row for row in stored_rows(stored, TRIPLES, [place], keys) if row[0] not in entailed]
        for place in (0, 2)
    )
    declared = {(source, s) for source, (s, p, o) in about if p == TYPE and o in _KINDS}
    schema = {name for name, _ in relations(stored)} | {term for _, term in declared}
    named = {s for _, (s, _, _) in about} | {o for _, (_, _, o) in naming}
    uses = [
        *((f, o if p == TYPE else p, s) for f, (s, p, o) in about if (f, s) not in declared),
        *((f, p, o) for f, (_, p, o) in naming),
    ]
    individuals = {term for f, by, term in uses if f not in ontologies and _is_own(by)}
    for connection in connections:
        for found, patterns in (
            (individuals, [f"?s ?p ?t FILTER ({_IS_OWN})"]),
            (individuals, [f"{{ ?t ?p ?o }} UNION {{ ?t a ?p }} FILTER ({_IS_OWN}) {_UNDECLARED}"]),
            (schema, ["?s a ?t", "?s ?t ?o", _DECLARED]),
            (named, ["?t ?p ?o", "?s ?p ?t"]),
        ):
            for pattern in patterns:
                known = found | individuals | (schema if found is named else set())
                where = modifiers(parse_query(f"ASK {{ {pattern} }}").pattern).rest
                found |= with_match(connection, [t for t in terms if t not in known], where)
    return [
        (origin, link)
        for origin, link in theory.untyped
        if individuals & {*link.args} or (named & {*link.args} and not schema & {*link.args})
    ]


def _is_own(name: Term) -> bool:
    return is_iri(name) and not iri_text(name).startswith(_BUILT_IN)
