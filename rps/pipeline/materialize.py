"""Writes out the stored triples, together with all the triples that the rules derive from them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from rps.base.log import Log
from rps.chase import decoding, origins
from rps.chase.model import Model
from rps.engine.duck import copy_rows, local
from rps.engine.inputs import FACTS, ONTOLOGIES, TRANSFORMS, Content
from rps.engine.spool import append_spooled
from rps.errors import InputError
from rps.formats.output import WITH_GRAPHS, check_target, convert, replacing
from rps.formats.text import suffix
from rps.integration.caveats import add_caveats
from rps.integration.declared import Declared
from rps.integration.following import Chased, Selection
from rps.integration.held_back import held_back, held_back_notes
from rps.integration.integrated import Integrated
from rps.integration.loaded import Loaded
from rps.integration.reasoning import universal_model
from rps.integration.task import Task
from rps.integration.twins import missed_twins, twin_notes
from rps.integration.wanting import wanted_for_output
from rps.logic.rules import blame
from rps.logic.wanted import ALL, Rest, Wanted
from sparql.terms import Term

Lines = Callable[[Loaded, Path], None]  # a callback that is given the output as an N-Triples file

_BESIDE_INPUTS = ("catalogs", "metadata")  # the roles of files that need not exist
_DERIVED = "<urn:rps:derived>"


@dataclass(frozen=True)
class Summary:
    """What `materialize` has read and written."""

    read: int  # distinct stored facts
    derived: int  # the statements written beyond the stored facts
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
    """The output options of `materialize`."""

    canonical: bool = False
    parts: bool = False
    derived_only: bool = False
    graph_per_peer: bool = False


def materialize(
    declared: Declared,
    start: Callable[..., AbstractContextManager[Task]],
    target: Path | Lines,
    form: Form,
    log: Log,
) -> Summary:
    """Write the stored triples, and all the triples that follow from them, to `target`.

    `form` has the output options. `start` loads the data: it is called with `wanted=`, the classes
    and properties to load, and returns a context manager that gives the `Task` with that data.
    """
    kind = suffix(target) if isinstance(target, Path) and not form.parts else ".nt"
    if isinstance(target, Path):
        _check_target(declared, target, form)
    _check_form(form, kind)
    with start(wanted=_wanted(declared, kind, form)) as task:
        chased = _universal(task)
        add_caveats(task, None, chased)
        task.log.note(*twin_notes(missed_twins(task)))
    _warn_of_omissions(chased, kind, log)
    log.insist(declared.options.strict)
    return _written(task, chased, target, kind, form)


def _check_target(declared: Declared, target: Path, form: Form) -> None:
    check_target(target, folder=form.parts)
    files = (file.resolve() for role, file in declared.files() if role not in _BESIDE_INPUTS)
    if any(target.resolve() in (file, file.parent) for file in files):
        raise InputError(f"{target}: this is one of the system's inputs; name another output")


def _check_form(form: Form, kind: str) -> None:
    if form.graph_per_peer and kind not in WITH_GRAPHS:
        raise InputError(f"--graph-per-peer needs an output with graphs: {', '.join(WITH_GRAPHS)}")
    if form.derived_only and kind == ".dlgp":
        raise InputError("--derived-only is for triples; name an output that is not .dlgp")


def _wanted(declared: Declared, kind: str, form: Form) -> Wanted:
    """Return the classes and properties to load for an output file with the suffix `kind`.

    Usually only those that the rules involve are needed, since the other triples can be copied
    straight to the output. Some formats and options need everything loaded.
    """
    is_plain = kind not in (".dlgp", ".parquet") and form == Form(form.canonical)
    if not is_plain or declared.options.engine != "duckdb":
        return ALL
    return wanted_for_output(declared, Rest.QUADS if kind in WITH_GRAPHS else Rest.TRIPLES)


def _universal(task: Task) -> Chased:
    """Apply all rules to all the data, or reuse the result if an earlier query has done that."""
    if known := next((one for one in task.earlier.graphs if _is_universal(one, task)), None):
        task.log.warn(*known.warnings)
        task.log.note(*known.notes_on(known.chosen.live))
        selection = Selection(known.chosen.rules, aliases=known.chosen.aliases)
        return Chased(known.model, selection, known.chosen.plan)
    chased = universal_model(task)
    task.log.note(*held_back_notes(held_back(chased.model.extended(), chased.selection.rules)))
    return chased


def _is_universal(known: Integrated, task: Task) -> bool:
    """Return whether `known`, the graph cached by an earlier query, can be reused as the output.

    That requires that the query applied every rule, unchanged, to all the data.
    """
    chosen = known.chosen
    is_plain = not (chosen.walked or any(rule.implies_unnamed for rule in chosen.theory))
    is_all = known.is_whole and not known.dataset and set(chosen.rules) == set(chosen.theory)
    return is_plain and is_all and not (task.declared.live or task.theory.has_top)


def _warn_of_omissions(chased: Chased, kind: str, log: Log) -> None:
    if chased.endless:
        log.warn(
            f"the chase did not end, and was stopped {chased.stop}, so the triples"
            " about elements that axioms and rules invent are left out; `rps query` still takes"
            f" them into account. The cycle runs through:{blame([chased.endless])}"
        )
    if kind != ".dlgp" and (others := decoding.other_facts(chased.model)):
        log.warn(
            f"facts that are no triples are left out: {others:,}; write a .dlgp file to keep them"
        )


def _written(task: Task, chased: Chased, target: Path | Lines, kind: str, form: Form) -> Summary:
    task.log.progress("writing")
    model, rule_nulls = chased.model.extended(), not chased.endless
    read = decoding.stored_count(model) - origins.entailed_count(model)
    model.engine.release()
    if isinstance(target, Path):
        with replacing(target) as draft:
            written, distinct = _write(task, model, draft, kind, form, rule_nulls)
            copied = _append_spooled(task, draft)
            if not form.parts:
                convert(draft, target, task.declared.read_prefixes().shown)
    else:
        lines = model.engine.scratch()
        written, distinct = _write(task, model, lines, kind, form, rule_nulls)
        copied = _append_spooled(task, lines)
        target(task.loaded, lines)
        lines.unlink()
    return Summary(
        read + copied,
        written if form.derived_only else max(distinct - read, 0),
        written + copied,
        0 if kind == ".dlgp" else decoding.not_rdf(model, rule_nulls=rule_nulls),
        task.log.warnings,
        task.log.notes,
    )


def _append_spooled(task: Task, lines: Path) -> int:
    stored = task.loaded.stored
    return append_spooled(local(stored.engine), stored.spooled, lines) if stored.spooled else 0


def _write(
    task: Task, model: Model, target: Path, kind: str, form: Form, rule_nulls: bool
) -> tuple[int, int]:
    """Write the facts of `model` to `target`, in the format for the file suffix `kind`.

    Return (statements written, distinct triples). These differ when a triple is written in several
    graphs. Set `rule_nulls` to include facts about things that axioms imply but no data names, such
    as the parent in "every person has a parent".
    """
    engine, canonical = model.engine, form.canonical
    if kind == ".dlgp":
        written = decoding.write_facts(model, target, canonical=canonical, rule_nulls=rule_nulls)
        return written, written
    triples = decoding.triples(model, canonical=canonical, rule_nulls=rule_nulls)
    if (stored := _stored(task, model, kind, form)) and canonical:
        stored = origins.also_canonical(model, stored)
    derived = _DERIVED if form.graph_per_peer else None
    quads = origins.placed(triples, stored, derived, derived_only=form.derived_only)
    if kind == ".parquet":
        named = f"SELECT s AS subject, p AS predicate, o AS object, g AS graph FROM ({quads}) q"
        ((written,),) = local(engine).rows(copy_rows(engine.localised(named), target))
    else:
        rest = "concat_ws(' ', o, g)" if stored else "o"
        lines = f"SELECT concat(s, ' ', p, ' ', {rest}, ' .') AS line FROM ({quads}) q"
        written = engine.write(lines, target, parts=form.parts)
    if not stored or form.derived_only:
        return written, written
    return written, engine.rows(f"SELECT count(*) FROM ({triples}) t")[0][0]


def _stored(task: Task, model: Model, kind: str, form: Form) -> str | None:
    """Return a SELECT of the stored triples, each with the graph to write it in.

    It is needed to write named graphs, and to leave the stored triples out for `derived_only`. In
    all other cases, return None. `kind` is the output file's suffix.
    """
    if form.derived_only:
        return origins.in_no_graph(model)
    if not form.graph_per_peer:
        return origins.in_named_graphs(model) if kind in WITH_GRAPHS else None
    sources = enumerate(model.stored.inputs)
    graphs = {i: _graph_of(own.peer) for i, own in sources if own.kind is not Content.ENTAILED}
    sessions = task.fetcher().sessions if task.connections else []
    fetched = ((*t, _graph_of(s.connection.name)) for s in sessions for t in s.triples())
    return origins.in_given_graphs(model, graphs, fetched)


def _graph_of(peer: str) -> Term:
    own = {ONTOLOGIES: "ontologies", FACTS: "rules", TRANSFORMS: "transforms"}
    return f"<urn:rps:{own.get(peer) or 'peer:' + quote(peer, safe='')}>"
