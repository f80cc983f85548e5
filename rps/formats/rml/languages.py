"""Detects the mapping language from the start of a file. This module is quick to import."""

import re
from enum import StrEnum

CURRENT = "http://w3id.org/rml/"
VOCABULARIES = (
    "http://www.w3.org/ns/r2rml#",
    "http://semweb.mmlab.be/ns/rml#",
    "http://semweb.mmlab.be/ns/fnml#",
    CURRENT,
)


class Language(StrEnum):
    OBDA = "Ontop's .obda"
    YARRRML = "YARRRML"
    RDF = "R2RML or RML"


def language_of(text: str) -> Language | None:
    """Return the language of the triples maps in a text, or None if it seems to hold none."""
    if re.search(r"(?m)^\s*\[(?:Mapping|Prefix)Declaration\]", text):
        return Language.OBDA
    if re.search(r"(?m)^\{?[\"']?(?:mappings?|m)[\"']?[ \t]*:[ \t]*(?:$|[#{&])", text):
        return Language.YARRRML
    uses_vocabulary = any(namespace in text for namespace in VOCABULARIES)
    has_maps = re.search(r"logicalSource|logicalTable|predicateObjectMap", text)
    return Language.RDF if uses_vocabulary and has_maps else None
