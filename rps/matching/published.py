"""Finds what the data sources say about each other: equivalent terms, and VoID linksets."""

from collections.abc import Iterator, Sequence

from rps.formats.owl_syntax import owl
from rps.formats.proposals import Proposal
from rps.formats.sssom import SKOS
from rps.matching.schema import SUBCLASS, SUBPROPERTY, VOID, Schema
from sparql.terms import SAME_AS, Term, is_iri, local_name

EXACT = f"<{SKOS}exactMatch>"
EQUIVALENCES = (owl("equivalentClass"), owl("equivalentProperty"), EXACT)


def published(schemas: Sequence[Schema]) -> Iterator[Proposal]:
    """Propose a mapping, with confidence 1, for each match of terms that a source's data states.

    A match is an owl:equivalentClass, owl:equivalentProperty or skos:exactMatch triple, or a
    subclass or subproperty triple whose object belongs to another source. Unlike owl:sameAs, such a
    triple in the data has no effect until the user lists it as a mapping.
    """
    owners: dict[Term, set[str]] = {}
    for schema in schemas:
        for term in schema.kinds:
            owners.setdefault(term, set()).add(schema.peer)
    for schema in schemas:
        for predicate in (*EQUIVALENCES, SUBCLASS, SUBPROPERTY):
            for s, o in schema.pairs(predicate):
                crosses = o in owners and owners[o].isdisjoint(owners.get(s, {schema.peer}))
                if is_iri(s) and is_iri(o) and s != o and (crosses or predicate in EQUIVALENCES):
                    yield Proposal(
                        s, predicate, o, 1.0, "UnspecifiedMatching", f"published by {schema.peer}"
                    )


def linksets(schemas: Sequence[Schema]) -> Iterator[str]:
    """Yield a message about each void:Linkset (a set of links between two data sets) in the data.

    The message names the data sets, and says how many triples with the linkset's predicate the
    sources contain.
    """
    for schema in schemas:
        for linkset, predicate in sorted(schema.pairs(f"<{VOID}linkPredicate>")):
            ends = [
                t
                for end in ("subjectsTarget", "objectsTarget", "target")
                for t in schema.values(linkset, f"<{VOID}{end}>")
            ]
            held = sum(len(other.pairs(predicate)) for other in schemas)
            dumps = " ".join(schema.values(linkset, f"<{VOID}dataDump>")) or "its dump"
            uses = {SAME_AS: "they apply", EXACT: "they are proposed"}
            use = uses.get(predicate or "", "no equivalence")
            state = f"no peer holds any; add {dumps} as a peer"
            if held:
                state = f"the peers hold {held:,} such links ({use})"
            yield (
                f"{schema.peer} describes a {local_name(predicate)} linkset of"
                f" {' and '.join(ends)}: {state}"
            )
