"""Reads the files of an ontology: the listed files, and local copies of their imports."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urljoin, urlsplit

from rps.formats import rdf
from rps.formats.json_ld import Contexts
from rps.formats.owl_syntax import owl
from rps.formats.xml import check_xml
from rps.logic.rules import Theory
from sparql.terms import TYPE, Triple, iri_text, is_blank, is_iri

if TYPE_CHECKING:
    import rdflib

CATALOG = "catalog-v001.xml"
_BASE = "{http://www.w3.org/XML/1998/namespace}base"


def read_ontologies(
    given: Sequence[Path | rdflib.Graph], theory: Theory, contexts: Contexts | None
) -> dict[str, list[Triple]]:
    """Return the triples of each ontology, and of each ontology that it imports, by file name.

    An import is looked up in the XML catalogs beside the files, and is never downloaded. Prefixes,
    and messages about what could not be read, are added to `theory`.
    """
    files: dict[str, list[Triple]] = {}
    supplied: set[str] = set()
    imports: list[tuple[str, str]] = []
    folders: dict[Path, None] = {}

    def read(source: Path | rdflib.Graph) -> None:
        number = len(files)
        name = str(source) if isinstance(source, Path) else f"ontology {number + 1}"
        if name in files:
            return
        if isinstance(source, Path):
            with rdf.opened(source, contexts=contexts) as document:
                triples, prefixes = rdf.read_graph(document)
            theory.prefixes = prefixes | theory.prefixes
            theory.notes += document.notes
            theory.unused += [f"{name}: {loss}" for loss in document.losses]
            theory.notes += [f"{name} is empty, and gives no axiom"] * (not triples)
            supplied.add(source.resolve().as_uri())
            folders[source.parent] = None
            theory.without_graphs |= set() if document.format.supports_datasets else {name}
        else:
            triples = list(rdf.graph_triples(source, name))
        files[name] = [_own(triple, number) for triple in triples] if number else triples
        supplied.update(map(_bare, _names(triples)))
        imports.extend((name, iri_text(o)) for _, p, o in triples if p == _IMPORTS and is_iri(o))

    for source in given:
        read(source)
    catalog = cache(_catalog)
    for name, wanted in imports:
        if _bare(wanted) in supplied:
            continue
        copies = (_copy(wanted, catalog(folder / CATALOG)) for folder in folders)
        copy = next(filter(None, copies), None)
        if copy is None or not copy.is_file():
            cause = f"is not at {copy}, where {CATALOG} has it" if copy else "is never fetched"
            theory.unused.append(
                f"{name}: the import <{wanted}> {cause}; list a copy under 'ontologies', or in"
                f" {CATALOG}"
            )
        elif copy.resolve().as_uri() not in supplied:
            theory.imported.append(copy)
            read(copy)
    return files


_IMPORTS, _VERSION, _ONTOLOGY = owl("imports"), owl("versionIRI"), owl("Ontology")


def _names(triples: Sequence[Triple]) -> list[str]:
    """Return the ontology IRIs and version IRIs that the triples declare."""
    named = [s for s, p, o in triples if p == TYPE and o == _ONTOLOGY]
    return [*map(iri_text, named), *(iri_text(o) for _, p, o in triples if p == _VERSION)]


def _own(triple: Triple, number: int) -> Triple:
    """Add the file's number to the labels of blank nodes, so that files share no blank nodes."""
    s, p, o = triple
    return f"{s}_{number}" if is_blank(s) else s, p, f"{o}_{number}" if is_blank(o) else o


def _bare(ontology: str) -> str:
    return ontology.rstrip("#/")


def _catalog(path: Path) -> list[tuple[str, str, bool]]:
    """Return the entries of an OASIS XML catalog as (name, location, whether name is a prefix).

    Exact names come first, and then prefixes from the longest to the shortest.
    """
    if not path.is_file():
        return []
    from xml.etree import ElementTree

    check_xml(path, str(path))
    entries = []
    stack = [(ElementTree.parse(path).getroot(), path.resolve().as_uri())]
    for element, outer in stack:
        base, kind = urljoin(outer, element.get(_BASE, "")), element.tag.rpartition("}")[2]
        stack += [(child, base) for child in element]
        keys = {"uri": ("name", "uri"), "rewriteURI": ("uriStartString", "rewritePrefix")}
        if kind in keys:
            name, place = (element.get(key, "") for key in keys[kind])
            entries.append((name, urljoin(base, place), kind != "uri"))
    return sorted(entries, key=lambda entry: (entry[2], -len(entry[0])))


def _copy(wanted: str, catalog: list[tuple[str, str, bool]]) -> Path | None:
    """Return the local file that the catalog gives for an ontology IRI, or None.

    An entry that points to the network is ignored.
    """
    for name, place, is_prefix in catalog:
        if wanted.startswith(name) if is_prefix else _bare(name) == _bare(wanted):
            url = urlsplit(place + wanted[len(name) :] * is_prefix)
            if url.scheme == "file" and url.netloc in ("", "localhost"):
                from urllib.request import url2pathname

                return Path(url2pathname(url.path))
    return None
