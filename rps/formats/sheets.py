"""Defines which files are tables, and the properties under which queries see their columns."""

import re
from collections.abc import Iterator
from urllib.parse import quote, unquote

from sparql.algebra import BGP, Filter, LeftJoin, Minus, Pattern, Query, Union
from sparql.terms import Term, iri_text
from sparql.trees import operands, walk

COLUMN = "urn:rps:column:"
# A transform can read a row's number and table through these properties. They are never stored.
ROW = "urn:rps:row:"
ROW_PROPERTIES = ROW_NUMBER, ROW_TABLE = f"<{ROW}number>", f"<{ROW}table>"

SPREADSHEET_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
# These are tables even under `files`, where a `.csv` file is a relation with no header.
TABLE_SUFFIXES = (".tsv", ".parquet", *SPREADSHEET_SUFFIXES)
# The first bytes of a Parquet file, of .xlsx and .ods, and of .xls.
PARQUET, ZIP, COMPOUND_FILE = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_NOT_IN_IRI = re.compile("[^A-Za-z0-9._~\u00a1-\ud7ff-]|\\s")


def column_iri(name: str) -> Term:
    """Return the property for the column of this name.

    >>> column_iri("größe in m")
    '<urn:rps:column:größe%20in%20m>'
    """
    return f"<{COLUMN}{_NOT_IN_IRI.sub(lambda mark: quote(mark[0], safe=''), name)}>"


def is_column(term: Term) -> bool:
    """Return whether a term is the property for a table column, like `<urn:rps:column:age>`."""
    return term.startswith(COLUMN, 1) and term[0] == "<"


def is_of_rows(term: Term) -> bool:
    """Return whether a term is one of the properties that expose a table's rows as RDF.

    These are `urn:rps:column:...` for the cells, and `urn:rps:row:...` for a row's number and
    table.
    """
    return term.startswith((f"<{COLUMN}", f"<{ROW}"))


def column_name(term: Term) -> str:
    """Return the column name in a column's property IRI: "age" for `<urn:rps:column:age>`."""
    return unquote(iri_text(term).removeprefix(COLUMN))


def columns_named(query: Query) -> list[tuple[Term, bool]]:
    """Return the properties for table columns that a query uses, each with whether it is required.

    The properties for a row's number and table are included. A property is optional if it occurs
    only under OPTIONAL, UNION, MINUS or EXISTS, and is otherwise required.
    """

    def required(node: Pattern) -> Iterator[Pattern]:
        yield node
        parts = (
            operands(node)[:1] if isinstance(node, LeftJoin | Minus | Filter) else operands(node)
        )
        for part in () if isinstance(node, Union) else parts:
            yield from required(part)

    def columns(nodes: Iterator[Pattern]) -> list[Term]:
        triples = (triple for node in nodes if isinstance(node, BGP) for triple in node.triples)
        return list(dict.fromkeys(verb for _, verb, _ in triples if is_of_rows(verb)))

    needed = columns(required(query.pattern))
    return [(name, name in needed) for name in columns(walk(query.pattern))]
