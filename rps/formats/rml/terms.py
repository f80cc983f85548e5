"""Builds and validates RML term maps, which say how to make an RDF term from a row.

The parsers of all the mapping languages share this code.
"""

import re
from dataclasses import replace

from rps.formats.iris import IRI, LANGUAGE_TAG
from rps.formats.rml.model import (
    DEFAULT_GRAPHS,
    Call,
    Constant,
    Escaping,
    Expression,
    MappingError,
    Reference,
    Template,
    TermMap,
    TermType,
)
from sparql.terms import RDF, XSD

NO_TARGETS = "its targets are not used; all triples go to the one output"

_TEMPLATE_PIECE = re.compile(r"(?s)\{((?:[^{}\\]|\\.)+)\}|((?:[^{}\\]|\\.)+)|(.)")


def parse_template(text: str, escaping: Escaping) -> Expression:
    r"""Read an R2RML template, in which a backslash escapes a brace or a backslash.

    >>> parse_template(r"\{{id}", Escaping.NONE).parts
    (Constant(text='{'), Reference(name='id'))
    """
    parts: list[Constant | Reference] = []
    for name, fixed, stray in _TEMPLATE_PIECE.findall(text):
        if stray:
            raise MappingError(
                f"the template '{text}' has a stray '{stray}'; put a backslash before it"
            )
        plain = re.sub(r"\\([{}\\])", r"\1", name or fixed)
        parts.append(Reference(plain) if name else Constant(plain))
    return template(parts, escaping)


def template(parts: list[Constant | Reference], escaping: Escaping) -> Constant | Template:
    """Build an RML template from text and column references, or a constant if it is all text."""
    merged: list[Constant | Reference] = []
    for part in parts:
        if merged and isinstance(part, Constant) and isinstance(merged[-1], Constant):
            merged[-1] = Constant(merged[-1].text + part.text)
        elif part != Constant(""):
            merged.append(part)
    if any(isinstance(part, Reference) for part in merged):
        return Template(tuple(merged), escaping)
    return Constant("".join(part.text for part in merged if isinstance(part, Constant)))


def term_map(
    value: Expression,
    kind: TermType,
    base: str | None,
    datatype: Expression | None = None,
    language: Expression | None = None,
) -> TermMap:
    """Build a term map, and check its constant IRI, datatype and language tag.

    Raise MappingError if one is invalid, or if they conflict, as a language does with an IRI.
    """
    if kind is not TermType.LITERAL and (datatype or language):
        raise MappingError("a datatype or a language is given for a term that is no literal")
    if language and datatype not in (None, Constant(f"{RDF}langString")):
        raise MappingError("a literal has both a datatype and a language; leave one out")
    if not language and datatype == Constant(f"{RDF}langString"):
        raise MappingError("a literal of type rdf:langString has no language; give it one")
    if isinstance(language, Constant) and not re.fullmatch(LANGUAGE_TAG, language.text):
        raise MappingError(f"'{language.text}' is not a language tag, such as 'en' or 'pt-BR'")
    if isinstance(datatype, Constant):
        datatype = _absolute(datatype, base)
    if isinstance(value, Constant) and datatype == Constant(f"{XSD}string"):
        datatype = None
    if kind is TermType.IRI and isinstance(value, Constant):
        return TermMap(_absolute(value, base), kind)
    return TermMap(value, kind, None if language else datatype, language, base)


def provided(condition: Expression, term: TermMap) -> TermMap:
    """Return a term map that gives its term only for the rows that meet the condition."""
    return replace(term, value=Call("trueCondition", (condition, term.value)))


def graphs_or_default(graphs: list[TermMap]) -> list[TermMap | None]:
    """Deduplicate the RML graph maps of a triple, writing None for the default graph.

    An empty list gives `[None]`.
    """
    defaults = [Constant(name) for name in DEFAULT_GRAPHS]
    return list(dict.fromkeys(None if one.value in defaults else one for one in graphs)) or [None]


def _absolute(iri: Constant, base: str | None) -> Constant:
    for text in (iri.text, (base or "") + iri.text):
        if re.fullmatch(IRI, text):
            return Constant(text)
    raise MappingError(f"'{iri.text}' is not a valid, absolute IRI; mend it, or give a --base")
