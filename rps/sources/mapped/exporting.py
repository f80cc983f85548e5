"""Writes the output of R2RML and RML triples maps to a file, such as a database's snapshot."""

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
    """Run the triples maps in `inputs`, write the result as N-Quads, and return the quad count."""
    with closing(DuckDB(options)) as engine:
        outcome = run(engine, inputs, options, ALL, log)
        return write_graph(engine, outcome.triples, target, log, with_graphs=True)
