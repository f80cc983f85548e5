"""Writes query results in the W3C formats, piece by piece. No term is changed on the way."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from html import escape
from typing import TypeAlias

import pyoxigraph as ox

from sparql.errors import SparqlError
from sparql.graph_syntaxes import rdf_xml, without_final_dots, xml_text
from sparql.terms import (
    Row,
    Term,
    blank_label,
    iri_text,
    iri_texts,
    is_blank,
    is_iri,
    split_literal,
    variable_name,
)

Batches: TypeAlias = Iterable[Sequence[Row]]

TABLE_FORMATS = ("csv", "tsv", "json", "xml")
GRAPH_FORMATS = {
    "nt": ox.RdfFormat.N_TRIPLES,
    "turtle": ox.RdfFormat.TURTLE,
    "xml": ox.RdfFormat.RDF_XML,
    "json": ox.RdfFormat.JSON_LD,
}
_XML_START = (
    '<?xml version="1.0" encoding="utf-8"?>\n<sparql'
    ' xmlns="http://www.w3.org/2005/sparql-results#">\n'
)
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_REMEMBERED = 20_000  # terms whose written form is cached


@dataclass(frozen=True)
class Table:
    """Rows of terms, with a variable for each column."""

    variables: tuple[Term, ...]
    rows: list[Row]

    def project(self, variables: tuple[Term, ...]) -> "Table":
        """Return the table with these columns. A variable that it lacks is unbound in every row."""
        if variables == self.variables:
            return self
        places = [
            self.variables.index(name) if name in self.variables else None for name in variables
        ]
        return Table(
            variables, [tuple([None if i is None else row[i] for i in places]) for row in self.rows]
        )


def write_boolean(answer: bool, format: str) -> str:
    """Return the result of an ASK; in `csv` and `tsv`, just `true` or `false`."""
    word = json.dumps(answer)
    texts = {
        "json": f'{{"head": {{}}, "boolean": {word}}}\n',
        "xml": f"{_XML_START}<head/>\n<boolean>{word}</boolean>\n</sparql>\n",
    }
    return texts.get(_checked(format), word + "\n")


def write_table(variables: Sequence[Term], batches: Batches, format: str) -> Iterator[str]:
    """Yield the text of a SELECT's result, about one piece for each batch of rows."""
    writer = {"csv": _csv, "tsv": _tsv, "json": _json, "xml": _xml}[_checked(format)]
    return writer(list(map(variable_name, variables)), batches)


def write_graph(batches: Batches, format: str, prefixes: Mapping[str, str]) -> Iterator[str]:
    """Yield the text of a graph, given as batches of triples.

    In `csv` or `tsv` the graph is a table of three columns. RDF/XML and JSON-LD come in one piece.
    """
    if format not in GRAPH_FORMATS:
        yield from write_table(("?subject", "?predicate", "?object"), batches, format)
        return
    if format == "xml":
        triples = ((str(s), str(p), str(o)) for batch in batches for s, p, o in batch)
        yield "".join(rdf_xml(triples, prefixes))
        return
    pieces: Iterable[str] = (
        "".join([f"{s} {p} {o} .\n" for s, p, o in batch]) for batch in batches
    )
    if format == "nt":
        yield from pieces
        return
    for lines in pieces if format == "turtle" else ["".join(pieces)]:
        parsed = ox.parse(lines, ox.RdfFormat.N_TRIPLES, lenient=True)
        own = dict(prefixes) if format == "turtle" else {}
        text = (ox.serialize(parsed, format=GRAPH_FORMATS[format], prefixes=own) or b"").decode()
        yield without_final_dots(text, own) if own else text


def _checked(format: str) -> str:
    """Return the name of a table format, or raise an error that lists the formats."""
    if format not in TABLE_FORMATS:
        raise SparqlError(
            f"this result has no format '{format}'; use one of {', '.join(TABLE_FORMATS)}"
        )
    return format


def _csv(names: list[str], batches: Batches) -> Iterator[str]:
    yield ",".join(names) + "\r\n"
    empty = '""' * (len(names) == 1)  # or readers would skip the line
    for batch in batches:
        columns = map(_cells, zip(*batch, strict=True))
        lines = map(",".join, zip(*columns, strict=True) if names else [()] * len(batch))
        yield "".join([f"{line or empty}\r\n" for line in lines])


def _tsv(names: list[str], batches: Batches) -> Iterator[str]:
    yield "\t".join(f"?{name}" for name in names) + "\n"
    for batch in batches:
        yield "".join(["\t".join([term or "" for term in row]) + "\n" for row in batch])


def _json(names: list[str], batches: Batches) -> Iterator[str]:
    yield (
        f'{{"head": {{"vars": {json.dumps(names, ensure_ascii=False)}}}, "results": {{"bindings": ['
    )
    for i, batch in enumerate(batches):
        rows = (
            ", ".join([f'"{n}": {_json_term(t)}' for n, t in zip(names, row, strict=True) if t])
            for row in batch
        )
        yield ", " * bool(i) + ", ".join([f"{{{row}}}" for row in rows])
    yield "]}}\n"


def _xml(names: list[str], batches: Batches) -> Iterator[str]:
    head = "".join(f'<variable name="{name}"/>\n' for name in names)
    yield f"{_XML_START}<head>\n{head}</head>\n<results>\n"
    for batch in batches:
        pairs = (zip(names, row, strict=True) for row in batch)
        rows = (
            "".join([f'<binding name="{n}">{_xml_term(t)}</binding>' for n, t in row if t])
            for row in pairs
        )
        yield "".join([f"<result>{row}</result>\n" for row in rows])
    yield "</results>\n</sparql>\n"


def _cells(column: Sequence[Term | None]) -> Iterable[str]:
    """Return the CSV cells for a column of terms, with a fast path for IRIs without commas."""
    texts = iri_texts(column)
    return map(_cell, column) if texts is None or "," in "".join(texts) else texts


def _cell(term: Term | None) -> str:
    if term is None:
        return ""
    return iri_text(term) if is_iri(term) and "," not in term else _quoted_cell(term)


@lru_cache(_REMEMBERED)
def _quoted_cell(term: Term) -> str:
    """Return a term's text as a CSV cell, in quotes if it needs them."""
    text = term if is_blank(term) else iri_text(term) if is_iri(term) else split_literal(term)[0]
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


@lru_cache(_REMEMBERED)
def _json_term(term: Term) -> str:
    if is_iri(term):  # an IRI holds nothing to escape
        return f'{{"type": "uri", "value": "{iri_text(term)}"}}'
    return json.dumps(_fields(term), ensure_ascii=False)


@lru_cache(_REMEMBERED)
def _xml_term(term: Term) -> str:
    fields = _fields(term)
    tag, value = fields.pop("type"), xml_text(fields.pop("value"))
    attributes = "".join(f' {key}="{escape(text)}"' for key, text in fields.items())
    return f"<{tag}{attributes}>{value}</{tag}>"


def _fields(term: Term) -> dict[str, str]:
    """Return a term's keys and values in the JSON format, which the XML format shares."""
    if is_iri(term):
        return {"type": "uri", "value": iri_text(term)}
    if is_blank(term):
        return {"type": "bnode", "value": blank_label(term)}
    value, datatype, language = split_literal(term)
    extra = {"datatype": datatype} if datatype else {"xml:lang": language} if language else {}
    return {"type": "literal", "value": value, **extra}
