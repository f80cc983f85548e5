"""Collects the prefixes that a system's files declare near their start."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rps.errors import InputError
from rps.formats.rml.languages import Language, language_of
from rps.formats.text import read_start, suffix
from sparql.terms import STANDARD_PREFIXES, iri

if TYPE_CHECKING:
    import rdflib

_WITHOUT = (".nt", ".nq", ".csv", ".tsv", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods")
_START = 1 << 15  # how many characters at the start of a file are searched
_NAME, _IRI = r"[A-Za-z][\w-]*", r"[A-Za-z][\w+.-]*:[^\s<>\"'&]*"
_IN_TURTLE = rf"(?im)(?:^|(?<=[>.]))[ \t]*@?prefix\s*({_NAME}|):\s*<({_IRI})>"
_IN_XML = rf"""\sxmlns:({_NAME})\s*=\s*["']({_IRI})["']"""
_PREFIX_SECTION = r"(?ms)^prefixes:.*?(?=^\w|\Z)|^\[PrefixDeclaration\].*?(?=^\[|\Z)"
_IN_SECTION = rf"""(?m)(?:^|[{{,])[ \t]*({_NAME}|):[ \t]+["']?({_IRI})"""
_IN_JSON = rf'"({_NAME})"\s*:\s*"({_IRI}[/#])"'


class Prefixes:
    """The prefixes that the input files declare, for reading queries and printing results.

    Two files may declare one prefix differently. For printing, `ruling` then wins: it has the
    prefixes of the mappings, ontologies and rules. The attribute `shown` has the prefixes to print
    with: those of `ruling`, and the others on which all files agree.

    `implied()` returns prefixes that need no declaration, such as `GO:` for an OBO ontology's ids.
    """

    def __init__(
        self,
        ruling: Mapping[str, str],
        files: Iterable[Path | rdflib.Graph],
        implied: Callable[[], Mapping[str, str]],
    ) -> None:
        self.implied = cache(implied)
        self._meanings = {name: {namespace} for name, namespace in ruling.items()}
        for file in files:
            for name, namespace in declared(file).items():
                self._meanings.setdefault(name, set()).add(namespace)
        plain = {name: min(own) for name, own in self._meanings.items() if len(own) == 1}
        self.shown = {**ruling, **{name: own for name, own in plain.items() if name not in ruling}}

    def for_proofs(self) -> dict[str, str]:
        """Return the prefixes with which to abbreviate IRIs in a proof.

        These are the prefixes used for results (`shown`), and undeclared OBO prefixes such as
        `GO:`. The OBO prefixes come first, since they give shorter names.
        """
        implied = self.implied().items()
        return {name: own for name, own in implied if name not in self._meanings} | self.shown

    def meanings(self, name: str) -> set[str]:
        """Return all the namespaces that the files declare for the prefix `name`.

        An undeclared prefix that is well known, such as `rdf` or `GO`, gives its usual namespace.
        """
        if name in self._meanings:
            return self._meanings[name]
        default = STANDARD_PREFIXES.get(name) or self.implied().get(name)
        return {default} if default else set()


def declared(file: Path | rdflib.Graph) -> dict[str, str]:
    """Return the valid prefixes of an rdflib graph, or those declared near the start of a file."""
    found, valid = [], {}
    if not isinstance(file, Path):
        found = [(name, str(namespace)) for name, namespace in file.namespaces()]
    elif suffix(file) not in _WITHOUT:
        with suppress(InputError):  # reading the file will say why
            found = _in_text(read_start(file)[:_START])
    for name, namespace in found:
        with suppress(ValueError):
            if re.fullmatch(rf"{_NAME}|", name) and iri(namespace):
                valid[name] = namespace
    return valid


def _in_text(text: str) -> list[tuple[str, str]]:
    """Return the (prefix, namespace) pairs that a JSON-LD, Turtle or XML text seems to declare."""
    if language_of(text) in (Language.OBDA, Language.YARRRML):
        section = re.search(_PREFIX_SECTION, text)
        return re.findall(_IN_SECTION, section[0]) if section else []
    if context := re.search(r'"@context"\s*:[^{}]*\{((?:[^{}]|\{[^{}]*\})*+)', text):
        return re.findall(_IN_JSON, context[1])
    return re.findall(_IN_TURTLE, re.sub(r"(?m)^\s*#.*", "", text)) or re.findall(_IN_XML, text)
