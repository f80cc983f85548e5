"""Parses the results that a SPARQL endpoint sends, in JSON or XML.

A reply that is truncated, or has an error message appended, is rejected. A malformed term only
becomes a placeholder (see `is_unreadable`), and the rest of the reply is kept.
"""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias
from xml.etree import ElementTree

import pyoxigraph as ox

from sparql.errors import EndpointError
from sparql.results import Table
from sparql.terms import RDF, Row, Term, is_blank, literal, plain_iris

Cell: TypeAlias = dict[str, Any]  # a term, with the keys that the JSON format gives it

_XML = "{http://www.w3.org/2005/sparql-results#}"
_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
_DIRECTION = "{http://www.w3.org/2005/11/its}dir"
_LASTING = "nodeID://"  # starts a blank node's label that is the same in every reply
_UNREADABLE = "!"
# Stands for a character that the reply's format cannot hold. Unicode keeps it for internal use.
_BROKEN = "\ufdd0"
_JSON_ESCAPE = re.compile(r'\\(?:(["\\/bfnrt]|u[0-9A-Fa-f]{4})|U(000[0-9A-Fa-f]{5}))?')
_XML_CHARACTER = re.compile(r"&#(x[0-9A-Fa-f]{1,8}|[0-9]{1,8});|[\0-\10\13\14\16-\37\ufffe\uffff]")
_MALFORMED = ValueError, KeyError, TypeError, AttributeError, RecursionError


def read_table(body: bytes, scope: str, server: str, hide: Callable[[str], str] = str) -> Table:
    """Parse SPARQL results in JSON or XML to a table. A true ASK gives one empty row.

    Blank node labels are prefixed with `scope`, so that different replies share none. `nodeID://`
    labels are stable across replies, and are prefixed with `server` instead. `hide` removes secrets
    from any reply text that an error message quotes.
    """
    try:
        is_xml = body.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] == b"<"
        names, bindings, is_mended = _from_xml(body) if is_xml else _from_json(body)
        terms = _Terms(scope, server, is_mended)
        columns = [terms.column([row.get(name) for row in bindings]) for name in names]
    except (*_MALFORMED, ElementTree.ParseError) as error:
        if b"<html" in body[:2000].lower():
            raise EndpointError(
                "it sent an HTML page, not SPARQL results; check the endpoint's URL"
            ) from None
        end = hide(body[-10_000:].decode(errors="replace"))[-160:]
        raise EndpointError(
            f"its reply is cut off or is not valid SPARQL results ({error}):"
            f" ...{excerpt(end.encode())}"
        ) from None
    rows: list[Row] = list(zip(*columns, strict=True)) or [()] * len(bindings)
    return Table(tuple(f"?{name}" for name in names), rows)


def is_unreadable(term: Term) -> bool:
    """Return whether this is the placeholder for a term that is not well formed."""
    return term[0] == _UNREADABLE


def why_unreadable(placeholder: Term) -> str:
    """Return what is wrong with the term behind a placeholder, and the start of its text."""
    return excerpt(placeholder[1:].encode())


def is_fleeting(term: Term) -> bool:
    """Return whether the term is a blank node whose label means nothing outside its reply."""
    return is_blank(term) and "vx" not in term


def excerpt(body: bytes) -> str:
    """Return the start of a reply as one printable line."""
    text = " ".join(body[:1000].decode("utf-8", "replace").split())
    return "".join(filter(str.isprintable, text))[:200]


class _Terms:
    """Turns the cells of one reply into terms, each distinct cell once."""

    def __init__(self, scope: str, server: str, is_mended: bool) -> None:
        self._scope, self._server, self._is_mended = scope, server, is_mended
        self._known: dict[object, Term] = {}

    def column(self, cells: list[Cell | None]) -> Sequence[Term | None]:
        """Return the term of each cell. A column of ordinary IRIs is checked all at once."""
        try:
            named = [cell["value"] for cell in cells if cell and cell["type"] == "uri"]
            if len(named) == len(cells) and (plain := plain_iris(named)):
                return plain
        except (KeyError, TypeError):
            pass
        return [None if cell is None else self._term(cell) for cell in cells]

    def _term(self, cell: Cell) -> Term:
        key: object
        try:
            return self._known[key := (*cell.items(),)]
        except KeyError:
            pass
        except (TypeError, AttributeError):  # the cell is no object, or holds further objects
            key = repr(cell)
        try:
            term = self._read(cell)
        except _MALFORMED as error:
            why = str(error) if type(error) is ValueError else "a malformed term"
            shown = json.dumps(cell).replace(json.dumps(_BROKEN)[1:-1], "?")
            term = f"{_UNREADABLE}{why}: {shown}"
        self._known[key] = term
        return term

    def _read(self, cell: Cell) -> Term:
        """Convert a cell such as `{"type": "uri", "value": ...}` to an RDF term.

        Raise ValueError if it cannot be read, with a phrase such as "a broken character" as the
        reason.
        """
        kind, value = cell["type"], cell["value"]
        if kind in ("triple", "statement"):
            raise ValueError("a triple term of RDF 1.2")
        if isinstance(value, bool | int | float):
            value = json.dumps(value)
        if self._is_mended and _BROKEN in value:
            raise ValueError("a broken character")
        if kind == "bnode" or (kind == "uri" and value.startswith(_LASTING)):
            start = f"{self._server}v" if value.startswith(_LASTING) else self._scope
            return f"_:{start}x{value.encode().hex()}"
        if kind == "uri":
            return _iri(value)
        if kind in ("literal", "typed-literal"):
            return _literal(value, cell)
        raise ValueError("an unknown kind of term")


def _iri(text: str) -> Term:
    try:
        return str(ox.NamedNode(text))
    except ValueError:
        raise ValueError("an invalid IRI") from None


def _literal(text: str, cell: Cell) -> Term:
    language, datatype = cell.get("xml:lang") or None, cell.get("datatype")
    if cell.get("its:dir"):
        raise ValueError("a literal with a direction of RDF 1.2")
    if not language and datatype == RDF + "langString":
        raise ValueError("a missing language tag")
    text.encode()  # raises on half of a surrogate pair
    try:
        return literal(text, None if language else datatype, language)
    except ValueError:
        raise ValueError(f"an invalid {'language tag' if language else 'datatype'}") from None


def _from_json(body: bytes) -> tuple[list[str], list[dict[str, Cell]], bool]:
    """Return the variables, the rows, and whether broken characters had to be replaced."""
    try:
        document, is_mended = json.loads(body, strict=False), False
    except ValueError:
        text = _JSON_ESCAPE.sub(_mended_escape, _decoded(body))
        document, is_mended = json.loads(text, strict=False), True
    if "boolean" in document:
        return [], [{}] * bool(document["boolean"]), False
    return document["head"]["vars"], document["results"]["bindings"], is_mended


def _from_xml(body: bytes) -> tuple[list[str], list[dict[str, Cell]], bool]:
    """Return the variables, the rows, and whether broken characters had to be replaced."""
    try:
        root, is_mended = ElementTree.fromstring(body), False
    except ElementTree.ParseError:
        text = _XML_CHARACTER.sub(_mended_character, _decoded(body))
        root, is_mended = ElementTree.fromstring(text), True
    if (answer := root.findtext(f"{_XML}boolean")) is not None:
        return [], [{}] * (answer.strip() == "true"), False
    results = root.find(f"{_XML}results")
    if results is None or any(child.tag != f"{_XML}result" for child in results):
        raise ValueError("no results")
    names = [variable.attrib["name"] for variable in root.iter(f"{_XML}variable")]
    rows = [
        {binding.attrib["name"]: _cell(node) for binding in row for node in binding}
        for row in results
    ]
    return names, rows, is_mended


def _cell(node: ElementTree.Element) -> Cell:
    cell = {"type": node.tag.removeprefix(_XML), "value": node.text or ""}
    if len(node):  # a triple term
        cell["value"] = " ".join(filter(None, map(str.strip, node.itertext())))
    for key, attribute in (("datatype", "datatype"), ("xml:lang", _LANG), ("its:dir", _DIRECTION)):
        if attribute in node.attrib:
            cell[key] = node.attrib[attribute]
    return cell


def _decoded(body: bytes) -> str:
    """Decode a reply as UTF-8, replacing each invalid byte with the marker character `_BROKEN`."""
    return re.sub("[\udc80-\udcff]", _BROKEN, body.decode("utf-8-sig", "surrogateescape"))


def _mended_escape(escape: re.Match[str]) -> str:
    """Repair a backslash escape in a JSON reply.

    A valid escape is kept, and Turtle's `U` escape of eight hex digits is converted to JSON. Any
    other becomes the marker character `_BROKEN`.
    """
    if escape[1]:
        return escape[0]
    return json.dumps(chr(int(escape[2], 16)))[1:-1] if escape[2] else _BROKEN


def _mended_character(found: re.Match[str]) -> str:
    """Return an XML escape such as `&#65;` as is, or the marker `_BROKEN` if XML forbids it."""
    digits = found[1] or "0"
    code = int(digits[1:], 16) if digits[0] == "x" else int(digits)
    is_allowed = code in (9, 10, 13) or 0x20 <= code < 0xD800 or 0xE000 <= code < 0xFFFE
    return found[0] if is_allowed or 0x10000 <= code <= 0x10FFFF else _BROKEN
