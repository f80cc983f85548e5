"""Adds what the triples maps give to the stored facts."""

from dataclasses import replace

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import local
from rps.engine.facts import StoredFacts
from rps.sources.mapped.running import run
from rps.sources.mapped.writing import write_rows


def with_mapped(stored: StoredFacts, options: Options, log: Log) -> StoredFacts:
    """Return the facts with the wanted triples of their mapped inputs, and with those graphs."""
    engine = local(stored.engine)
    outcome = run(engine, stored.inputs, options, stored.wanted, log)
    if write_rows(engine, outcome.triples, file := engine.scratch(), log):
        log.progress("loading the mapped triples")
        stored = stored.with_numbered_triples(file)
    if in_graphs := [one for one in outcome.triples if one.statement.graph]:
        write_rows(engine, in_graphs, quads := engine.scratch(), log, as_quads=True)
        stored.named_graphs.add(quads)
        quads.unlink()
    file.unlink()
    return replace(
        stored, unloaded=stored.unloaded | outcome.unread, unreachable=outcome.unreachable
    )
