"""Converts OWL/XML, functional syntax and Manchester syntax to triples, with py-horned-owl."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyoxigraph as ox

from rps.errors import InputError
from rps.formats.parsed import distinct_triples
from rps.formats.text import check_encoding
from sparql.terms import STANDARD_PREFIXES, Triple

OWL_XML, FUNCTIONAL, MANCHESTER = "OWL/XML", "OWL functional syntax", "Manchester syntax"
_NAMES = {OWL_XML: "owx", FUNCTIONAL: "ofn", MANCHESTER: "omn"}


class Converted(NamedTuple):
    """An ontology that has been converted from a syntax that is not RDF."""

    triples: Sequence[Triple]
    prefixes: Mapping[str, str]
    losses: Sequence[str] = ()  # a message for each axiom of the file that the triples lack
    notes: Sequence[str] = ()
    is_checked: bool = False  # the triples are distinct, and have been through a strict parser

    def write_turtle(self, file: Path) -> None:
        """Write the triples, and the prefixes that Turtle allows, to a file."""
        with file.open("w", encoding="utf-8") as out:
            for name, iri in self.prefixes.items():
                if re.fullmatch(r"([A-Za-z]\w*)?", name) and re.fullmatch(r"\w+:[^\s<>]*", iri):
                    out.write(f"PREFIX {name}: <{iri}>\n")
            out.writelines(f"{s} {p} {o} .\n" for s, p, o in self.triples)


class Unreadable(Exception):
    """The error for OWL text that cannot be parsed. The caller knows the file, and names it."""

    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


def convert(content: Path, path: Path, syntax: str, base: str) -> Converted:
    """Convert the ontology in the UTF-8 file `content`. Messages name `path`.

    Raise InputError if the file is not valid in `syntax`, or if py-horned-owl is not installed.
    """
    check_encoding(content, str(path))
    try:
        triples, prefixes = parse(content.read_text(encoding="utf-8-sig"), syntax, base)
        return Converted(triples, prefixes, is_checked=True)
    except Unreadable as error:
        raise InputError(f"{path}:{error.line}: {error.cause}") from None


def parse(text: str, syntax: str, base: str) -> tuple[list[Triple], dict[str, str]]:
    """Return the triples and the prefixes of an ontology, or raise `Unreadable`."""
    try:
        import pyhornedowl
    except ImportError:
        cause = f"this is {syntax}; install the extra 'owl', or save it as Turtle or RDF/XML"
        raise Unreadable(1, cause) from None
    text = _declared(text, syntax)
    try:
        ontology = pyhornedowl.open_ontology_from_string(text, _NAMES[syntax])  # type: ignore[arg-type]
        quads = ox.parse(ontology.save_to_string("rdf"), ox.RdfFormat.RDF_XML, base_iri=base)
        triples = distinct_triples(quads)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic in py-horned-owl is not an Exception
        raise _invalid(error, syntax, text) from None
    return triples, dict(iter(ontology.prefix_mapping))


def _declared(text: str, syntax: str) -> str:
    """Return the text with the built-in prefixes of its syntax declared on the first line."""
    form = {FUNCTIONAL: "Prefix({}:=<{}>) ", MANCHESTER: "Prefix: {}: <{}> "}.get(syntax, "")
    absent = (p for p in STANDARD_PREFIXES if not re.search(rf"Prefix\s*[(:]\s*{p}:", text))
    return "".join(form.format(name, STANDARD_PREFIXES[name]) for name in absent) + text


def _expected(rules: str) -> str:
    """Say in words what the parser expected, given the names of its grammar's rules.

    >>> _expected("ClassExpression, OntologyAxiom")
    'expected a class expression or an ontology axiom'
    >>> _expected("RFC3987_IriUCSChar")
    'there is a malformed IRI, or a part too many or too few'
    """
    names = [name for name in rules.split(", ") if re.fullmatch(r"(?:[A-Z][a-z]+|IRI)+", name)]
    words = [
        re.sub(r"[A-Z][a-z]+", lambda word: f" {word[0].lower()} ", name).split() for name in names
    ]
    phrases = [f"{'an' if own[0][0] in 'aeioI' else 'a'} {' '.join(own)}" for own in words[:4]]
    if not phrases:
        return "there is a malformed IRI, or a part too many or too few"
    return f"expected {' or '.join(phrases)}"


def _invalid(error: BaseException, syntax: str, text: str) -> Unreadable:
    """Convert an error of py-horned-owl to an `Unreadable` with the line and the cause."""
    place = re.search(r"Byte(?:Position|Span)\((\d+)", str(error))
    line = text.encode().count(b"\n", 0, int(place[1])) + 1 if place else 1
    said = re.search(r'Error\("([^"]*)"|positives: \[([^]]*)', str(error))
    cause = (said[1] or _expected(said[2])) if said else str(error)[:200]
    return Unreadable(line, f"not valid {syntax}: {cause}; mend it, or save it as Turtle")
