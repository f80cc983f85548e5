"""Query results, and their W3C formats. Terms are written exactly as they are held."""

import csv
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from html import escape
from typing import TypeAlias

import pyoxigraph as ox

from sparql.errors import SparqlError
from sparql.terms import Term, Triple, is_blank, is_iri, split_literal

Row: TypeAlias = tuple[Term | None, ...]


@dataclass(frozen=True)
class Table:
    variables: tuple[Term, ...]
    rows: list[Row]

    def project(self, variables: tuple[Term, ...]) -> "Table":
        if variables == self.variables:
            return self
        places = [self.variables.index(name) if name in self.variables else None for name in variables]
        return Table(variables, [tuple([None if i is None else row[i] for i in places]) for row in self.rows])


Answer: TypeAlias = Table | bool | list[Triple]

TABLE_FORMATS = ("csv", "tsv", "json", "xml")
GRAPH_FORMATS = {
    "nt": ox.RdfFormat.N_TRIPLES,
    "turtle": ox.RdfFormat.TURTLE,
    "xml": ox.RdfFormat.RDF_XML,
    "json": ox.RdfFormat.JSON_LD,
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write(answer: Answer, format: str, prefixes: Mapping[str, str]) -> str:
    """The answer as text. A graph in `csv` or `tsv` is a table of three columns."""
    if isinstance(answer, list) and format in GRAPH_FORMATS:
        lines = "".join(f"{s} {p} {o} .\n" for s, p, o in answer)
        if format == "nt":
            return lines
        triples = ox.parse(lines, ox.RdfFormat.N_TRIPLES, lenient=True)
        text = (ox.serialize(triples, format=GRAPH_FORMATS[format], prefixes=dict(prefixes)) or b"").decode()
    elif format in TABLE_FORMATS:
        table = Table(("?subject", "?predicate", "?object"), [*answer]) if isinstance(answer, list) else answer
        text = {"csv": _csv, "tsv": _tsv, "json": _json, "xml": _xml}[format](table)
    else:
        raise SparqlError(f"this result has no format '{format}'; use one of {', '.join(TABLE_FORMATS)}")
    if format == "xml" and _NOT_XML.search(text):
        raise SparqlError("a literal of the result holds a control character that XML cannot carry; use json")
    return text


def _csv(table: Table | bool) -> str:
    if isinstance(table, bool):
        return _tsv(table)
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(name[1:] for name in table.variables)
    plain = cache(lambda term: "" if term is None else term if is_blank(term) else _fields(term)["value"])
    writer.writerows(zip(*(map(plain, column) for column in zip(*table.rows, strict=True)), strict=True))
    writer.writerows([] for _ in (() if table.variables else table.rows))
    return out.getvalue()


def _tsv(table: Table | bool) -> str:
    if isinstance(table, bool):
        return json.dumps(table) + "\n"
    return "".join(["\t".join([term or "" for term in row]) + "\n" for row in [table.variables, *table.rows]])


def _json(table: Table | bool) -> str:
    if isinstance(table, bool):
        return json.dumps({"head": {}, "boolean": table}) + "\n"
    names = [name[1:] for name in table.variables]
    fields = cache(_fields)
    rows = [{name: fields(term) for name, term in zip(names, row, strict=True) if term} for row in table.rows]
    return json.dumps({"head": {"vars": names}, "results": {"bindings": rows}}, ensure_ascii=False) + "\n"


def _xml(table: Table | bool) -> str:
    lines = ['<?xml version="1.0" encoding="utf-8"?>', '<sparql xmlns="http://www.w3.org/2005/sparql-results#">']
    if isinstance(table, bool):
        lines += ["<head/>", f"<boolean>{json.dumps(table)}</boolean>"]
    else:
        lines += ["<head>", *(f'<variable name="{name[1:]}"/>' for name in table.variables), "</head>", "<results>"]
        for row in table.rows:
            cells = (_binding(name[1:], term) for name, term in zip(table.variables, row, strict=True) if term)
            lines.append(f"<result>{''.join(cells)}</result>")
        lines.append("</results>")
    return "\n".join([*lines, "</sparql>", ""])


def _binding(name: str, term: Term) -> str:
    fields = _fields(term)
    tag, value = fields.pop("type"), escape(fields.pop("value")).replace("\r", "&#13;")
    attributes = "".join(f' {key}="{escape(text)}"' for key, text in fields.items())
    return f'<binding name="{name}"><{tag}{attributes}>{value}</{tag}></binding>'


def _fields(term: Term) -> dict[str, str]:
    if is_iri(term):
        return {"type": "uri", "value": term[1:-1]}
    if is_blank(term):
        return {"type": "bnode", "value": term[2:]}
    value, datatype, language = split_literal(term)
    extra = {"datatype": datatype} if datatype else {"xml:lang": language} if language else {}
    return {"type": "literal", "value": value, **extra}
