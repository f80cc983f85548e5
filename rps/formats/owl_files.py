"""Converts OWL/XML, functional syntax, Manchester syntax and OBO to Turtle, with py-horned-owl."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pyoxigraph as ox

from rps.errors import InputError
from rps.formats.text import check_encoding
from sparql.terms import OWL, RDF, STANDARD_PREFIXES, Term, Triple, literal

OWL_XML, FUNCTIONAL, MANCHESTER, OBO = (
    "OWL/XML",
    "OWL functional syntax",
    "Manchester syntax",
    "OBO",
)
_NAMES = {OWL_XML: "owx", FUNCTIONAL: "ofn", MANCHESTER: "omn", OBO: "obo"}
_OBO_ID = "<http://www.geneontology.org/formats/oboInOwl#id>"
# py-horned-owl ignores these OBO qualifiers, and reads the relationship as a plain `some`.
_QUALIFIED = re.compile(
    r"(?m)^(?:relationship|intersection_of):[^!\n]*\{[^}\n]*(?:all_only|[cC]ardinality).*"
)
_RELATED = {"equivalent_to": "equivalentProperty", "disjoint_from": "propertyDisjointWith"}
_CHAINS = ("holds_over_chain", "equivalent_to_chain", "transitive_over")


class Converted(NamedTuple):
    """An ontology that has been converted to Turtle."""

    turtle: str
    losses: list[str]  # a message for each statement of the file that the Turtle lacks


def as_turtle(content: Path, path: Path, syntax: str, base: str) -> Converted:
    """Convert the ontology in the UTF-8 file `content` to Turtle. Messages name `path`.

    Raise InputError if the file is not valid in `syntax`, or if py-horned-owl is not installed.
    """
    try:
        import pyhornedowl
    except ImportError:
        raise InputError(
            f"{path}:1: this is {syntax}; install the extra 'owl', or save it as Turtle or RDF/XML"
        ) from None
    check_encoding(content, str(path))
    text, losses = content.read_text(encoding="utf-8-sig"), list[str]()
    if syntax == OBO:
        text = _without_qualified(text if text.endswith("\n") else text + "\n", losses)
    try:
        name = _NAMES[syntax]
        ontology = pyhornedowl.open_ontology_from_string(_declared(text, syntax), name)  # type: ignore[arg-type]
        quads = ox.parse(ontology.save_to_string("rdf"), ox.RdfFormat.RDF_XML, base_iri=base)
        triples = [(str(s), str(p), str(o)) for s, p, o, _ in quads]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic in py-horned-owl is not an Exception
        raise _invalid(error, path, syntax, text) from None
    if syntax == OBO:
        triples += list(_of_typedefs(text, triples, losses))
    prefixes = (
        pair for pair in ontology.prefix_mapping if re.fullmatch(r"([A-Za-z]\w*)?", pair[0])
    )
    lines = [
        f"PREFIX {name}: <{iri}>" for name, iri in prefixes if re.fullmatch(r"\w+:[^\s<>]*", iri)
    ]
    return Converted("\n".join([*lines, *(f"{s} {p} {o} ." for s, p, o in triples)]), losses)


def _declared(text: str, syntax: str) -> str:
    """Return the text with the built-in prefixes of its syntax declared on the first line."""
    form = {FUNCTIONAL: "Prefix({}:=<{}>) ", MANCHESTER: "Prefix: {}: <{}> "}.get(syntax, "")
    absent = (p for p in STANDARD_PREFIXES if not re.search(rf"Prefix\s*[(:]\s*{p}:", text))
    return "".join(form.format(name, STANDARD_PREFIXES[name]) for name in absent) + text


def _invalid(error: BaseException, path: Path, syntax: str, text: str) -> InputError:
    """Turn an error of py-horned-owl into an InputError with the line and the cause."""
    place = re.search(r"Byte(?:Position|Span)\((\d+)", str(error))
    line = _declared(text, syntax).encode().count(b"\n", 0, int(place[1])) + 1 if place else 1
    said = re.search(r'Error\("([^"]*)"|positives: \[([^]]*)', str(error))
    cause = (said[1] or f"expected {said[2]}") if said else str(error)[:200]
    return InputError(f"{path}:{line}: not valid {syntax}: {cause}; mend it, or save it as Turtle")


def _without_qualified(text: str, losses: list[str]) -> str:
    """Return OBO text without the lines whose qualifier would be misread; add them to `losses`.

    If such a line is an `intersection_of`, all the `intersection_of` lines of its stanza are
    removed, since part of a definition would match more instances than the whole.
    """
    stanzas = re.split(r"(?m)^(?=\[)", text)
    for i, stanza in enumerate(stanzas):
        for found in _QUALIFIED.findall(stanza):
            losses.append(f"'{found.strip()}' is not read, for its qualifier; save the file as OWL")
            gone = "intersection_of:.*" if found.startswith("inter") else re.escape(found)
            stanzas[i] = re.sub(rf"(?m)^{gone}$", "", stanzas[i])
    return "".join(stanzas)


def _of_typedefs(text: str, triples: list[Triple], losses: list[str]) -> Iterator[Triple]:
    """Yield triples for the axioms in OBO [Typedef] stanzas that py-horned-owl leaves out."""
    names = {o: s for s, p, o in triples if p == _OBO_ID}
    for i, stanza in enumerate(re.findall(r"(?ms)^\[Typedef\].*?(?=^\[|\Z)", text)):
        clauses = re.findall(r"(?m)^(\w+):\s*([^!{\n]*)", stanza)
        own = next(value.split() for tag, value in clauses if tag == "id")
        for j, (tag, value) in enumerate(clauses):
            if tag not in (*_CHAINS, *_RELATED):
                continue
            whole, *parts = (names.get(literal(word), "") for word in (*own, *value.split()))
            if not all((whole, *parts)):
                losses.append(f"'{tag}: {value.strip()}' names a relation with no [Typedef]")
            elif tag in _RELATED:
                yield whole, f"<{OWL}{_RELATED[tag]}>", parts[0]
            else:
                yield from _chain(whole, [whole] * (tag == "transitive_over") + parts, f"{i}_{j}")


def _chain(whole: Term, parts: list[Term], name: str) -> Iterator[Triple]:
    """Yield the triples which say that the chain of properties `parts` implies `whole`."""
    cells = [*(f"_:chain{name}_{i}" for i in range(len(parts))), f"<{RDF}nil>"]
    yield whole, f"<{OWL}propertyChainAxiom>", cells[0]
    for cell, part, rest in zip(cells, parts, cells[1:], strict=False):
        yield from ((cell, f"<{RDF}first>", part), (cell, f"<{RDF}rest>", rest))
