"""Parses the syntax inside YARRRML strings: templates, prefixes and one-line function calls."""

import re
from collections.abc import Mapping

from rps.formats.rml.model import Constant, Escaping, Expression, MappingError, Reference
from rps.formats.rml.terms import template
from sparql.terms import STANDARD_PREFIXES

# The prefixes that a mapping may use without declaring them.
PREDEFINED = STANDARD_PREFIXES | {
    "dbo": "http://dbpedia.org/ontology/",
    "dbr": "http://dbpedia.org/resource/",
    "dcat": "http://www.w3.org/ns/dcat#",
    **dict.fromkeys(("dc", "dct", "dcterms"), "http://purl.org/dc/terms/"),
    "ex": "http://example.org/",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "geo": "http://www.opengis.net/ont/geosparql#",
    "grel": "http://users.ugent.be/~bjdmeest/function/grel.ttl#",
    "idlab-fn": "https://w3id.org/imec/idlab/function#",
    "morph-kgc": "https://github.com/morph-kgc/morph-kgc/function/built-in.ttl#",
    "org": "http://www.w3.org/ns/org#",
    "prov": "http://www.w3.org/ns/prov#",
    "qb": "http://purl.org/linked-data/cube#",
    "rr": "http://www.w3.org/ns/r2rml#",
    "schema": "http://schema.org/",
    "skos": "http://www.w3.org/2004/02/skos/core#",
    "sosa": "http://www.w3.org/ns/sosa/",
    "ssn": "http://www.w3.org/ns/ssn/",
    "time": "http://www.w3.org/2006/time#",
    "vcard": "http://www.w3.org/2006/vcard/ns#",
    "void": "http://rdfs.org/ns/void#",
}
_SCHEMES = ("data", "doi", "file", "info", "mailto", "tag", "tel", "urn")
_PREFIX = re.compile(r"([\w.-]*):(?!//|\s)")


def expanded(text: str, prefixes: Mapping[str, str]) -> str:
    """Return the text with a known prefix at its start replaced by the namespace."""
    found = _PREFIX.match(text)
    return prefixes[found[1]] + text[found.end() :] if found and found[1] in prefixes else text


def unknown_prefix(text: str, prefixes: Mapping[str, str]) -> str | None:
    """Return the prefix of an IRI, if it is neither declared nor a common scheme."""
    found = _PREFIX.match(text)
    return found[1] if found and found[1] not in (*prefixes, *_SCHEMES) else None


def parse_value(text: str, escaping: Escaping, external: Mapping[str, str]) -> Expression:
    """Parse a YARRRML string in which `$(name)` refers to a column or a path.

    `$(_key)` is replaced by the constant `external[key]`.

    >>> parse_value("$(count(a))", Escaping.IRI, {})
    Reference(name='count(a)')
    """
    parts: list[Constant | Reference] = []
    while (start := text.find("$(")) >= 0:
        end = _closing(text, start + 1)
        name = re.sub(r"\\([():])", r"\1", text[start + 2 : end])
        parts.append(_fixed(text[:start]))
        if name.startswith("_") and name[1:] in external:
            parts.append(Constant(external[name[1:]]))
        else:
            parts.append(Reference(name[1:] if name.startswith("\\_") else name))
        text = text[end + 1 :]
    filled = [part for part in (*parts, _fixed(text)) if part != Constant("")]
    return filled[0] if len(filled) == 1 else template(filled, escaping)


def split_call(text: str) -> tuple[str, list[list[str]]]:
    """Parse a one-line call. A parameter with no prefix gets the function's prefix.

    >>> split_call('grel:f(a = $(x), ex:b = "1, 2")')
    ('grel:f', [['grel:a', '$(x)'], ['ex:b', '1, 2']])
    """
    function, _, rest = text.strip().partition("(")
    rest, parameters = rest.removesuffix(")"), []
    while rest.strip():
        name, is_paired, rest = (part.strip() for part in rest.partition("="))
        if not is_paired:
            raise MappingError(f"'{name}' in '{text}' has no value; write parameter = value")
        end = _end_of_value(rest)
        value, rest = rest[:end].strip(), rest[end + 1 :]
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        prefix = "" if ":" in name or ":" not in function else function.partition(":")[0] + ":"
        parameters.append([prefix + name, value[1:-1] if is_quoted else value])
    return function.strip(), parameters


def _fixed(text: str) -> Constant:
    return Constant(re.sub(r"\\([:(){}])", r"\1", text))


def _closing(text: str, start: int) -> int:
    """Return the index of the `)` that closes the `(` at `start`.

    If the brackets do not balance, as a column name may cause, return the index of the last `)`.
    Raise MappingError if there is none.
    """
    depth, last = 0, None
    for mark in re.compile(r"\\.|[()]").finditer(text, start):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        last = mark.start() if mark[0] == ")" else last
        if not depth:
            break
    if last is None:
        raise MappingError(f"a bracket in '{text}' is not closed; add ')'")
    return last


def _end_of_value(text: str) -> int:
    """Return where the first comma outside quotes and brackets is, or else the text's end."""
    depth = 0
    for mark in re.finditer(r"""\\.|"[^"]*"|'[^']*'|[(),]""", text):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if mark[0] == "," and not depth:
            return mark.start()
    return len(text)
