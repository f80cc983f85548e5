"""Translates the OBO clauses that describe a term and have no logical meaning, such as `name`."""

import re
from collections.abc import Iterable

from rps.formats.obo.names import OBO, OBO_IN_OWL, Names
from rps.formats.obo.owl_graph import COMMENT, LABEL, SUBPROPERTY, TRUE, Annotation, OwlGraph
from rps.formats.obo.syntax import (
    QUOTED,
    XREF_LIST,
    Clause,
    split_xref,
    unescape,
    unquote,
    xrefs_in,
)
from rps.formats.owl_syntax import owl
from sparql.terms import RDFS, XSD, Term, iri_text, literal

# The annotation property of each tag. Any other tag is a name in the oboInOwl namespace.
PROPERTIES = {
    "name": LABEL,
    "comment": COMMENT,
    "remark": COMMENT,
    "seeAlso": f"<{RDFS}seeAlso>",
    "is_obsolete": owl("deprecated"),
    "def": f"<{OBO}IAO_0000115>",
    "expand_expression_to": f"<{OBO}IAO_0000424>",
    "expand_assertion_to": f"<{OBO}IAO_0000425>",
    "is_anti_symmetric": f"<{OBO}IAO_0000427>",
    "replaced_by": f"<{OBO}IAO_0100001>",
    "alt_id": f"<{OBO_IN_OWL}hasAlternativeId>",
    "format-version": f"<{OBO_IN_OWL}hasOBOFormatVersion>",
    "namespace": f"<{OBO_IN_OWL}hasOBONamespace>",
    "subset": f"<{OBO_IN_OWL}inSubset>",
    "xref": f"<{OBO_IN_OWL}hasDbXref>",
}
SYNONYM_TYPE = f"<{OBO_IN_OWL}hasSynonymType>"
# The labels that the OWL API gives the annotation properties of OBO.
_LABELS = {
    PROPERTIES["def"]: "definition",
    PROPERTIES["expand_expression_to"]: "expand expression to",
    PROPERTIES["expand_assertion_to"]: "expand assertion to",
    PROPERTIES["replaced_by"]: "term replaced by",
    PROPERTIES["alt_id"]: "has_alternative_id",
    PROPERTIES["format-version"]: "has_obo_format_version",
    PROPERTIES["namespace"]: "has_obo_namespace",
    PROPERTIES["subset"]: "in_subset",
    PROPERTIES["xref"]: "database_cross_reference",
    SYNONYM_TYPE: "has_synonym_type",
    f"<{OBO_IN_OWL}hasExactSynonym>": "has_exact_synonym",
    f"<{OBO_IN_OWL}hasBroadSynonym>": "has_broad_synonym",
    f"<{OBO_IN_OWL}hasNarrowSynonym>": "has_narrow_synonym",
    f"<{OBO_IN_OWL}hasRelatedSynonym>": "has_related_synonym",
    f"<{OBO_IN_OWL}consider>": "consider",
    f"<{OBO_IN_OWL}shorthand>": "shorthand",
}
_SCOPES = ("EXACT", "BROAD", "NARROW", "RELATED")
_OLD_SYNONYMS = {f"{scope.lower()}_synonym": scope for scope in _SCOPES}  # of OBO 1.0
_OLD_TAGS = {"xref_analog": "xref", "xref_unknown": "xref", "use_term": "consider"}
_FLAGS = {"is_obsolete", "is_anti_symmetric", "is_cyclic", "is_metadata_tag", "is_class_level"}
_FLAGS |= {"is_anonymous", "builtin"}
_TEXT = re.compile(rf"({QUOTED})((?:\s+[^\s\[]+){{0,2}})\s*({XREF_LIST})?")
_OBSOLESCENCE_REASON, _TERMS_MERGED = f"<{OBO}IAO_0000231>", f"<{OBO}IAO_0000227>"


class Annotations:
    """A translator from descriptive OBO lines, such as `name: lung`, to OWL annotations.

    It adds the annotations to `graph`. Its methods raise ValueError on a malformed line (clause).
    """

    def __init__(self, graph: OwlGraph, names: Names) -> None:
        self._graph, self._names = graph, names

    def add(self, subject: Term, clause: Clause) -> None:
        """Add the annotation of `subject` that an OBO line states: `name` gives an rdfs:label."""
        property, value, details = self._parts(clause)
        details += self.of_qualifiers(clause.qualifiers)
        self._graph.state(subject, self._declared(property), value, details)

    def of_qualifiers(self, qualifiers: Iterable[tuple[str, str]]) -> list[Annotation]:
        """Convert the `{name="value"}` pairs that end an OBO line to (property, literal) pairs.

        They annotate the OWL axiom that the line states.
        """
        return [(self._declared(self._property(name)), literal(text)) for name, text in qualifiers]

    def add_merged(self, old_id: str, subject: Term, kind: str) -> None:
        """Write that `old_id`, from an `alt_id` line, is obsolete and replaced by `subject`.

        `kind` is the OWL type of both, such as `Class`.
        """
        old = self._graph.declare(self._names.iri(old_id), kind)
        self._graph.state(old, self._declared(PROPERTIES["is_obsolete"]), TRUE)
        self._graph.state(old, self._declared(PROPERTIES["replaced_by"]), subject)
        self._graph.state(old, self._declared(_OBSOLESCENCE_REASON), _TERMS_MERGED)

    def add_definition(self, clause: Clause) -> None:
        """Write the annotation property that a `subsetdef` or `synonymtypedef` line defines."""
        if not (found := re.match(rf"(\S+)\s+({QUOTED})\s*(\w*)", clause.value)):
            raise ValueError("it should have an id and then a text in quotes")
        is_subset = clause.tag == "subsetdef"
        defined = self._declared(self._names.iri(unescape(found[1])))
        parent = f"<{OBO_IN_OWL}{'Subset' if is_subset else 'SynonymType'}Property>"
        self._graph.state(defined, SUBPROPERTY, self._declared(parent))
        self._graph.state(defined, COMMENT if is_subset else LABEL, literal(unquote(found[2])))
        if found[3] in _SCOPES:
            self._graph.state(defined, self._property("hasScope"), _synonym_property(found[3]))

    def _parts(self, clause: Clause) -> tuple[Term, Term, list[Annotation]]:
        """Parse an OBO line into an annotation's property, its value, and annotations on it.

        `def: "text" [PMID:1]` gives the definition property, "text", and a cross-reference to
        PMID:1.
        """
        tag = _OLD_TAGS.get(clause.tag, clause.tag)
        if not tag:
            raise ValueError("it does not start with a tag and a colon")
        if tag == "synonym" or tag in _OLD_SYNONYMS:
            return self._synonym(clause)
        if tag in ("property_value", "relationship"):
            return *self._property_value(clause), []
        property = self._property(tag)
        if tag in ("def", "expand_expression_to", "expand_assertion_to"):
            text, _, sources = _quoted_text(clause)
            return property, text, sources
        if tag == "xref":
            id, description = split_xref(clause.value)
            return property, literal(id), [(LABEL, literal(description))] if description else []
        if tag in ("subset", "replaced_by", "consider"):
            return property, self._names.iri(*clause.words(1)), []
        if tag in _FLAGS:
            return property, literal(str(truth_of(clause)).lower(), f"{XSD}boolean"), []
        return property, literal(unescape(clause.value)), []

    def _synonym(self, clause: Clause) -> tuple[Term, Term, list[Annotation]]:
        text, words, sources = _quoted_text(clause)
        has_scope = words and words[0] in _SCOPES
        scope = words.pop(0) if has_scope else _OLD_SYNONYMS.get(clause.tag, "RELATED")
        kinds = [(self._declared(SYNONYM_TYPE), self._names.iri(word)) for word in words]
        return _synonym_property(scope), text, [*kinds, *sources]

    def _property_value(self, clause: Clause) -> Annotation:
        words = re.findall(rf"{QUOTED}|\S+", clause.value)
        if len(words) not in (2, 3):
            raise ValueError("it should have a property, a value and perhaps a datatype")
        name, value, *datatype = map(unquote, words)
        is_standard = name == "seeAlso" and name not in self._names.shorthands
        property = PROPERTIES[name] if is_standard else self._names.iri(name)
        if datatype:
            return property, literal(value, iri_text(self._names.iri(*datatype)))
        return property, literal(value) if words[1].startswith('"') else self._names.iri(value)

    def _property(self, tag: str) -> Term:
        """Return the annotation property for a tag or for the name of a qualifier."""
        return PROPERTIES.get(tag) or self._names.iri(tag if ":" in tag else OBO_IN_OWL + tag)

    def _declared(self, property: Term) -> Term:
        return self._graph.mention(property, "AnnotationProperty")


def label_vocabulary(graph: OwlGraph) -> None:
    """Add an rdfs:label for each standard OBO annotation property that the graph uses."""
    used = {predicate for _, predicate, _ in graph.triples}
    for property, label in _LABELS.items():
        if property in used:
            graph.state(property, LABEL, literal(label))


def truth_of(clause: Clause) -> bool:
    """Return the value of a clause such as `is_transitive: true`."""
    if clause.value not in ("true", "false"):
        raise ValueError("its value should be true or false")
    return clause.value == "true"


def _synonym_property(scope: str) -> Term:
    return f"<{OBO_IN_OWL}has{scope.title()}Synonym>"


def _quoted_text(clause: Clause) -> tuple[Term, list[str], list[Annotation]]:
    """Split a value such as `"lung" EXACT [FMA:7195]` into literal, words and cross-references."""
    if not (found := _TEXT.fullmatch(clause.value)):
        raise ValueError("it should have a text in quotes and then a list in square brackets")
    sources = [(PROPERTIES["xref"], literal(id)) for id in xrefs_in(found[3] or "[]")]
    return literal(unquote(found[1])), [unescape(word) for word in found[2].split()], sources
