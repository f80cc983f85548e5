"""Brings each file or graph of a peer into a form that an engine reads in bulk."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import pyoxigraph as ox

from rps.engine.engine import Engine
from rps.formats import rdf
from rps.formats.json_ld import Contexts
from rps.formats.tables import predicate_of, read_csv, width_of
from rps.formats.text import as_utf8, suffix
from rps.logic.rules import Atom, Relation
from sparql.terms import Term, blank_label, is_blank

if TYPE_CHECKING:
    import rdflib

_LARGE_TABLE, _LARGE_TURTLE = 100_000, 1_000_000  # bytes


class Content(Enum):
    FACTS = auto()  # RDF, or a relation with no header
    TABLE = auto()
    TRANSFORMED = auto()  # what transforms give
    ENTAILED = auto()  # the hierarchy of --classify


@dataclass(frozen=True)
class Input:
    """One scope of blank node labels."""

    peer: str
    content: Path | rdflib.Graph | list[Atom]
    skolem: str | None = None  # the start of the IRIs that its blank nodes get
    base: str | None = None
    kind: Content = Content.FACTS
    contexts: Contexts | None = None

    def __str__(self) -> str:
        return str(self.content) if isinstance(self.content, Path) else f"peer '{self.peer}'"


@dataclass
class Staged:
    """Each source goes by its number."""

    # Files that claim to be N-Triples or N-Quads.
    unchecked: dict[Path, int] = field(default_factory=dict)
    quads: set[int] = field(default_factory=set)  # the latter
    canonical: dict[Path, int] = field(default_factory=dict)  # N-Triples as Oxigraph writes them
    # CSV files that seem plain.
    tables: dict[int, tuple[Relation, Path]] = field(default_factory=dict)
    widths: dict[Path, int] = field(default_factory=dict)  # of every CSV file
    facts: dict[int, Iterable[Atom]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def skolem_prefix(peer: str, number: int) -> str:
    return f"urn:rps:skolem:{quote(peer, safe='')}:{number}:"


def stage(sources: list[Input], engine: Engine, *, fast: bool, skip_invalid: bool) -> Staged:
    """With `fast`, line-based files and large tables are left for the engine to check."""
    staged = Staged()
    for number, source in enumerate(sources):
        content, spool = source.content, engine.scratch()
        if source.kind is not Content.FACTS:
            continue
        if isinstance(content, list):
            staged.facts[number] = content
        elif not isinstance(content, Path):
            staged.canonical[_write(_dataset(source), source, spool)] = number
        elif suffix(content) == ".csv":
            staged.widths[content] = width = width_of(content)
            if (
                fast
                and width > 1
                and (text := as_utf8(content, engine.scratch())).stat().st_size > _LARGE_TABLE
            ):
                spool.symlink_to(text.resolve())
                staged.tables[number] = (predicate_of(content), width), spool
            else:
                staged.facts[number] = read_csv(content)
        else:
            document = rdf.open_document(content, engine.scratch(), source.base, source.contexts)
            if fast and document.line_based and not source.skolem:
                # So that the engine takes no part of the name for a glob.
                spool.symlink_to(document.content.resolve())
                staged.unchecked[spool] = number
                staged.quads.update([number] * (document.format == rdf.Format.N_QUADS))
                continue
            if skip_invalid and document.line_based:
                document = _valid_lines(document, engine.scratch(), staged.warnings)
            staged.canonical |= dict.fromkeys(
                _canonical(document, source, spool, engine.threads), number
            )
    return staged


def named_graphs(sources: list[Input]) -> Iterator[tuple[Term, ...]]:
    """The quads of the named graphs, each with its source's number last.

    They have the blank nodes that their triples have.
    """
    for number, source in enumerate(sources):
        for *triple, graph in _dataset(source) if source.kind is Content.FACTS else ():
            if graph:
                yield *(own_term(t or "", source, number) for t in (*triple, graph)), str(number)


def _dataset(source: Input) -> Iterator[rdf.Quad]:
    content = source.content
    if not isinstance(content, Path | list):
        yield from rdf.graph_quads(content, str(source), keep_labels=not source.skolem)
    elif isinstance(content, Path) and suffix(content) != ".csv":
        with rdf.opened(content, source.base, source.contexts) as document:
            if document.format == rdf.Format.N_QUADS:  # a bad line was reported when it was loaded
                with tempfile.TemporaryDirectory(prefix="rps-") as folder:
                    yield from _quads(_valid_lines(document, Path(folder, "valid"), []), source)
            elif document.format.supports_datasets:
                yield from _quads(document, source)


def _quads(document: rdf.Document, source: Input) -> Iterator[rdf.Quad]:
    """An engine keeps the labels of a line-based file, so every other way to read it does too."""
    return rdf.read_quads(document, keep_labels=document.line_based and not source.skolem)


def own_term(term: Term, source: Input, number: int) -> Term:
    if not is_blank(term):
        return term
    label = blank_label(term)
    return f"<{source.skolem}{label}>" if source.skolem else f"_:f{number}_{label}"


def _canonical(
    document: rdf.Document, source: Input, spool: Path, threads: int | None
) -> list[Path]:
    if source.skolem or document.format.supports_datasets:
        return [_write(_quads(document, source), source, spool)]
    if document.format == rdf.Format.TURTLE and document.content.stat().st_size > _LARGE_TURTLE:
        from rps.formats.turtle import in_pieces

        if pieces := in_pieces(document, spool, threads):
            return pieces
    with document.parser() as parser:
        rdf.write_draft(parser, spool)
    return [spool]


def _write(quads: Iterable[rdf.Quad], source: Input, spool: Path) -> Path:
    triples = (quad[:3] for quad in quads)
    if source.skolem:
        triples = ((own_term(s, source, 0), p, own_term(o, source, 0)) for s, p, o in triples)
    with spool.open("w", encoding="utf-8", newline="") as out:
        out.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)
    return spool


def _valid_lines(document: rdf.Document, spool: Path, warnings: list[str]) -> rdf.Document:
    """A copy without the lines that the strict parser rejects."""
    dropped = []
    with document.content.open("rb") as file, spool.open("wb") as out:
        number = 0
        while batch := file.readlines(1 << 16):
            whole = _problem(b"".join(batch), document.format) is None
            for line in batch:
                number += 1
                if not whole and (problem := _problem(line, document.format)):
                    dropped.append(f"\n  {document.path}:{number}: {problem}")
                else:
                    out.write(line)
    if dropped:
        warnings.append(
            f"{document.path}: invalid lines dropped: {len(dropped):,}" + "".join(dropped)
        )
    return rdf.Document(document.path, spool, document.format, document.base)


def _problem(text: bytes, format: ox.RdfFormat) -> str | None:
    try:
        text.decode()
        for _ in ox.parse(text, format):
            pass
    except UnicodeDecodeError:
        return "not valid UTF-8"
    except SyntaxError as error:
        return re.sub(r"^Parser error[^:]*: ", "", error.msg)[:200]
    return None
