"""Converts a peer's files and graphs into forms that the SQL engine can load in bulk."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyoxigraph as ox

from rps.engine.engine import Engine
from rps.engine.inputs import ONTOLOGIES, Content, Input
from rps.formats import rdf
from rps.formats.anonymous import number_anonymous
from rps.formats.tables import predicate_of, read_csv, width_of
from rps.formats.text import as_utf8, scratch_file, suffix
from rps.logic.rules import Atom, Relation
from sparql.terms import Term, Triple

_LARGE_TABLE, _LARGE_TURTLE = 100_000, 1_000_000  # bytes
_MOST_MESSAGES = 8


@dataclass
class Staged:
    """The files and facts that are ready for the SQL engine to load, grouped by format.

    Each is recorded with the index of its origin in the list of inputs that was passed to `stage`.
    """

    # Files that claim to be N-Triples or N-Quads.
    unchecked: dict[Path, int] = field(default_factory=dict)
    quads: set[int] = field(default_factory=set)  # the inputs of `unchecked` that are N-Quads
    canonical: dict[Path, int] = field(default_factory=dict)  # N-Triples as Oxigraph writes them
    # CSV files that seem plain.
    tables: dict[int, tuple[Relation, Path]] = field(default_factory=dict)
    widths: dict[Path, int] = field(default_factory=dict)  # of every CSV file
    facts: dict[int, Iterable[Atom]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def stage(inputs: Sequence[Input], engine: Engine, *, fast: bool, skip_invalid: bool) -> Staged:
    """Convert each input into a form that the engine can load in bulk.

    With `fast`, N-Triples, N-Quads and large CSV files are not parsed here: the engine checks them.
    """
    staged, warnings, notes = Staged(), list[str](), list[str]()
    for number, given in enumerate(inputs):
        content, spool = given.content, engine.scratch()
        if given.kind is not Content.FACTS:
            continue
        if isinstance(content, list):
            staged.facts[number] = content
        elif given.triples is not None:
            staged.canonical[_write(given.triples, given, spool)] = number
        elif not isinstance(content, Path):
            staged.canonical[_write(_dataset(given), given, spool)] = number
        elif suffix(content) == ".csv":
            staged.widths[content] = width = width_of(content)
            if (
                fast
                and width > 1
                and (text := as_utf8(content, engine.scratch())).stat().st_size > _LARGE_TABLE
            ):
                staged.tables[number] = (predicate_of(content), width), engine.readable(text)
            else:
                staged.facts[number] = read_csv(content)
        else:
            document = rdf.open_document(content, engine.scratch(), given.base, given.contexts)
            losses = [f"{content}: {loss}" for loss in document.losses if given.peer != ONTOLOGIES]
            warnings += [*document.warnings, *losses]
            notes += document.notes
            if fast and document.line_based and not given.skolem:
                staged.unchecked[engine.readable(document.content, staged.unchecked)] = number
                staged.quads.update([number] * (document.format == rdf.Format.N_QUADS))
                continue
            if skip_invalid and document.line_based:
                document = _valid_lines(document, engine.scratch(), staged.warnings)
            staged.canonical |= dict.fromkeys(
                _canonical(document, given, spool, engine.threads), number
            )
    staged.warnings += _first(warnings)
    staged.notes += _first(notes)
    return staged


def _first(messages: list[str]) -> list[str]:
    """Return the first few distinct messages, followed by "and N more ..." if there are others."""
    messages = list(dict.fromkeys(messages))
    if (others := len(messages) - _MOST_MESSAGES) < 2:
        return messages
    return [*messages[:_MOST_MESSAGES], f"and {others:,} more such messages about files"]


def named_graphs(inputs: Sequence[Input]) -> Iterator[tuple[Term, ...]]:
    """Yield (subject, predicate, object, graph, index in `inputs`) for each named graph's triples.

    Blank nodes get the same labels as when the triples themselves are loaded.
    """
    for number, given in enumerate(inputs):
        for *triple, graph in _dataset(given) if given.kind is Content.FACTS else ():
            if graph:
                yield *(given.own_term(t or "", number) for t in (*triple, graph)), str(number)


def _dataset(given: Input) -> Iterator[rdf.Quad]:
    content = given.content
    if given.triples is not None:
        return
    if given.graph is not None:
        yield from rdf.graph_quads(given.graph, str(given), keep_labels=not given.skolem)
    elif isinstance(content, Path) and suffix(content) != ".csv":
        with rdf.opened(content, given.base, given.contexts) as document:
            if document.line_based and document.format == rdf.Format.N_QUADS:
                # A bad line was reported when it was loaded.
                with scratch_file() as valid:
                    yield from _quads(_valid_lines(document, valid, []), given)
            elif document.format.supports_datasets:
                yield from _quads(document, given)


def _quads(document: rdf.Document, given: Input) -> Iterator[rdf.Quad]:
    """Parse a document, and return its quads.

    N-Triples and N-Quads keep their blank node labels, as when the SQL engine reads them, unless
    the blank nodes are to become IRIs (`given.skolem`).
    """
    return rdf.read_quads(document, keep_labels=document.line_based and not given.skolem)


def _canonical(
    document: rdf.Document, given: Input, spool: Path, threads: int | None
) -> list[Path]:
    """Convert an RDF document to one or more N-Triples files, and return their paths.

    The output goes to the temporary path `spool`, or to files next to it.
    """
    if given.skolem or document.format.supports_datasets:
        return [_write(_quads(document, given), given, spool)]
    files = _parsed_in_bulk(document, spool, threads)
    if not document.line_based:
        number_anonymous(files, document.content)
    return files


def _parsed_in_bulk(document: rdf.Document, spool: Path, threads: int | None) -> list[Path]:
    """Have Oxigraph convert a document to files of N-Triples; a large Turtle file in parallel."""
    if document.format == rdf.Format.TURTLE and document.content.stat().st_size > _LARGE_TURTLE:
        from rps.formats.turtle import in_pieces

        if pieces := in_pieces(document, spool, threads):
            return pieces
    with document.parser() as parser:
        rdf.write_draft(parser, spool)
    return [spool]


def _write(quads: Iterable[rdf.Quad | Triple], given: Input, spool: Path) -> Path:
    triples = (quad[:3] for quad in quads)
    if given.skolem:
        triples = ((given.own_term(s, 0), p, given.own_term(o, 0)) for s, p, o in triples)
    with spool.open("w", encoding="utf-8", newline="") as out:
        out.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)
    return spool


def _valid_lines(document: rdf.Document, spool: Path, warnings: list[str]) -> rdf.Document:
    """Copy a document to the file `spool` without its invalid lines, and return the copy.

    A message that lists the dropped lines is appended to `warnings`.
    """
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
