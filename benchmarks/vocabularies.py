"""The published ontologies, and random data in their terms."""

import os
import random
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rps.formats import rdf
from sparql.terms import OWL, RDF, RDFS, TYPE, XSD, Term, Triple, is_blank, is_iri

_ONE = f"?s <{RDFS}sub{{0}}Of> ?o BIND (<{RDFS}sub{{0}}Of> AS ?p)"
FILES = {
    "schema.org": ["vocabularies/schemaorg-current-https.ttl.gz"],
    "SKOS": ["ontologies/skos.rdf"],
    "ORG": ["vocabularies/org.ttl.gz"],
    "DCAT": ["vocabularies/dcat3.ttl.gz"],
    "SOSA": ["vocabularies/sosa.ttl.gz"],
    "SSN": ["vocabularies/ssn.ttl.gz", "vocabularies/sosa.ttl.gz"],
    "Erlangen CRM": ["vocabularies/ecrm_current.owl.gz"],
    "RO": ["vocabularies/ro.owl.gz"],
    "GALEN": ["vocabularies/simple-galen.owl.gz"],
    "Wine": ["vocabularies/wine.owl.gz"],
    "Brick": ["vocabularies/Brick-1.4.ttl.gz"],
    "CARO": ["ontologies/caro.owl"],
    "FOAF": ["ontologies/foaf.rdf"],
    "Pizza": ["ontologies/pizza.owl"],
    "PROV-O": ["ontologies/prov-o.ttl"],
    "Time": ["ontologies/time.ttl"],
}
THINGS = "urn:thing:"
HIERARCHY = (
    f"SELECT ?s ?p ?o {{ {{ {_ONE.format('Class')} }} UNION {{ {_ONE.format('Property')} }} }}"
)


@dataclass(frozen=True)
class Vocabulary:
    files: list[Path]
    triples: list[Triple]
    classes: list[Term]
    properties: list[Term]  # between things

    def atoms(self) -> list[str]:
        """A query for each class and property."""
        return [
            *(f"SELECT DISTINCT ?x {{ ?x a {name} }}" for name in self.classes),
            *(f"SELECT DISTINCT ?x ?y {{ ?x {name} ?y }}" for name in self.properties),
        ]

    def random_query(self, rng: random.Random) -> str:
        """A tree of one to four patterns, which selects its root and some other variables."""
        names, patterns = ["?v0"], []
        for _ in range(rng.randint(1, 4)):
            known = rng.choice(names)
            if rng.random() < 0.4:
                patterns.append(f"{known} a {rng.choice(self.classes)}")
            else:
                names.append(f"?v{len(names)}")
                subject, object = rng.sample([known, names[-1]], 2)
                patterns.append(f"{subject} {rng.choice(self.properties)} {object}")
        selected = [name for name in names if name == "?v0" or rng.random() < 0.5]
        return f"SELECT DISTINCT {' '.join(selected)} {{ {' . '.join(patterns)} }}"

    def facts(self, rng: random.Random, size: int, things: int) -> list[Triple]:
        def thing() -> Term:
            return f"<{THINGS}{rng.randrange(things)}>"

        return [
            (thing(), rng.choice(self.properties), thing())
            if self.properties and rng.random() < 0.5
            else (thing(), TYPE, rng.choice(self.classes))
            for _ in range(size)
        ]

    def about_things(self, triples: Iterable[Triple]) -> set[Triple]:
        """Those that a query of `atoms` finds of the random things."""
        names = {*self.classes, *self.properties}
        return {
            (s, p, o) for s, p, o in triples if THINGS in s and (o if p == TYPE else p) in names
        }

    @staticmethod
    def named(rows: Iterable[tuple[Term, ...]]) -> set[tuple[Term, ...]]:
        return {row for row in rows if not any(map(is_blank, row))}


def vocabulary(name: str) -> Vocabulary:
    files, triples = [Path(os.environ["RPS_DATA"], file) for file in FILES[name]], list[Triple]()
    for number, file in enumerate(files):
        with rdf.opened(file) as document:
            own = rdf.read_graph(document)[0]
        triples += [(_apart(s, number), p, _apart(o, number)) for s, p, o in own]

    def declared(*kinds: str) -> list[Term]:
        wanted = {f"<{kind}>" for kind in kinds}
        names = {s for s, p, o in triples if p == TYPE and o in wanted and is_iri(s)}
        return sorted(term for term in names if not term.startswith((RDF, RDFS, OWL, XSD), 1))

    properties = declared(OWL + "ObjectProperty") or declared(RDF + "Property")
    return Vocabulary(files, triples, declared(OWL + "Class", RDFS + "Class"), properties)


def as_lines(triples: list[Triple]) -> str:
    return "".join(f"{s} {p} {o} .\n" for s, p, o in triples)


def _apart(term: Term, number: int) -> Term:
    return f"{term}f{number}" if is_blank(term) else term
