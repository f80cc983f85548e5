"""Writes what triples maps give to a file, as for a snapshot."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rps.base.log import Log
from rps.base.options import Options
from rps.engine.duck import DuckDB
from rps.engine.inputs import Input
from rps.logic.wanted import ALL
from rps.sources.mapped.running import run
from rps.sources.mapped.writing import write_graph


def export(inputs: Sequence[Input], options: Options, target: Path, log: Log) -> int:
    """Write the graph of mapped inputs as N-Quads, and return its size."""
    with closing(DuckDB(options)) as engine:
        outcome = run(engine, inputs, options, ALL, log)
        return write_graph(engine, outcome.triples, target, log, with_graphs=True)
