"""Writes graphs so that other parsers read back the same graph, or raises an error."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from html import escape
from xml.parsers import expat

from sparql.errors import SparqlError
from sparql.terms import RDF, Triple, blank_label, iri_text, is_blank, is_literal, split_literal

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_RESERVED = {
    RDF + name
    for name in (
        *("RDF", "ID", "about", "parseType", "resource", "nodeID", "datatype", "Description"),
        *("li", "aboutEach", "aboutEachPrefix", "bagID"),
    )
}
_TURTLE_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|<[^>]*>|([^\s"<:^]*):((?:[^\s\\]|\\.)*+)')


def xml_text(text: str) -> str:
    if odd := _NOT_XML.search(text):
        raise SparqlError(
            f"XML cannot carry the character U+{ord(odd[0]):04X} of {text[:60]!r}; use another"
            " format"
        )
    return escape(text, quote=False).replace("\r", "&#13;")


def rdf_xml(triples: Iterable[Triple], prefixes: Mapping[str, str]) -> Iterator[str]:
    """Write triples as RDF/XML.

    Oxigraph's writer is not used, since it loses carriage returns and makes invalid XML names.
    """
    names = {
        namespace: name
        for name, namespace in prefixes.items()
        if re.fullmatch(r"(?i)(?!xml|rdf$)[a-z][a-z0-9_]*", name) and not _is_xmls(namespace)
    } | {RDF: "rdf"}
    declared = "".join(f'\n  xmlns:{name}="{escape(own)}"' for own, name in names.items())
    yield f'<?xml version="1.0" encoding="utf-8"?>\n<rdf:RDF{declared}>\n'

    @cache
    def tags(predicate: str) -> tuple[str, str]:
        namespace, local = _split(iri_text(predicate))
        if namespace in names:
            return (f"{names[namespace]}:{local}",) * 2
        return f'{local} xmlns="{escape(namespace)}"', local

    last = None
    for subject, predicate, object in triples:
        if subject != last:
            yield "</rdf:Description>\n" * bool(last)
            yield f"<rdf:Description {_node(subject, 'about')}>\n"
        last, (start, end) = subject, tags(predicate)
        if is_literal(object):
            value, datatype, language = split_literal(object)
            start += f' xml:lang="{language}"' if language else ""
            start += f' rdf:datatype="{escape(datatype)}"' if datatype else ""
            yield f"  <{start}>{xml_text(value)}</{end}>\n"
        else:
            yield f"  <{start} {_node(object, 'resource')}/>\n"
    yield "</rdf:Description>\n" * bool(last) + "</rdf:RDF>\n"


def without_final_dots(turtle: str, prefixes: Mapping[str, str]) -> str:
    r"""Expand each prefixed name that ends in an escaped dot, which is legal but rdflib refuses.

    >>> without_final_dots(r':a :b :c\. .', {"": "x:"})
    ':a :b <x:c.> .'
    """

    def whole(token: re.Match[str]) -> str:
        if not (token[2] or "").endswith("\\."):
            return token[0]
        return "<" + prefixes[token[1]] + token[2].replace("\\", "") + ">"

    return _TURTLE_TOKEN.sub(whole, turtle) if "\\." in turtle else turtle


def _node(term: str, attribute: str) -> str:
    if is_blank(term):
        label = re.sub(r"[^A-Za-z0-9_]", lambda odd: f"-{ord(odd[0])}-", blank_label(term))
        return f'rdf:nodeID="b{label}"'
    return f'rdf:{attribute}="{escape(iri_text(term))}"'


def _split(predicate: str) -> tuple[str, str]:
    """Return a predicate's namespace, and its longest ending that is an XML name."""
    tail = re.search(r"[\w.-]*$", predicate)
    for cut in range(tail.start() if tail else 0, len(predicate)):
        namespace, local = predicate[:cut], predicate[cut:]
        if predicate not in _RESERVED and not _is_xmls(namespace) and _is_name(local):
            return namespace, local
    raise SparqlError(f"RDF/XML has no way to write the property <{predicate}>; use another format")


def _is_xmls(namespace: str) -> bool:
    return namespace in ("http://www.w3.org/2000/xmlns/", "http://www.w3.org/XML/1998/namespace")


def _is_name(text: str) -> bool:
    try:
        expat.ParserCreate().Parse(f"<{text}/>", True)
    except expat.ExpatError:
        return False
    return True
