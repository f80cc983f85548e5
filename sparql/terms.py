"""Terms are strings: RDF terms in canonical N-Triples form, and variables as `?name`.

The parsers, the dictionary of the chase and the printers all use this form, so no conversion is
needed between them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias, cast

import pyoxigraph as ox

Term: TypeAlias = str
Triple: TypeAlias = tuple[Term, Term, Term]
Row: TypeAlias = tuple[Term | None, ...]  # None where a variable is unbound

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
XSD = "http://www.w3.org/2001/XMLSchema#"
TYPE = f"<{RDF}type>"
SAME_AS = f"<{OWL}sameAs>"
BASE = "rps:/"  # what relative IRIs and bare names resolve against where no file gives a base
STANDARD_PREFIXES = {"rdf": RDF, "rdfs": RDFS, "owl": OWL, "xsd": XSD}

_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_ESCAPED = dict(zip("tbnrf\"'\\", "\t\b\n\r\f\"'\\", strict=True))
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_CHARS = r"[A-Za-z0-9._~!$&'()*+,;=:@/?-]*+"
_PART = rf"{_CHARS}(?:%[0-9A-Fa-f]{{2}}{_CHARS})*+"
_PLAIN_IRIS = re.compile(
    rf"(?:<[a-z]++:(?://[A-Za-z0-9.-]++(?::[0-9]++)?/|[a-z]){_PART}(?:#{_PART})?>\n)++"
)
_LOCAL = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]*")


def is_variable(term: Term) -> bool:
    return term[0] == "?"


def variable_name(variable: Term) -> str:
    return variable[1:]


def hidden(name: object) -> Term:
    """Return a variable that no query can write, and that `SELECT *` leaves out."""
    return f"?.{name}"


def is_hidden(variable: Term) -> bool:
    return variable.startswith("?.")


def is_iri(term: Term) -> bool:
    return term[0] == "<"


def iri_text(term: Term) -> str:
    return term[1:-1]


def plain_iris(texts: Sequence[str]) -> list[Term] | None:
    """Convert many texts to IRI terms at once, or return None if any fails a quick check.

    >>> plain_iris(["http://a/b", "urn:c"]), plain_iris(["http://a/b c"])
    (['<http://a/b>', '<urn:c>'], None)
    """
    lines = "<" + ">\n<".join(texts) + ">"
    terms = lines.split("\n")
    return terms if len(terms) == len(texts) and _PLAIN_IRIS.fullmatch(lines + "\n") else None


def iri_texts(terms: Sequence[Term | None]) -> list[str] | None:
    """Return the texts of many terms at once, or None unless all are IRIs."""
    if not all(terms):
        return None
    lines = "\n".join(cast(Sequence[Term], terms))
    texts = lines[1:-1].split(">\n<")
    return texts if len(texts) == len(terms) and is_iri(lines) else None


def has_blank(terms: Iterable[Term]) -> bool:
    """Return whether any term is a blank node.

    Only the greatest term needs testing, since blank nodes sort after literals and IRIs.
    """
    return is_blank(max(terms, default="<"))


def has_literal(terms: Iterable[Term]) -> bool:
    return is_literal(min(terms, default="<"))


def twin(term: Term) -> Term | None:
    """Return the IRI with http and https swapped, or None if the term has neither scheme.

    >>> twin("<http://schema.org/name>")
    '<https://schema.org/name>'
    """
    if term.startswith("<http://"):
        return f"<https{term[5:]}"
    return f"<http{term[6:]}" if term.startswith("<https://") else None


def is_blank(term: Term) -> bool:
    return term[0] == "_"


def blank_label(term: Term) -> str:
    return term[2:]


def is_literal(term: Term) -> bool:
    return term[0] == '"'


@lru_cache(1 << 12)
def iri(text: str, base: str = BASE) -> Term:
    """Return the term for an IRI or a relative reference. Raises ValueError for other text."""
    try:
        return str(ox.NamedNode(text))
    except ValueError:
        if _SCHEME.match(text):
            raise
    if re.search(r"[<>\\\s]", text):
        raise ValueError("an IRI cannot hold a space, a backslash or an angle bracket")
    try:
        return str(next(ox.parse(f"<{text}> a <a:> .", ox.RdfFormat.TURTLE, base_iri=base)).subject)
    except SyntaxError as error:
        raise ValueError(error.msg.split(": ", 1)[-1]) from None


def literal(value: str, datatype: str | None = None, language: str | None = None) -> Term:
    return str(
        ox.Literal(value, datatype=ox.NamedNode(datatype) if datatype else None, language=language)
    )


def split_literal(term: Term) -> tuple[str, str | None, str | None]:
    """Return a literal's lexical form, datatype and language.

    >>> split_literal('"a"@en')
    ('a', None, 'en')
    """
    quoted, _, suffix = term[1:].rpartition('"')
    return (
        unescape(quoted),
        suffix[3:-1] if suffix[:1] == "^" else None,
        suffix[1:] if suffix[:1] == "@" else None,
    )


def unescape(text: str) -> str:
    """Undo the backslash escapes of a string or an IRI.

    Raises ValueError on an invalid escape.
    """
    return _ESCAPE.sub(_unescaped, text) if "\\" in text else text


def shorten(term: Term, prefixes: Mapping[str, str]) -> str:
    """Return the term as a prefixed name, if one of the prefixes allows that."""
    if is_literal(term) and term[-1] == ">":
        quoted, _, datatype = term.rpartition("^^")
        return f"{quoted}^^{shorten(datatype, prefixes)}"
    if is_iri(term):
        for prefix, namespace in prefixes.items():
            local = term[len(namespace) + 1 : -1] if term.startswith(namespace, 1) else ""
            if _LOCAL.fullmatch(local):
                return f"{prefix}:{local}"
    return term


def local_name(term: Term) -> str:
    text = term[1:-1].rstrip("/#")
    return text.rpartition("/")[2].rpartition("#")[2].rpartition(":")[2]


def _unescaped(match: re.Match[str]) -> str:
    code = match[1]
    if code in _ESCAPED:
        return _ESCAPED[code]
    if len(code) == 1 or 0xD800 <= int(code[1:], 16) <= 0xDFFF or int(code[1:], 16) > 0x10FFFF:
        raise ValueError(f"\\{code} is not a valid escape")
    return chr(int(code[1:], 16))
