"""Writes the universal model."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from rps.chase import decoding, origins
from rps.chase.model import Model
from rps.engine.duck import copy_rows
from rps.errors import InputError
from rps.formats.output import WITH_GRAPHS, convert, replacing
from rps.formats.text import suffix
from rps.integration.caveats import add_caveats
from rps.integration.data import FACTS, ONTOLOGIES, TRANSFORMS, Data
from rps.integration.graphs import universal_model
from rps.integration.held_back import held_back, held_back_notes
from rps.integration.reasoning import Run, finish, insist, reason, start
from rps.logic.rules import blame
from rps.sources.staging import Content
from sparql.terms import Term

if TYPE_CHECKING:
    import rdflib

_DERIVED = "<urn:rps:derived>"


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


@dataclass(frozen=True)
class Form:
    """Of the output."""

    canonical: bool = False
    parts: bool = False
    derived_only: bool = False
    graph_per_peer: bool = False


def materialize(data: Data, target: Path | rdflib.Graph, form: Form) -> Summary:
    kind = suffix(target) if isinstance(target, Path) and not form.parts else ".nt"
    if form.graph_per_peer and kind not in WITH_GRAPHS:
        raise InputError(f"--graph-per-peer needs an output with graphs: {', '.join(WITH_GRAPHS)}")
    if form.derived_only and kind == ".dlgp":
        raise InputError("--derived-only is for triples; name an output that is not .dlgp")
    has_tables = any(source.kind is Content.TABLE for source in data.sources)
    is_plain = kind not in (".dlgp", ".parquet") and form == Form(form.canonical)
    is_plain &= not data.options.store
    if has_tables and is_plain and isinstance(target, Path) and (done := _converted(data, target)):
        return done
    return _chased(start(data), target, kind, form)


def _converted(data: Data, target: Path) -> Summary | None:
    from rps.pipeline.converting import convert_tables, is_conversion

    if not is_conversion(data):
        return None
    with replacing(target) as draft:
        done = convert_tables(data, draft)
        insist(done.warnings, data.options.strict)
        convert(draft, target, data.prefixes.shown)
    return Summary(done.triples, 0, done.triples, 0, tuple(done.warnings), tuple(done.notes))


def _chased(run: Run, target: Path | rdflib.Graph, kind: str, form: Form) -> Summary:
    model = _universal(run)
    add_caveats(run, None, model)
    if not model.is_current:
        model = _universal(run)
    finish(run)
    if run.endless:
        run.warnings.append(
            f"the chase did not end, and was stopped {run.stop}, so the triples"
            " about elements that axioms and rules invent are left out; `rps query` still takes"
            f" them into account. The cycle runs through:{blame([run.endless])}"
        )
    if kind != ".dlgp" and (others := decoding.other_facts(model)):
        run.warnings.append(
            f"facts that are no triples are left out: {others:,}; write a .dlgp file to keep them"
        )
    insist(run.warnings, run.data.options.strict)
    run.data.progress("writing")
    read = decoding.stored_count(model)
    model.engine.release()
    if isinstance(target, Path):
        with replacing(target) as draft:
            written, distinct = _write(run, model, draft, kind, form)
            if not form.parts:
                convert(draft, target, run.data.prefixes.shown)
    else:
        written, distinct = _write(run, model, lines := model.engine.scratch(), kind, form)
        _fill(run.data, target, lines)
    return Summary(
        read,
        written if form.derived_only else max(distinct - read, 0),
        written,
        0 if kind == ".dlgp" else decoding.not_rdf(model, rule_nulls=not run.endless),
        tuple(run.warnings),
        tuple(dict.fromkeys(run.notes)),
    )


def _universal(run: Run) -> Model:
    if known := universal_model(run):
        model, held = known.model, known.held
        run.warnings += known.warnings
    else:
        model = reason(run, None)
        held = held_back(model, run.respelled(run.data.theory.rules))
    run.notes += held_back_notes(held)
    return model


def _write(run: Run, model: Model, target: Path, kind: str, form: Form) -> tuple[int, int]:
    """How many statements it wrote, and how many that is without their graphs."""
    engine, canonical, rule_nulls = model.engine, form.canonical, not run.endless
    if kind == ".dlgp":
        written = decoding.write_facts(model, target, canonical=canonical, rule_nulls=rule_nulls)
        return written, written
    triples = decoding.triples(model, canonical=canonical, rule_nulls=rule_nulls)
    if (stored := _stored(run, model, kind, form)) and canonical:
        stored = origins.also_canonical(model, stored)
    derived = _DERIVED if form.graph_per_peer else None
    quads = origins.placed(triples, stored, derived, derived_only=form.derived_only)
    if kind == ".parquet":
        named = f"SELECT s AS subject, p AS predicate, o AS object, g AS graph FROM ({quads}) q"
        ((written,),) = engine.local.rows(copy_rows(engine.localised(named), target))
    else:
        rest = "concat_ws(' ', o, g)" if stored else "o"
        lines = f"SELECT concat(s, ' ', p, ' ', {rest}, ' .') AS line FROM ({quads}) q"
        written = engine.write(lines, target, parts=form.parts)
    if not stored or form.derived_only:
        return written, written
    return written, engine.rows(f"SELECT count(*) FROM ({triples}) t")[0][0]


def _stored(run: Run, model: Model, kind: str, form: Form) -> str | None:
    if form.derived_only:
        return origins.in_no_graph(model)
    if not form.graph_per_peer:
        return origins.in_named_graphs(model) if kind in WITH_GRAPHS else None
    sources = enumerate(run.store.sources)
    graphs = {i: _graph_of(own.peer) for i, own in sources if own.kind is not Content.ENTAILED}
    sessions = run.peers.sessions if run.peers else []
    fetched = ((*t, _graph_of(s.remote.peer.name)) for s in sessions for t in s.triples())
    return origins.in_given_graphs(model, graphs, fetched)


def _graph_of(peer: str) -> Term:
    own = {ONTOLOGIES: "ontologies", FACTS: "rules", TRANSFORMS: "transforms"}
    return f"<urn:rps:{own.get(peer) or 'peer:' + quote(peer, safe='')}>"


def _fill(data: Data, graph: rdflib.Graph, lines: Path) -> None:
    from rps.api.nodes import Nodes
    from rps.api.stream import Origin

    nodes = Nodes(Origin.of(data))
    with lines.open(encoding="utf-8", newline="\n") as file:
        while batch := file.readlines(1 << 22):
            for triple in nodes.rows([tuple(line[:-3].split(" ", 2)) for line in batch]):
                graph.add(triple)
