"""Writes the universal model."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rps.chase import decoding
from rps.chase.sources import Content
from rps.formats.output import convert, replacing
from rps.formats.text import suffix
from rps.integration.caveats import add_caveats
from rps.integration.data import Data
from rps.integration.held_back import held_back, held_back_notes
from rps.integration.reasoning import Run, finish, insist, reason, start
from rps.logic.rules import blame
from sparql.terms import is_blank

if TYPE_CHECKING:
    import rdflib


@dataclass(frozen=True)
class Summary:
    read: int  # distinct stored facts
    derived: int  # the statements written beyond those
    written: int
    # Left out: derived triples with a literal subject, or with a predicate that is no IRI.
    not_rdf: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        return not self.warnings

    def __str__(self) -> str:
        left_out = (
            f"; {self.not_rdf:,} left out as not valid RDF (a literal subject or predicate)"
            * bool(self.not_rdf)
        )
        return (
            f"{self.read:,} triples read, {self.derived:,} derived, {self.written:,}"
            f" written{left_out}"
        )


def materialize(
    data: Data, target: Path | rdflib.Graph, *, canonical: bool, parts: bool
) -> Summary:
    has_tables = any(source.kind is Content.TABLE for source in data.sources)
    as_lines = isinstance(target, Path) and suffix(target) != ".dlgp" and not parts
    if has_tables and as_lines and (summary := _converted(data, Path(str(target)))):
        return summary
    return _chased(start(data), target, canonical, parts)


def _converted(data: Data, target: Path) -> Summary | None:
    from rps.integration.converting import convert_tables, is_conversion

    if not is_conversion(data):
        return None
    with replacing(target) as draft:
        done = convert_tables(data, draft)
        insist(done.warnings, data.options.strict)
        convert(draft, target, data.theory.prefixes)
    return Summary(done.triples, 0, done.triples, 0, tuple(done.warnings), tuple(done.notes))


def _chased(run: Run, target: Path | rdflib.Graph, canonical: bool, parts: bool) -> Summary:
    add_caveats(run, None)
    model = reason(run, None)
    run.notes += held_back_notes(held_back(model, run.respelled(run.data.theory.rules)))
    finish(run)
    if run.endless:
        run.warnings.append(
            f"the chase did not end, and was stopped {run.stop}, so the triples"
            " about elements that axioms and rules invent are left out; `rps query` still takes"
            f" them into account. The cycle runs through:{blame([run.endless])}"
        )
    as_facts = isinstance(target, Path) and suffix(target) == ".dlgp"
    if not as_facts and (others := decoding.other_facts(model)):
        run.warnings.append(
            f"facts that are no triples are left out: {others:,}; write a .dlgp file to keep them"
        )
    insist(run.warnings, run.data.options.strict)
    run.data.progress("writing")

    def write(draft: Path) -> decoding.Written:
        if as_facts:
            return decoding.write_facts(
                model, draft, canonical=canonical, rule_nulls=not run.endless
            )
        return decoding.write_triples(
            model, draft, canonical=canonical, rule_nulls=not run.endless, parts=parts
        )

    if isinstance(target, Path):
        with replacing(target) as draft:
            written = write(draft)
            if not parts:
                convert(draft, target, run.data.theory.prefixes)
    else:
        written = write(lines := run.store.engine.scratch())
        _fill(target, lines)
    read = decoding.stored_count(model)
    return Summary(
        read,
        max(written.statements - read, 0),
        written.statements,
        written.not_rdf,
        tuple(run.warnings),
        tuple(dict.fromkeys(run.notes)),
    )


def _fill(graph: rdflib.Graph, lines: Path) -> None:
    import rdflib

    from rps.result import to_rdflib

    blanks: dict[str, rdflib.BNode] = {}  # fresh, so that they meet none that the graph has
    with lines.open(encoding="utf-8", newline="\n") as file:
        for line in file:
            s, p, o = (
                blanks.setdefault(t, rdflib.BNode()) if is_blank(t) else to_rdflib(t)
                for t in line[:-3].split(" ", 2)
            )
            graph.add((s, p, o))
