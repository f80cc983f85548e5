"""Which correspondences of no stated kind are sameAs links."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

from rps.engine.facts import StoredFacts
from rps.engine.inventory import relations, stored_rows
from rps.engine.layout import TRIPLES
from rps.logic.rules import Atom, Theory
from sparql.terms import OWL, RDF, RDFS, TYPE, Term, iri_text, is_iri

if TYPE_CHECKING:
    from rps.sources.endpoint import Remote

_KINDS = {f"<{RDFS}Class>", f"<{RDF}Property>"} | {
    f"<{OWL}{name}>"
    for name in ("Class", "ObjectProperty", "DatatypeProperty", "AnnotationProperty")
}
_BUILT_IN = RDF, RDFS, OWL
_IS_OWN = " && ".join(f'!STRSTARTS(STR(?p), "{namespace}")' for namespace in _BUILT_IN)
_DECLARED = f"?t a ?k FILTER (?k IN ({', '.join(sorted(_KINDS))}))"
_UNDECLARED = f"FILTER NOT EXISTS {{ {_DECLARED} }}"


def instance_links(
    theory: Theory, store: StoredFacts, ontologies: Container[int], remotes: Sequence[Remote]
) -> list[tuple[str, Atom]]:
    """Those with an IRI that is an individual, whatever else it is; or that are nothing else.

    An IRI is one if it is the value of a peer's own property; or its subject, but in a source that
    declares it a class or property, and so annotates it. `ontologies` are sources that are no peer.
    """
    terms = sorted({term for _, link in theory.untyped for term in link.args})
    if not terms:
        return []
    keys = [[term] for term in terms]
    about, naming = (stored_rows(store, TRIPLES, [place], keys) for place in (0, 2))
    declared = {(source, s) for source, (s, p, o) in about if p == TYPE and o in _KINDS}
    schema = {name for name, _ in relations(store)} | {term for _, term in declared}
    named = {s for _, (s, _, _) in about} | {o for _, (_, _, o) in naming}
    uses = [
        *((f, o if p == TYPE else p, s) for f, (s, p, o) in about if (f, s) not in declared),
        *((f, p, o) for f, (_, p, o) in naming),
    ]
    individuals = {term for f, by, term in uses if f not in ontologies and _is_own(by)}
    for remote in remotes:
        for found, patterns in (
            (individuals, [f"?s ?p ?t FILTER ({_IS_OWN})"]),
            (individuals, [f"{{ ?t ?p ?o }} UNION {{ ?t a ?p }} FILTER ({_IS_OWN}) {_UNDECLARED}"]),
            (schema, ["?s a ?t", "?s ?t ?o", _DECLARED]),
            (named, ["?t ?p ?o", "?s ?p ?t"]),
        ):
            for pattern in patterns:
                known = found | individuals | (schema if found is named else set())
                found.update(remote.matching([t for t in terms if t not in known], pattern))
    return [
        (origin, link)
        for origin, link in theory.untyped
        if individuals & {*link.args} or (named & {*link.args} and not schema & {*link.args})
    ]


def _is_own(name: Term) -> bool:
    return is_iri(name) and not iri_text(name).startswith(_BUILT_IN)
