"""Reads RDF files.

A file's content decides its syntax. The extension only settles what the content leaves open, such
as N-Triples or Turtle.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, cast

import pyoxigraph as ox

from rps.errors import InputError
from rps.formats import owl_files
from rps.formats.json_ld import Contexts, checked_text, is_json_ld, with_contexts
from rps.formats.newer import ONLY_RDF_11, has_newer, is_newer
from rps.formats.parsed import distinct_triples
from rps.formats.text import as_utf8, check_encoding, read_text, scratch_file, suffix
from rps.formats.xml import check_xml
from sparql.terms import Term, Triple, is_iri, is_literal

if TYPE_CHECKING:
    import rdflib

Format = ox.RdfFormat
Quad: TypeAlias = tuple[Term, Term, Term, Term | None]  # None for the default graph

_COMMENTS = r"(?:\s|#[^\r\n]*)*+"
_XML_START = r"\s*<(?:\?xml|!--|!DOCTYPE|[\w.-]+(?::[\w.-]+)?\s+[\w:.-]+\s*=|rdf:RDF)"
_XML_PROLOG = r"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>\s*)*+"
_HTML = r"(?i)\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html)"
_OWL_SYNTAXES = {
    _XML_PROLOG + r"<(?:\w+:)?Ontology\s(?![^>]*:about)": owl_files.OWL_XML,
    _COMMENTS + r"(?:Prefix|Ontology)\s*\(": owl_files.FUNCTIONAL,
    _COMMENTS + r"(?:Prefix|Ontology|Class|ObjectProperty):\s": owl_files.MANCHESTER,
}
# An OBO file starts with a known header tag, or has only `tag: value` lines before a stanza.
_OBO = (
    r"(?:\s|!.*)*+(?:(?:(?:format|data)-version|ontology): "
    r"|(?:[\w-]++:[ \t].*+(?:\s|!.*)*+)*+\[(?:Term|Typedef|Instance)\]\s)"
)
_OBO_GRAPHS = r'(?s)\s*\{(?!.*"@context").*?"graphs"\s*:\s*\['
_NODE = r"(?:<[^>\s]*>|_:\S+)\s*"
_OBJECT = r'(?:<[^>\s]*>|_:\S++|"(?:[^"\\\n]|\\.)*+"(?:@\S++|\^\^<[^>]*>)?)'
_QUAD = rf"(?m)^{_NODE}{_NODE}{_OBJECT}\s*{_NODE}\.\s*$"


@dataclass(frozen=True)
class Document:
    """An RDF file that is ready to parse: unpacked, in UTF-8, and with its syntax detected."""

    path: Path  # as the user named it
    content: Path  # the file to parse: the same data in uncompressed UTF-8
    format: ox.RdfFormat
    base: str
    losses: tuple[str, ...] = ()  # messages on axioms lost in converting OWL or OBO to Turtle
    # Messages on the parts of the file that give no triple.
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_converted: bool = False  # whether `content` is N-Quads converted from JSON-LD
    prefixes: Mapping[str, str] = field(default_factory=dict)  # of the file, if it was converted
    triples: Sequence[Triple] | None = None  # set if conversion already gave the parsed triples

    @property
    def line_based(self) -> bool:
        """Return whether the user's file is N-Triples or N-Quads, with one statement on each line.

        A file that was only converted to one of these syntaxes does not count.
        """
        return self.format in (Format.N_TRIPLES, Format.N_QUADS) and not self.is_converted

    @contextmanager
    def parser(self) -> Iterator[ox.QuadParser]:
        """Yield a strict parser of the content. A syntax error in the block becomes InputError."""
        with self.errors_located():
            yield ox.parse(path=self.content, format=self.format, base_iri=self.base)

    @contextmanager
    def errors_located(self) -> Iterator[None]:
        """Turn a parser's error in the block into an InputError with the file and the line."""
        try:
            yield
        except (SyntaxError, MemoryError) as error:
            check_encoding(self.path)
            raise InputError(self._describe(error)) from None

    def refusal_of_newer(self) -> InputError:
        """Return the error for a document that uses RDF 1.2, with the line of the first use."""
        if self.is_converted or self.format == Format.JSON_LD:
            text = read_text(self.path)
            line = text.count("\n", 0, max(text.find('"@direction"'), 0)) + 1
        else:
            line = self._line_of_error(lambda quad: is_newer(quad.object))
        return InputError(f"{self.path}:{line}: {ONLY_RDF_11}")

    def _describe(self, error: Exception) -> str:
        cause = re.sub(r"^Parser error[^:]*: ", "", getattr(error, "msg", None) or str(error))
        way_out = (
            "; mend the line, or drop bad lines with --skip-invalid" if self.line_based else ""
        )
        line = getattr(error, "lineno", None) or self._line_of_error()
        return f"{self.path}:{line}: not valid {self.format.name}: {cause[:300]}{way_out}"

    def _line_of_error(self, is_wrong: Callable[[ox.Quad], bool] = lambda _: False) -> int:
        """Return the first line at which parsing fails, or gives a quad that `is_wrong`."""
        with self.content.open("rb") as file:
            lines = _LineByLine(file)
            with suppress(SyntaxError, MemoryError):
                quads = ox.parse(cast(IO[bytes], lines), self.format, base_iri=self.base)
                next(filter(is_wrong, quads), None)
            return max(lines.count, 1)


def write_draft(
    statements: Iterable[ox.Triple] | Iterable[ox.Quad],
    file: Path,
    format: ox.RdfFormat = Format.N_TRIPLES,
    prefixes: dict[str, str] | None = None,
) -> None:
    """Write triples or quads to a file, without waiting for the data to reach the disk.

    The file is opened here because Oxigraph, if given a path, would wait for the disk.
    """
    with file.open("wb", 1 << 20) as out:
        ox.serialize(statements, out, format, prefixes=prefixes)


def open_document(
    path: Path, scratch: Path, base: str | None = None, contexts: Contexts | None = None
) -> Document:
    """Detect the syntax of an RDF or OWL file, and return a `Document` that is ready to parse.

    If the text needs unpacking, recoding or converting, `scratch` and files beside it are written.
    """
    content = as_utf8(path, scratch)
    with content.open("rb") as stream:
        head = stream.read(65536).decode("utf-8", "replace")
    base = base or path.resolve().as_uri()
    if re.match(_HTML, head):
        raise InputError(
            f"{path}:1: this is an HTML page, not an RDF syntax; save it as Turtle or RDF/XML"
        )
    if ontology := _converted(content, path, head, base):
        ontology.write_turtle(scratch)
        losses, notes = tuple(ontology.losses), tuple(ontology.notes)
        triples = ontology.triples if ontology.is_checked else None
        return Document(path, scratch, Format.TURTLE, base, losses, notes=notes, triples=triples)
    format = _sniff(head, suffix(path))
    if format == Format.RDF_XML:
        return _plain_xml(Document(path, content, format, base), scratch)
    if format == Format.JSON_LD:
        return _json_ld(Document(path, content, format, base), scratch, contexts or Contexts())
    return Document(path, content, format, base)


def _converted(content: Path, path: Path, head: str, base: str) -> owl_files.Converted | None:
    """Convert a file in a non-RDF syntax of OWL or OBO; return None for any other file.

    `head` is the start of the file's text.
    """
    for syntax in (name for pattern, name in _OWL_SYNTAXES.items() if re.match(pattern, head)):
        if syntax == owl_files.OWL_XML:
            check_xml(content, str(path))
        return owl_files.convert(content, path, syntax, base)
    if re.match(_OBO, head):
        from rps.formats.obo import flat_file

        return flat_file.convert(content, path, base)
    if re.match(_OBO_GRAPHS, head):
        from rps.formats.obo import graphs_json

        return graphs_json.convert(content, path)
    return None


def _json_ld(document: Document, scratch: Path, contexts: Contexts) -> Document:
    """Convert a JSON-LD document to N-Quads, and return the converted document.

    Remote contexts are looked up in `contexts`. If the converter cannot handle the document, it is
    returned as JSON-LD, for Oxigraph's strict parser to read.
    """
    from rps.formats.json_ld_quads import write_quads

    path, base, text = document.path, document.base, checked_text(document.path)
    if inlined := with_contexts(path, text, base, contexts):
        scratch.write_text(inlined, encoding="utf-8")
        document = replace(document, content=scratch)
    quads = scratch.with_name(f"quads-{scratch.name}")
    with document.errors_located():
        found = write_quads(document.content, base, quads, path, text)
    document = replace(document, warnings=found.warnings, notes=found.notes)
    if not found.is_written:
        return document
    return replace(
        document, content=quads, format=Format.N_QUADS, is_converted=True, prefixes=found.prefixes
    )


def _plain_xml(document: Document, scratch: Path) -> Document:
    """Return an RDF/XML document rewritten, if necessary, so that Oxigraph reads it correctly.

    Oxigraph refuses `xml:lang=""`. A document that uses it to cancel a language is parsed with a
    dummy language tag in its place, and then returned as Turtle without that tag.
    """
    from rps.formats.rdf_xml import NO_LANGUAGE, is_plain, write_plain

    if is_plain(document.content):
        check_xml(document.content, str(document.path))
        return document
    draft = scratch.with_name(f"draft-{scratch.name}")
    resets_language = write_plain(document.content, str(document.path), draft)
    document = replace(document, content=draft.replace(scratch))
    if not resets_language:
        return document
    with document.parser() as parser, draft.open("w", encoding="utf-8", newline="") as out:
        first = list(islice(parser, 1))
        for name, namespace in parser.prefixes.items():
            out.write(f"PREFIX {name}: <{namespace}>\n" * bool(re.fullmatch(r"[A-Za-z]\w*", name)))
        for quad in chain(first, parser):
            out.write(f"{str(quad.triple).removesuffix('@' + NO_LANGUAGE)} .\n")
    return replace(document, content=draft, format=Format.TURTLE)


def read_quads(document: Document, *, keep_labels: bool = False) -> Iterator[Quad]:
    """Yield each statement of the document with its graph, which is None for the default graph.

    Unless `keep_labels` is set, blank nodes are numbered as they occur, so every run gives the same
    labels.
    """
    labels: dict[Any, Term] = {}

    def term(node: Any) -> Term:
        if isinstance(node, ox.BlankNode) and not keep_labels:
            return labels.setdefault(node, f"_:b{len(labels)}")
        if not isinstance(node, ox.NamedNode) and is_newer(node):
            raise document.refusal_of_newer()
        return str(node)

    with document.parser() as quads:
        for subject, predicate, object, graph in quads:
            yield (
                term(subject),
                str(predicate),
                term(object),
                None if isinstance(graph, ox.DefaultGraph) else term(graph),
            )


@contextmanager
def opened(
    path: Path, base: str | None = None, contexts: Contexts | None = None
) -> Iterator[Document]:
    """Yield the file as a `Document`, whose temporary files are removed when the block ends."""
    with scratch_file() as scratch:
        yield open_document(path, scratch, base, contexts)


def read_graph(document: Document) -> tuple[list[Triple], dict[str, str]]:
    """Return the distinct triples and the prefixes of a document that fits in memory."""
    with document.parser() as parser:
        next(parser, None)
        prefixes = {**document.prefixes, **parser.prefixes}
    if document.triples is not None:
        return list(document.triples), prefixes
    if document.format.supports_datasets:
        return list(dict.fromkeys(quad[:3] for quad in read_quads(document))), prefixes
    with document.parser() as parser:
        triples = distinct_triples(parser)
    if has_newer(triples):
        raise document.refusal_of_newer()
    return triples, prefixes


def graph_triples(graph: rdflib.Graph, source: str) -> Iterator[Triple]:
    """Return an iterator over the triples of an rdflib graph, without their graph names."""
    return (quad[:3] for quad in graph_quads(graph, source))


def graph_quads(graph: rdflib.Graph, source: str, keep_labels: bool = False) -> Iterator[Quad]:
    """Yield the quads of an rdflib graph or dataset. Raise InputError for invalid RDF.

    Blank nodes are numbered as they occur or, with `keep_labels`, labelled by `kept_label`.
    """
    import rdflib

    labels: dict[object, Term] = {}

    def term(node: object) -> Term:
        if isinstance(node, rdflib.BNode):
            label = kept_label(node) if keep_labels else f"b{len(labels)}"
            return labels.setdefault(node, f"_:{label}")
        return from_rdflib(node)

    def name(context: Any) -> Term | None:
        node = getattr(context, "identifier", context)
        return None if node is None or node == default else term(node)

    default = getattr(getattr(graph, "default_graph", None), "identifier", None)
    default = default or getattr(getattr(graph, "default_context", None), "identifier", None)
    everything = (None, None, None)
    find = graph.quads if isinstance(graph, rdflib.ConjunctiveGraph) else graph.triples
    for triple in find(everything):
        try:
            s, p, o = map(term, triple[:3])
            context = next(map(name, triple[3:]), None)
            if is_literal(s) or not is_iri(p):
                raise ValueError("a subject is an IRI or a blank node, and a predicate is an IRI")
        except ValueError as error:
            raise InputError(f"{source}: {triple[:3]} is not valid RDF: {error}") from None
        yield s, p, o, context


def from_rdflib(node: object) -> Term:
    """Return the term for an rdflib IRI or literal. Raise ValueError if the node is not valid."""
    import rdflib

    if isinstance(node, rdflib.Literal):
        datatype = ox.NamedNode(node.datatype) if node.datatype else None
        return str(ox.Literal(str(node), datatype=datatype, language=node.language))
    return str(ox.NamedNode(str(node)))


def kept_label(node: str) -> str:
    """Encode an rdflib blank node's label, which may be any text, as a valid N-Triples label."""
    return f"h{node.encode(errors='surrogatepass').hex()}"


def _sniff(head: str, extension: str) -> ox.RdfFormat:
    """Guess a file's RDF syntax from the start of its text and from its extension."""
    if re.match(_XML_START, head):
        return Format.RDF_XML
    # JSON that starts with a comment or a Markdown fence is invalid, and should fail as JSON.
    if is_json_ld(head) or (extension in (".json", ".jsonld") and re.match(r"\s*[/`]", head)):
        return Format.JSON_LD
    declares = re.match(_COMMENTS + r"(?i:@?(?:prefix|base)\s)", head)
    if not declares and (extension in (".nq", ".nquads") or re.search(_QUAD, head[:4096])):
        return Format.N_QUADS
    if not declares and extension in (".nt", ".ntriples"):
        return Format.N_TRIPLES
    has_graphs = extension == ".trig" or re.search(r"(?m)\{\s*$|^\s*GRAPH\s", head)
    return Format.TRIG if has_graphs else Format.TURTLE


class _LineByLine(io.RawIOBase):
    """A stream that gives a parser one line at a time, and counts lines to show where it stops."""

    def __init__(self, file: IO[bytes]) -> None:
        self.count = 0
        self._file = file
        self._at_start = True

    def read(self, size: int = -1) -> bytes:
        data = self._file.readline(size)
        self.count += self._at_start and bool(data)
        self._at_start = data.endswith(b"\n")
        return data
