"""Reads an endpoint's results strictly, so that an appended error or a cut does not pass."""

import json
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from sparql.errors import EndpointError
from sparql.results import Table
from sparql.terms import XSD, Row, Term, iri, literal, plain_iris

_XML = "{http://www.w3.org/2005/sparql-results#}"
_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_LASTING = "nodeID://"  # Virtuoso's labels are the same in every reply
_TRUTHS = {
    literal(digit, XSD + "boolean"): literal(word, XSD + "boolean")
    for digit, word in (("1", "true"), ("0", "false"))
}


def is_from_virtuoso(headers: Mapping[str, str], body: bytes) -> bool:
    """A proxy may hide its name, but not how it begins its JSON."""
    return "Virtuoso" in headers.get("Server", "") or body.startswith(b'\n{ "head": { "link": []')


def read_table(body: bytes, scope: str, server: str, virtuoso: bool) -> Table:
    """The labels of blank nodes begin with `scope`, or with `server` if they outlast the reply."""
    try:
        if body.lstrip()[:1] == b"<":
            names, bindings = _from_xml(body)
        else:
            document = json.loads(body, strict=False)
            if "boolean" in document:
                return Table((), [()] * bool(document["boolean"]))
            names, bindings = document["head"]["vars"], document["results"]["bindings"]
        known: dict[tuple[object, ...], Term] = {}
        iris = _Iris(server)

        def term(cell: dict[str, Any]) -> Term:
            if (key := (*cell.items(),)) not in known:
                found = _term(cell, scope, server)
                known[key] = _TRUTHS.get(found, found) if virtuoso else found
            return known[key]

        def column(name: str) -> Sequence[Term | None]:
            cells = [row.get(name) for row in bindings]
            named = [cell["value"] for cell in cells if cell and cell["type"] == "uri"]
            if len(named) == len(cells) and (plain := plain_iris(named)):
                return plain
            return [
                None
                if cell is None
                else iris[cell["value"]]
                if cell["type"] == "uri"
                else term(cell)
                for cell in cells
            ]

        rows: list[Row] = list(zip(*map(column, names), strict=True)) or [()] * len(bindings)
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        ElementTree.ParseError,
    ) as error:
        if b"<html" in body[:2000].lower():
            raise EndpointError(
                "it sent an HTML page, not SPARQL results; check the endpoint's URL"
            ) from None
        raise EndpointError(
            f"its reply is cut off or is not valid SPARQL results ({error}):"
            f" ...{excerpt(body[-160:])}"
        ) from None
    return Table(tuple(f"?{name}" for name in names), rows)


def excerpt(body: bytes) -> str:
    text = " ".join(body[:1000].decode("utf-8", "replace").split())
    return "".join(filter(str.isprintable, text))[:200]


class _Iris(dict[str, Term]):
    def __init__(self, server: str) -> None:
        self._server = server

    def __missing__(self, text: str) -> Term:
        is_blank = text.startswith(_LASTING)
        term = self[text] = _blank(text, "", self._server) if is_blank else iri(text)
        return term


def _blank(label: str, scope: str, server: str) -> Term:
    return f"_:{server + 'v' if label.startswith(_LASTING) else scope}x{label.encode().hex()}"


def _term(cell: dict[str, Any], scope: str, server: str) -> Term:
    kind, value = cell["type"], cell["value"]
    if kind == "bnode":
        return _blank(value, scope, server)
    if kind not in ("literal", "typed-literal"):
        raise ValueError(f"a term of the kind '{kind}'")
    language = cell.get("xml:lang") or None
    return literal(str(value), None if language else cell.get("datatype"), language)


def _from_xml(body: bytes) -> tuple[list[str], list[dict[str, Any]]]:
    root = ElementTree.fromstring(body)
    results = root.find(f"{_XML}results")
    if results is None or any(child.tag != f"{_XML}result" for child in results):
        raise ValueError("no results")

    def cell(node: ElementTree.Element) -> dict[str, Any]:
        kind = node.tag.removeprefix(_XML)
        return {
            "type": kind,
            "value": node.text or "",
            "datatype": node.get("datatype"),
            "xml:lang": node.get(_LANG),
        }

    names = [variable.attrib["name"] for variable in root.iter(f"{_XML}variable")]
    return names, [
        {binding.attrib["name"]: cell(node) for binding in row for node in binding}
        for row in results
    ]
