"""The commands. Results go to standard output; progress and warnings go to standard error."""

import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from rps import InputError, System
from rps.cli.shared import progress, query_argument, warn, with_system
from rps.server.settings import Settings

app = typer.Typer(
    help="Integrate RDF peers through mappings, sameAs links and ontologies.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

QueryText = Annotated[str, typer.Argument(metavar="QUERY", help="A file, - for standard input, or the text itself.")]
Canonical = Annotated[bool, typer.Option("--canonical", help="One spelling for each sameAs group.")]


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        from importlib import metadata

        print(metadata.version("rdf-peer-system"))
        raise typer.Exit


@app.command()
@with_system
def materialize(
    system: System,
    output: Annotated[
        Path, typer.Option("-o", "--output", help=".nt, .nq, .ttl, .trig, .rdf, .jsonld or .dlgp; add .gz to compress.")
    ],
    canonical: Canonical = False,
    parts: Annotated[bool, typer.Option("--parts", help="Write a folder of N-Triples files, in parallel.")] = False,
) -> None:
    """Write the integrated graph."""
    with progress(system):
        summary = system.materialize(output, canonical=canonical, parts=parts)
    warn(summary.warnings)
    print(f"{output}: {summary}", file=sys.stderr)


@app.command()
@with_system
def query(
    system: System,
    text: QueryText,
    strategy: Literal["auto", "chase", "rewrite"] = "auto",
    format: Literal["table", "csv", "tsv", "json", "xml", "turtle", "nt"] = "table",
    canonical: Canonical = False,
    no_blanks: Annotated[bool, typer.Option("--no-blanks", help="Drop the rows with a blank node.")] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print the plan, and each peer's requests, rows and time.")
    ] = False,
) -> None:
    """Print the certain answers to a query."""
    with progress(system):
        result = system.query(query_argument(text), strategy, canonical=canonical, no_blanks=no_blanks)
    warn(result.warnings)
    if explain:
        print(result.plan, file=sys.stderr)
    if format != "table" or result.type != "SELECT":
        sys.stdout.write(result.write(format if format != "table" else "tsv" if result.type == "ASK" else "turtle"))
        return
    rows = [[name.n3() for name in result.vars or ()], *result.cells()]
    widths = [min(max(map(len, column)), 80) for column in zip(*rows, strict=True)]
    rows.insert(1, ["─" * width for width in widths])
    sys.stdout.writelines("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
    sys.stdout.flush()
    print(f"{len(rows) - 2:,} row{'s' * (len(rows) != 3)}", file=sys.stderr)


@app.command()
@with_system
def rewrite(
    system: System,
    text: QueryText,
    to: Literal["sparql", "c2rpq", "nfa", "ucq", "ndl", "datalog", "sql"] = "sparql",
    no_prune: Annotated[bool, typer.Option("--no-prune", help="Keep what no peer can match.")] = False,
) -> None:
    """Print an exact rewriting of a query, or say why there is none (exit status 3)."""
    with progress(system):
        rewriting = system.rewrite(query_argument(text), to, prune=not no_prune)
    warn(rewriting.warnings)
    sys.stdout.write(str(rewriting))


@app.command()
@with_system
def check(
    system: System,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="List every finding, not the first ten.")] = False,
) -> None:
    """Show what the system holds and allows, and likely mistakes. Exit status 1 on a violation or a dead peer."""
    with progress(system):
        report = system.check()
    sys.stdout.write(report.json() if as_json else report.text(None if everything else 10))
    sys.stdout.flush()
    raise typer.Exit(0 if report.ok else 1)


@app.command()
@with_system
def explain(
    system: System,
    text: Annotated[str, typer.Argument(metavar="'S P O' | QUERY", help="The system's prefixes are known.")],
    bind: Annotated[list[str] | None, typer.Option(metavar="NAME=TERM", help="Picks the row of a query.")] = None,
    format: Literal["text", "json", "dot"] = "text",
) -> None:
    """Show why a triple or an answer holds."""
    if not all("=" in pair for pair in bind or ()):
        raise InputError("--bind takes a variable and a term, as in --bind 'x=<http://example.org/a>'")
    is_triple = len(text.split()) > 2 and not os.path.isfile(text)
    with progress(system):
        proof = system.explain(text if is_triple else query_argument(text), dict(p.split("=", 1) for p in bind or ()))
    warn(proof.warnings)
    sys.stdout.write(proof.write(format))


@app.command()
@with_system
def serve(
    system: System,
    port: int = Settings.port,
    host: Annotated[str, typer.Option(help="The address to listen on. There is no login.")] = Settings.host,
    materialize: Annotated[bool, typer.Option("--materialize", help="Chase once, at start-up.")] = False,
    cors: Annotated[list[str] | None, typer.Option(metavar="ORIGIN", help="Let its pages read answers.")] = None,
    timeout: Annotated[float, typer.Option(help="Seconds that a query may run.")] = Settings.timeout,
    workers: Annotated[int, typer.Option(help="Queries that run at once.")] = Settings.workers,
    queue: Annotated[int, typer.Option(help="Queries that may wait.")] = Settings.queue,
    worker_memory: Annotated[int, typer.Option(help="Megabytes that a worker may take.")] = Settings.worker_memory,
) -> None:
    """Serve the SPARQL 1.1 Protocol at /sparql, and a query page at /."""
    try:
        from rps.server import main
    except ModuleNotFoundError as error:
        raise InputError(f"this needs {error.name}; in a clone of the project, run pip install '.[server]'") from None
    main.serve(system, Settings(host, port, materialize, tuple(cors or ()), timeout, workers, queue, worker_memory))


@app.command()
@with_system
def tgds(system: System) -> None:
    """Print the mappings, axioms and rules as tuple-generating dependencies, in DLGP."""
    sys.stdout.write(system.tgds())
