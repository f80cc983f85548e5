"""Reads the logical source of an R2RML or RML triples map.

An address or a password in a mapping is never read: SQL always runs in the peer's database.
"""

from pathlib import Path

from rps.formats.rml.model import (
    FileRows,
    Formulation,
    LogicalSource,
    MappingError,
    SqlQuery,
    SqlTable,
)
from rps.formats.rml.nodes import Node
from sparql.terms import TYPE, is_literal, local_name

_CSVW = "http://www.w3.org/ns/csvw#"
_LOCATIONS = (
    f"<{_CSVW}url>",
    "<http://www.w3.org/ns/dcat#downloadURL>",
    "<http://rdfs.org/ns/void#dataDump>",
    "<https://w3id.org/okn/o/sd#name>",  # how Morph-KGC names a DataFrame
)
_DIALECT = {"delimiter": "separator", "encoding": "encoding", "commentPrefix": "comment"}
_FORMULATIONS = {
    **dict.fromkeys(("csv", "tsv", "xlsx", "xls", "ods", "parquet"), Formulation.TABLE),
    **dict.fromkeys(("excel", "dataframe"), Formulation.TABLE),
    **dict.fromkeys(("jsonpath", "json"), Formulation.JSON),
    **dict.fromkeys(("xpath", "xml"), Formulation.XML),
}
_NO_SPARQL = "a SPARQL query as a source is not supported; make the endpoint or RDF file a peer"


def logical_source(node: Node) -> LogicalSource:
    """Parse an R2RML logical table or RML logical source: a table, an SQL query or a file."""
    node.allow(
        "a logical source",
        *("tableName", "sqlQuery", "sqlVersion", "query"),
        *("source", "referenceFormulation", "iterator"),
    )
    if (version := node.text_of("sqlVersion")) and not _is_sql_version(version):
        raise MappingError(f"<{version}> is no known version of SQL; write rr:SQL2008")
    formulation, source = node.optional("referenceFormulation"), node.optional("source")
    language = local_name(formulation.term) if formulation else ""
    if "sparql" in language.lower() or (source and _is_endpoint(source)):
        raise MappingError(_NO_SPARQL)
    if language == "SQL2008Table":
        return SqlTable(node.one("iterator", "tableName").text)
    if language == "SQL2008Query":
        return SqlQuery(node.one("iterator", "query").text)
    if query := node.text_of("sqlQuery", "query"):
        return SqlQuery(query)
    if table := node.text_of("tableName"):
        return SqlTable(table)
    if not source:
        raise MappingError("its logical source names no table, query or file; add one")
    return _file_rows(source, formulation, node.text_of("iterator"))


def formulation_named(name: str) -> Formulation:
    """Return the RML reference formulation (the language of references) called `name`.

    For example, `JSONPath` or `csv`, in any case. Raise MappingError for an unsupported name.
    """
    if name.lower() not in _FORMULATIONS:
        raise MappingError(
            f"the reference formulation {name} is not supported; use CSV, JSONPath or XPath"
        )
    return _FORMULATIONS[name.lower()]


def table_setting(key: str, value: str) -> tuple[str, str]:
    r"""Translate a CSVW dialect property to this package's setting for reading a table.

    Return (setting name, value): `delimiter` becomes `separator`, for example. The two characters
    `\t` in the value become a tab.
    """
    return _DIALECT[key], value.replace("\\t", "\t")


def _file_rows(source: Node, formulation: Node | None, iterator: str | None) -> FileRows:
    source.allow("a source", "path", "root", "null", "encoding", "compression")
    location = source if is_literal(source.term) else source.optional("path", *_LOCATIONS)
    if not location:
        kinds = ", ".join(local_name(kind.term) for kind in source.all(TYPE)) or "unknown"
        raise MappingError(
            f"a source of the kind {kinds} with no path, table or query is not supported; save its"
            " data as a file, and name that"
        )
    is_current = bool(source.all("path"))
    nulls = tuple(null.text for null in source.all("null", f"<{_CSVW}null>"))
    namespaces = tuple(
        (own.one("namespacePrefix").text, own.one("namespaceURL").text)
        for own in (formulation.all("namespace") if formulation else ())
    )
    return FileRows(
        location.text,
        _root(source),
        _formulation(formulation),
        iterator,
        namespaces,
        nulls if is_current else ("", *nulls),
        is_current,
        tuple(_settings(source)),
    )


def _formulation(node: Node | None) -> Formulation | None:
    if node and (node.all("namespace") or any("XPath" in one.term for one in node.all(TYPE))):
        return Formulation.XML
    return formulation_named(local_name(node.term)) if node else None


def _root(source: Node) -> Path:
    root = source.optional("root")
    if root and is_literal(root.term):
        return source.file.parent / root.text
    is_working_folder = root and local_name(root.term) == "CurrentWorkingDirectory"
    return Path() if is_working_folder else source.file.parent


def _settings(source: Node) -> list[tuple[str, str]]:
    encoding = source.optional("encoding")
    settings = [("encoding", encoding.text.rpartition("/")[2])] if encoding else []
    for dialect in source.all(f"<{_CSVW}dialect>"):
        for key in dialect.graph.properties.get(dialect.term, {}):
            if key.startswith(_CSVW, 1) and local_name(key) in _DIALECT:
                settings.append(table_setting(local_name(key), dialect.one(key).text))
            elif key.startswith(_CSVW, 1) and not _is_default(key, dialect.one(key).text):
                raise MappingError(
                    f"csvw:{local_name(key)} is not supported; remove it, and state how the table"
                    " is written under the peer's 'sources'"
                )
    return settings


def _is_default(key: str, value: str) -> bool:
    defaults = {"header": "true", "headerRowCount": "1", "quoteChar": '"', "doubleQuote": "true"}
    return defaults.get(local_name(key)) == value


def _is_endpoint(source: Node) -> bool:
    return bool(source.all("<http://www.w3.org/ns/sparql-service-description#endpoint>"))


def _is_sql_version(iri: str) -> bool:
    known = ("SQL2008", "MySQL", "PostgreSQL", "MSSQLServer", "Oracle", "DB2", "HSQLDB", "SQLite")
    return local_name(f"<{iri}>") in known
