"""The subcommands of `rps`, such as `query` and `materialize`."""

import os
import shlex
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from rps import InputError, System
from rps.cli.shared import FILE, with_builder, with_system
from rps.cli.terminal import emit, note, progress, query_argument, show_table, warn
from rps.server.settings import Settings
from rps.server.watching import Watched

_query = click.argument("text", metavar="QUERY", shell_complete=FILE.shell_complete)
_canonical = click.option("--canonical", is_flag=True, help="One IRI for each sameAs group.")


def _choice(name: str, *values: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return an option that takes one of these values, with the first value as its default."""
    return click.option(name, type=click.Choice(values), default=values[0])


@click.group(
    context_settings={
        "show_default": True,
        "help_option_names": ["-h", "--help"],
        "max_content_width": 110,
    }
)
@click.version_option(package_name="rdf-peer-system", message="%(version)s")
def app() -> None:
    """Query RDF sources (peers) as one graph, through mappings, sameAs links and ontologies.

    Where a command takes a QUERY, give a file name, the query's text, or - for standard input.
    """


@app.command()
@click.option(
    "-o",
    "--output",
    type=FILE,
    required=True,
    help=".nt, .nq, .ttl, .trig, .rdf, .jsonld, .parquet or .dlgp, or .gz.",
)
@_canonical
@click.option("--parts", is_flag=True, help="Write a folder of N-Triples files, in parallel.")
@click.option("--derived-only", is_flag=True, help="Leave out the triples that are stored.")
@click.option(
    "--graph-per-peer", is_flag=True, help="A named graph for each peer, and one for the rest."
)
@with_system
def materialize(system: System, output: Path, **flags: bool) -> None:
    """Write all stored and derived triples to a file."""
    with progress(system):
        summary = system.materialize(output, **flags)
    warn(summary.warnings)
    note(summary.notes)
    print(f"{output}: {summary}", file=sys.stderr)


@app.command()
@_query
@_choice("--strategy", "auto", "chase", "rewrite")
@_choice("--format", "table", "csv", "tsv", "json", "xml", "turtle", "nt")
@_canonical
@click.option("--no-blanks", is_flag=True, help="Drop the rows with a blank node.")
@click.option(
    "--explain", is_flag=True, help="Print the plan, and each peer's requests, rows and time."
)
@with_system
def query(
    system: System, text: str, strategy: str, format: str, explain: bool, **flags: Any
) -> None:
    """Answer a SPARQL query over stored and derived triples.

    It prints the certain answers: the rows that must hold, given the data, mappings and ontologies.
    """
    with ExitStack() as stack:
        with progress(system):
            result = stack.enter_context(system.stream(query_argument(text), strategy, **flags))
        warn(result.warnings)
        planned = result.plan
        if explain and planned:
            print(planned, file=sys.stderr)
        if format == "table" and result.type == "SELECT":
            show_table(list(result.variables), result.cells(plain=True))
        else:
            if format == "table":
                format = "tsv" if result.type == "ASK" else "turtle"
            for piece in result.write(format):
                emit(piece)
        if explain and (since := result.plan.removeprefix(planned).lstrip()):
            print(since, file=sys.stderr)
        note(result.notes)


@app.command()
@_query
@_choice("--to", "sparql", "c2rpq", "nfa", "ucq", "ndl", "datalog", "sql")
@_choice("--dialect", "standard", "virtuoso")
@click.option("--no-prune", is_flag=True, help="Keep what no peer can match.")
@click.option("--same-as", is_flag=True, help="Follow the sameAs links of any store that runs it.")
@with_system
def rewrite(
    system: System, text: str, to: str, dialect: str, no_prune: bool, same_as: bool
) -> None:
    """Rewrite a query so that it needs no reasoner.

    The printed query gives the same answers on the stored data alone. If no such query can be
    written, the command says why.
    """
    with progress(system):
        rewriting = system.rewrite(
            query_argument(text), to, prune=not no_prune, dialect=dialect, same_as=same_as
        )
    warn(rewriting.warnings)
    note(rewriting.notes)
    emit(str(rewriting))


@app.command()
@click.option("--json", "as_json", is_flag=True, help="Print everything as JSON.")
@click.option("--all", "everything", is_flag=True, help="List every finding, not the first ten.")
@with_system
def check(system: System, as_json: bool, everything: bool) -> None:
    """Summarise the data and rules, and list likely mistakes.

    The report also says which ways of answering queries the rules allow. The exit status is 1 if a
    source does not answer, or if the data violates a negative axiom, such as owl:disjointWith.
    """
    with progress(system):
        report = system.check()
    emit(report.json() if as_json else report.text(None if everything else 10))
    sys.exit(0 if report.ok else 1)


@app.command()
@click.argument("text", metavar="'S P O' | QUERY")
@click.option(
    "--bind",
    multiple=True,
    metavar="NAME=TERM",
    help="Picks the row of a query; the first by default.",
)
@_choice("--format", "text", "json", "dot")
@_canonical
@with_system
def explain(system: System, text: str, bind: tuple[str, ...], format: str, canonical: bool) -> None:
    """Show why a triple or an answer holds.

    A triple may use the prefixes of the system's files.
    """
    if not all("=" in pair for pair in bind):
        raise InputError(
            "--bind takes a variable and a term, as in --bind 'x=<http://example.org/a>'"
        )
    is_triple = len(text.split()) > 2 and not os.path.isfile(text)
    with progress(system):
        asked = text if is_triple else query_argument(text)
        proof = system.explain(asked, dict(p.split("=", 1) for p in bind), canonical=canonical)
    warn(proof.warnings)
    note(proof.notes)
    emit(proof.write(format))


@app.command()
@click.option("-o", "--output", type=FILE, help="A new file; standard output by default.")
@click.option(
    "--threshold", default=0.5, type=click.FloatRange(0, 1), help="The least confidence of a row."
)
@with_system
def align(system: System, output: Path | None, threshold: float) -> None:
    """Propose mappings between the sources, for you to review.

    The output is a table in the SSSOM format.
    """
    if output and output.exists():
        raise InputError(
            f"{output}: it exists, and may hold your review; remove it or name a new file"
        )
    with progress(system):
        proposals = system.align(threshold)
    warn(proposals.warnings)
    if output:
        proposals.save(output)
    else:
        emit(str(proposals))
    print(proposals.summary, file=sys.stderr)


@app.command()
@click.option("--port", default=Settings.port)
@click.option("--host", default=Settings.host, help="The address to listen on. There is no login.")
@click.option("--materialize", is_flag=True, help="Chase once, at start-up.")
@_canonical
@click.option(
    "--allow-host",
    multiple=True,
    metavar="NAME",
    help="Accept this Host, as a reverse proxy sends it.",
)
@click.option("--cors", multiple=True, metavar="ORIGIN", help="Let its pages read answers.")
@click.option("--timeout", default=Settings.timeout, help="Seconds that a query may take.")
@click.option("--workers", default=Settings.workers, help="Queries that run at once.")
@click.option("--queue", default=Settings.queue, help="Queries that may wait.")
@click.option(
    "--worker-memory", default=Settings.worker_memory, help="Megabytes that a worker may take."
)
@with_builder
def serve(build: Callable[[], System], file: Path | None, **settings: Any) -> None:
    """Serve SPARQL at /sparql, and a query page at /."""
    try:
        from rps.server import main
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs {error.name}; in a clone of the project, run pip install '.[server]'"
        ) from None
    main.serve(Watched(build, file), Settings(**settings))


@app.command()
@click.argument(
    "sources",
    nargs=-1,
    required=True,
    metavar="FILE|FOLDER|URL...",
    shell_complete=FILE.shell_complete,
)
@click.option("-o", "--output", type=FILE, default="rps.toml", help="A new file.")
def init(sources: tuple[str, ...], output: Path) -> None:
    """Work out what each file is, and write an rps.toml for them."""
    from rps.api.starting import write_config

    for name, role in write_config(sources, output, lambda text: note([text])):
        print(f"{name}: {role}", file=sys.stderr)
    flag = f" -s {shlex.quote(str(output))}" * (output != Path("rps.toml"))
    print(f"wrote {output}; next, try `rps check{flag}`", file=sys.stderr)


@app.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that completes commands and options in a shell."""
    from click.shell_completion import get_completion_class

    if script := get_completion_class(shell):
        emit(script(app, {}, "rps", "_RPS_COMPLETE").source() + "\n")


@app.command()
@with_system
def tgds(system: System) -> None:
    """Print all mappings, axioms and rules as one rule file, in DLGP syntax."""
    emit(system.tgds())
