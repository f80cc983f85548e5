"""Loads the triples that R2RML and RML triples maps produce into the stored facts."""

from collections.abc import Sequence
from dataclasses import replace

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.engine.inventory import named_relations
from rps.engine.spool import Spooled
from rps.logic.wanted import ALL, Rest, Wanted
from rps.sources.mapped.narrowing import is_wanted, relation_of
from rps.sources.mapped.running import run
from rps.sources.mapped.triples import Triples
from rps.sources.mapped.writing import overlapping_groups, write_graph, write_rows
from sparql.terms import SAME_AS


def with_mapped(stored: StoredFacts, options: Options, log: Log) -> StoredFacts:
    """Run the R2RML and RML triples maps, and return `stored` plus the triples that they produce.

    `stored.wanted` names the classes and properties that must be loaded. The other triples may be
    skipped, or written to a file that the `materialize` command copies to its output.
    """
    engine, wanted = local(stored.engine), stored.wanted
    outcome = run(
        engine, stored.inputs, options, wanted if wanted.rest is Rest.SKIPPED else ALL, log
    )
    stored = replace(
        stored, unloaded=stored.unloaded | outcome.unread, unreachable=outcome.unreachable
    )
    if wanted.rest is Rest.SKIPPED:
        return _with_loaded(stored, outcome.triples, log)
    if any(one.statement.predicate.may_give(SAME_AS) for one in outcome.triples):
        # A sameAs link needs every triple loaded. If cells are spooled already, the caller finds
        # that this load is not safe, and loads everything again.
        whole = stored if stored.spooled else replace(stored, wanted=ALL)
        return _with_loaded(whole, outcome.triples, log)
    loaded, rest = list[Triples](), list[Triples]()
    for group in overlapping_groups(outcome.triples):
        (loaded if any(is_wanted(one.statement, wanted) for one in group) else rest).extend(group)
    # A statement whose rows decide its predicate or class may repeat any triple that is loaded.
    held = Wanted.of([*named_relations(stored), *(relation_of(one.statement) for one in loaded)])
    if Wanted.of(relation_of(one.statement) for one in rest).overlaps(held):
        loaded, rest = outcome.triples, []
    with_graphs, file = wanted.rest is Rest.QUADS, engine.scratch()
    size = write_graph(engine, rest, file, log, with_graphs=with_graphs)
    holds = Wanted.of(relation_of(one.statement) for one in rest)
    return _with_loaded(stored.with_spooled(Spooled(file, size, holds)), loaded, log)


def _with_loaded(stored: StoredFacts, triples: Sequence[Triples], log: Log) -> StoredFacts:
    engine = local(stored.engine)
    if triples and write_rows(engine, triples, file := engine.scratch(), log):
        log.progress("loading the mapped triples")
        stored = stored.with_numbered_triples(file)
        file.unlink()
    if in_graphs := [one for one in triples if one.statement.graph]:
        write_rows(engine, in_graphs, quads := engine.scratch(), log, as_quads=True)
        stored.named_graphs.add(quads)
        quads.unlink()
    return stored
