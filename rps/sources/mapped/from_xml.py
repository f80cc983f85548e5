"""Reads the records of an XML file, which is held in memory whole.

lxml evaluates XPath 1.0, and the slower elementpath whatever lxml refuses. A name with no prefix
matches the elements that are written without a prefix, whatever their default namespace.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from lxml import etree

from rps.engine.duck import DuckDB
from rps.formats.rml.model import FileRows, MappingError
from rps.formats.rml.xpaths import with_attribute_step, with_names_as_written
from rps.formats.text import as_utf8
from rps.formats.xml import check_xml
from rps.sources.databases.database import SqlType
from rps.sources.mapped.records import Reader, load_records
from rps.sources.mapped.rows import SourceRows, nearest

_SAMPLE = 100  # records whose names are compared with a reference that may be misspelt

_READS_ELSEWHERE = re.compile(r"(?<![\w-])(unparsed-text[\w-]*|json-doc|doc|collection)\s*\(")

_Finder = Callable[[Any], list[Any]]


class XmlFile:
    """An XML file, parsed once for all the RML triples maps that read it.

    XPath is faster on plain tags, so the root's default namespace is stripped from them. It stays
    if the file or the mapping declares a prefix for it. `kept` lists the namespaces that have a
    prefix in the mapping.
    """

    def __init__(self, path: Path, name: str, scratch: Path, kept: Sequence[str]) -> None:
        content = as_utf8(path, scratch)
        check_xml(content, name)
        parser = etree.XMLParser(no_network=True, huge_tree=True, remove_comments=True)
        try:
            with content.open("rb") as file:
                self._tree: Any = etree.parse(file, parser)
        except etree.XMLSyntaxError as error:
            raise MappingError(f"{name}: not well-formed XML: {error}") from None
        self._name, root = name, self._tree.getroot()
        prefixes = etree.iterwalk(self._tree, events=("start-ns",))
        declared: list[Any] = [pair for _, pair in prefixes]
        self._prefixes = {prefix: iri for prefix, iri in reversed(declared) if prefix}
        defaults = {iri for prefix, iri in declared if iri and not prefix} - {*kept}
        # Paths run faster on plain tags, so the root's namespace goes if no prefix can name it.
        if (default := root.nsmap.get(None)) in defaults - {iri for own, iri in declared if own}:
            defaults.remove(default)
            for element in root.iter(f"{{{default}}}*"):
                element.tag = etree.QName(element).localname
        self._has_default_namespace = bool(defaults)

    def rows(self, engine: DuckDB, source: FileRows, references: Sequence[str]) -> SourceRows:
        """Return a row for each element that the source's iterator selects."""
        prefixes = self._prefixes | dict(source.namespaces)
        iterator = (source.iterator or "").strip() or "/*"
        matches = self._finder(iterator, prefixes)(self._tree)
        if not matches and re.match(r"(\./)?[\w:-]+(/|\[|$)", iterator):
            # lxml starts a relative path at the root element, and XPath at the document.
            matches = self._finder(f"/{iterator}", prefixes)(self._tree)
        if not all(map(etree.iselement, matches)):
            raise MappingError(f"the iterator {source.iterator} must select elements; change it")

        def reader_for(reference: str) -> Reader:
            find = self._finder(reference, prefixes)
            return lambda match: [one for one in map(_text, find(match)) if one not in source.nulls]

        rows = load_records(engine, matches, references, reader_for, SqlType.STRING)
        names = {name for match in matches[:_SAMPLE] for name in _names(match)}
        absent = (name for name in rows.unmatched if name not in names)
        return replace(rows, unmatched={name: nearest(name, names, 0.8) for name in absent})

    def _finder(self, path: str, prefixes: Mapping[str, str]) -> _Finder:
        if called := _READS_ELSEWHERE.search(re.sub(r"'[^']*'|\"[^\"]*\"", "", path)):
            raise MappingError(
                f"XPath's {called[1]}() would read a file or URL that the peer does not name, and"
                " is refused; compute the value from the document itself"
            )
        try:
            compiled = etree.XPath(
                self._standard(path), namespaces=dict(prefixes), smart_strings=False
            )
        except etree.XPathError:
            return self._newer_finder(path, prefixes)
        newer: list[_Finder] = []  # lxml meets an unknown function only when it evaluates it

        def find(context: Any) -> list[Any]:
            if not newer:
                try:
                    found = compiled(context)
                    return found if isinstance(found, list) else [found]
                except etree.XPathError:
                    newer.append(self._newer_finder(path, prefixes))
            return newer[0](context)

        return find

    def _newer_finder(self, path: str, prefixes: Mapping[str, str]) -> _Finder:
        """Return a function that evaluates `path` as XPath 3.1 on a node.

        It reads no other file, URL or environment variable.
        """
        import elementpath
        from elementpath.xpath31 import XPath31Parser

        try:
            parser = XPath31Parser(
                prefixes, allow_environment=False, allow_external_resources=False
            )
            parsed = parser.parse(self._standard(path))
        except elementpath.ElementPathError as error:
            raise MappingError(f"'{path}' is not valid XPath: {error}") from None

        def find(context: Any) -> list[Any]:
            item = None if context is self._tree else context
            try:
                found = list(parsed.select(elementpath.XPathContext(self._nodes, item=item)))
            except elementpath.ElementPathError as error:
                line = getattr(context, "sourceline", 1)
                raise MappingError(f"{self._name}:{line}, '{path}' fails: {error}") from None
            return [
                one.value if isinstance(one, elementpath.ElementNode) else parsed.string_value(one)
                for one in found
            ]

        return find

    def _standard(self, path: str) -> str:
        """Turn a mapping's path into standard XPath: `item@id` becomes `item/@id`.

        Names without a prefix are also made to match in any default namespace.
        """
        path = with_attribute_step(path)
        return with_names_as_written(path) if self._has_default_namespace else path

    @cached_property
    def _nodes(self) -> Any:
        import elementpath

        return elementpath.get_node_tree(self._tree)


def _text(match: Any) -> str:
    """Return the string value of what XPath has selected."""
    if isinstance(match, str):
        return match
    if isinstance(match, bool):
        return "true" if match else "false"
    if isinstance(match, float):
        return "NaN" if match != match else repr(match).removesuffix(".0")
    if isinstance(match, tuple):  # a namespace's prefix and IRI
        return str(match[1])
    return "".join(match.itertext()) if len(match) else match.text or ""


def _names(element: Any) -> list[str]:
    children = [
        child.tag.rpartition("}")[2]
        for child in element
        if isinstance(child.tag, str) and not child.prefix
    ]
    return [*children, *(f"@{name}" for name in element.attrib)]
