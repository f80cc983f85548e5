"""Writes what triples maps give straight to a file, with no term getting an id."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import DuckDB
from rps.engine.inputs import Input
from rps.logic.wanted import ALL
from rps.sources.mapped.running import run
from rps.sources.mapped.source import Mapped
from rps.sources.mapped.writing import write_graph
from sparql.terms import SAME_AS


def export(
    inputs: Sequence[Input], options: Options, target: Path, log: Log, *, with_graphs: bool
) -> int:
    """Write the graph of mapped inputs as N-Triples or N-Quads, and return its size."""
    with closing(DuckDB(options)) as engine:
        outcome = run(engine, inputs, options, ALL, log)
        return write_graph(engine, outcome.triples, target, with_graphs, log)


def may_give_links(inputs: Sequence[Input]) -> bool:
    """Return whether a triples map of the inputs may give an owl:sameAs triple."""
    maps = (one.content.triples_map for one in inputs if isinstance(one.content, Mapped))
    return any(own.predicate.may_give(SAME_AS) for one in maps if one for own in one.statements)
