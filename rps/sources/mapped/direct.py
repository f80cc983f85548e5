"""The W3C Direct Mapping of a database, as triples maps."""

import re
from collections.abc import Iterator
from urllib.parse import quote

from rps.formats.iris import BEYOND_ASCII
from rps.formats.rml.model import (
    IS_A,
    Constant,
    Escaping,
    Join,
    Reference,
    RowNumber,
    SqlTable,
    Statement,
    TermMap,
    TermType,
    TriplesMap,
)
from rps.formats.rml.terms import template
from rps.sources.databases.database import Database, TableName


def direct_mapping(database: Database, base: str, location: str) -> Iterator[TriplesMap]:
    """Yield a triples map for each table and view of the database's first default schema."""
    schemas = database.default_schemas()[:1]
    for table in (one for one in database.tables() if one.schema in schemas):
        subject, start = _row_node(database, table, base), base + _encoded(table.name)
        statements = [Statement(subject, IS_A, _iri(start))]
        for column in database.describe(database.quoted(*table)):
            value = TermMap(_column(column.name), TermType.LITERAL)
            statements.append(Statement(subject, _iri(f"{start}#{_encoded(column.name)}"), value))
        for key in database.foreign_keys(table):
            predicate = _iri(f"{start}#ref-{';'.join(map(_encoded, key.columns))}")
            pairs = zip(map(_column, key.columns), map(_column, key.referenced), strict=True)
            join, object = (
                Join(_source(key.table), tuple(pairs)),
                _row_node(database, key.table, base),
            )
            statements.append(Statement(subject, predicate, object, None, join))
        yield TriplesMap(location, f"for '{table.name}'", _source(table), tuple(statements))


def _row_node(database: Database, table: TableName, base: str) -> TermMap:
    """Return the IRI that a row's primary key gives, or a blank node if the table has none."""
    if not (key := database.primary_key(table)):
        return TermMap(RowNumber(str(table)), TermType.BLANK)
    parts: list[Constant | Reference] = [Constant(base + _encoded(table.name))]
    for i, name in enumerate(key):
        parts += [Constant(f"{';' if i else '/'}{_encoded(name)}="), _column(name)]
    return TermMap(template(parts, Escaping.IRI), TermType.IRI)


def _source(table: TableName) -> SqlTable:
    return SqlTable(".".join(map(_in_quotes, table)))


def _column(name: str) -> Reference:
    return Reference(_in_quotes(name))


def _in_quotes(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _iri(text: str) -> TermMap:
    return TermMap(Constant(text), TermType.IRI)


def _encoded(name: str) -> str:
    return re.sub(f"[^{BEYOND_ASCII}]+", lambda found: quote(found[0], safe=""), name)
