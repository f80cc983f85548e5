"""Turns OBO ids into IRIs (section 5.9 of the OBO specification)."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

from rps.formats.obo.syntax import Clause, Stanza, split_xref, unescape
from sparql.terms import STANDARD_PREFIXES, Term, iri

OBO = "http://purl.obolibrary.org/obo/"
OBO_IN_OWL = "http://www.geneontology.org/formats/oboInOwl#"
_URL = re.compile(r"(?:https?|ftp|urn|file|mailto):|[A-Za-z][\w+.-]*://")
_NUMBERED = re.compile(rf"<{re.escape(OBO)}([A-Za-z][A-Za-z0-9_]*)_\d+>")


@dataclass(frozen=True)
class Names:
    """The declarations of one OBO file that decide which IRI each id stands for."""

    ontology: str = "TEMP"  # the OWL API's name for an ontology that states none
    idspaces: Mapping[str, str] = field(default_factory=dict)
    # For a relation such as `part_of`, the id that its xref gives it, such as `BFO:0000050`.
    shorthands: Mapping[str, str] = field(default_factory=dict)
    metadata: frozenset[str] = frozenset()  # the relations that only annotate
    class_level: frozenset[str] = frozenset()  # the relations whose value is the class itself

    def iri(self, id: str) -> Term:
        """Return the IRI for an id. Raise ValueError if there is none."""
        expanded = self._expanded(self.shorthands.get(id, id))
        try:
            return iri(re.sub(r'[<>"{}|\\^`]', lambda found: quote(found[0]), expanded))
        except ValueError:
            raise ValueError(f"'{id}' is not a valid id") from None

    def document(self, name: str) -> Term:
        """Return the IRI of an ontology that is given by a URL or by a short name such as `go`."""
        return self.iri(name if _URL.match(name) else f"{OBO}{name}.owl")

    def _expanded(self, id: str) -> str:
        prefix, colon, local = id.partition(":")
        if _URL.match(id):
            return id
        if not colon:
            return f"{self.ontology if _URL.match(self.ontology) else OBO + self.ontology}#{id}"
        if namespace := self.idspaces.get(prefix) or STANDARD_PREFIXES.get(prefix):
            return namespace + local
        return f"{OBO}{prefix}{'#_' if '_' in local else '_'}{local}"


def names_of(header: Sequence[Clause], stanzas: Sequence[Stanza]) -> Names:
    """Collect what a file's header and [Typedef] stanzas say about its ids."""
    ontology = next((c.value for c in header if c.tag == "ontology" and c.value), Names.ontology)
    declared = (unescape(c.value).split() for c in header if c.tag == "idspace")
    idspaces = {words[0]: words[1] for words in declared if len(words) > 1}
    relations = [stanza for stanza in stanzas if stanza.kind == "Typedef"]
    shorthands = {
        relation.id: full
        for relation in relations
        if ":" not in relation.id and (full := _full_id(relation, idspaces))
    }
    return Names(
        quote(unescape(ontology), safe="/:%"),
        idspaces,
        shorthands,
        metadata=frozenset(r.id for r in relations if r.is_true("is_metadata_tag")),
        class_level=frozenset(r.id for r in relations if r.is_true("is_class_level")),
    )


def obo_prefixes(terms: Iterable[Term]) -> dict[str, str]:
    """Return a prefix such as `GO` for each id space of the OBO library that the terms use."""
    used = {found[1] for found in map(_NUMBERED.fullmatch, terms) if found}
    return {name: f"{OBO}{name}_" for name in sorted(used)}


def _full_id(relation: Stanza, idspaces: Mapping[str, str]) -> str | None:
    """Return the prefixed id, such as `BFO:0000050`, that a relation's `xref` lines give, or None.

    Prefer the prefixes BFO and RO, and then a prefix that is declared in `idspaces`.
    """

    def rank(id: str) -> tuple[bool, bool]:
        prefix = id.partition(":")[0]
        return prefix not in ("BFO", "RO"), prefix not in idspaces

    xrefs = (split_xref(clause.value)[0] for clause in relation.tagged("xref"))
    return min((id for id in xrefs if re.fullmatch(r"\S+:\S+", id)), key=rank, default=None)
