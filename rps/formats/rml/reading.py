"""Reads one source's R2RML, RML, YARRRML and .obda files into a single `Mapping`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rps.errors import InputError
from rps.formats import rdf
from rps.formats.json_ld import Contexts
from rps.formats.rml.languages import Language, language_of
from rps.formats.rml.model import FileRows, Mapping, TriplesMap
from rps.formats.rml.nodes import MappingGraph
from rps.formats.rml.r2rml import SOURCE_KEYS, read_r2rml
from rps.formats.text import read_text, suffix
from sparql.terms import Triple, is_blank, local_name


def read_mapping(
    files: Sequence[Path], base: str | None = None, contexts: Contexts | None = None
) -> Mapping:
    """Read the triples maps in R2RML, RML, YARRRML or .obda files into one `Mapping`.

    `base` is the base IRI for the relative IRIs that the maps build from the data.
    """
    texts = {file: read_text(file) for file in files}
    languages = {file: _language(file, text) for file, text in texts.items()}

    def written_in(language: Language) -> list[Path]:
        return [file for file in texts if languages[file] is language]

    bases = {file: base or _declared_base(texts[file]) for file in written_in(Language.RDF)}
    parts = [read_r2rml(graph, bases) for graph in _graphs(list(bases), contexts)]
    if yaml_files := written_in(Language.YARRRML):
        from rps.formats.rml.yarrrml import read_yarrrml

        parts.append(read_yarrrml(yaml_files, base))
    for file in written_in(Language.OBDA):
        from rps.formats.rml.obda import read_obda

        parts.append(read_obda(file, base))
    if not any(part.triples_maps for part in parts):
        raise InputError(
            f"{files[0]}: it holds no triples map; 'rml' takes R2RML, RML, YARRRML or .obda"
        )
    triples_maps = tuple(one for part in parts for one in part.triples_maps)
    return Mapping(
        triples_maps,
        (*(note for part in parts for note in part.notes), *_product_notes(triples_maps)),
        tuple(warning for part in parts for warning in part.warnings),
    )


def _product_notes(triples_maps: Sequence[TriplesMap]) -> list[str]:
    """Return a note about the first join that has no condition, and so pairs all rows, if any.

    Raise InputError if such a join is between two SQL sources.
    """
    joins = ((one, own.join) for one in triples_maps for own in one.statements if own.join)
    products = [(one, join.source) for one, join in joins if not join.conditions]
    for one, parent in products:
        if not isinstance(one.source, FileRows) and not isinstance(parent, FileRows):
            raise InputError(f"{one}: its parent reads {parent}; add a join condition")
    return [
        f"{one}: with no join condition, each of its rows is paired with every row of {parent}"
        for one, parent in products[:1]
    ]


def _language(file: Path, text: str) -> Language:
    if suffix(file) in (".yml", ".yaml", ".yarrrml"):
        return Language.YARRRML
    return language_of(text) or Language.RDF


def _declared_base(text: str) -> str | None:
    """Return the `@base` of a Turtle file, which RML engines use for the data's IRIs too."""
    found = re.search(r"(?mi)^\s*@?base\s*<([a-z][^<>\s]*:[^<>\s]*)>", text)
    return found[1] if found else None


def _graphs(files: list[Path], contexts: Contexts | None) -> Iterator[MappingGraph]:
    """Yield the files as one graph, so that a triples map may be spread over several.

    Generated files often use the same names for different triples maps. If any name is defined in
    two files, yield a separate graph for each file.
    """
    documents = [(file, _triples(file, contexts)) for file in files]
    defined = Counter(name for _, triples in documents for name in _names_with_source(triples))
    if any(count > 1 for count in defined.values()):
        yield from (MappingGraph([document]) for document in documents)
    else:
        yield MappingGraph(documents)


def _triples(file: Path, contexts: Contexts | None) -> list[Triple]:
    with rdf.opened(file, contexts=contexts) as document:
        return rdf.read_graph(document)[0]


def _names_with_source(triples: list[Triple]) -> set[str]:
    return {s for s, p, _ in triples if local_name(p) in SOURCE_KEYS and not is_blank(s)}
