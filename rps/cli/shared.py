"""The options that every command takes, which together describe a system."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from rps import InputError, Options, Peer, System

_DEFAULTS = Options()


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar)


def build_system(
    file: Annotated[
        Path | None, _option("System", "The system's file; rps.toml by default.", "-s", "--system", metavar="FILE")
    ] = None,
    data: Annotated[list[Path] | None, _option("System", "An RDF or CSV file, as one peer.", metavar="FILE")] = None,
    endpoint: Annotated[list[str] | None, _option("System", "A SPARQL endpoint, as one peer.", metavar="URL")] = None,
    mappings: Annotated[
        list[Path] | None, _option("System", "CONSTRUCT, SSSOM or Alignment mappings.", metavar="FILE")
    ] = None,
    ontology: Annotated[list[Path] | None, _option("System", "OWL or RDFS axioms.", metavar="FILE")] = None,
    rules: Annotated[list[Path] | None, _option("System", "DLGP or ChaseBench rules.", metavar="FILE")] = None,
    strict: Annotated[bool, _option("Completeness", "Fail where the result could be incomplete.", "--strict")] = False,
    skip_invalid: Annotated[
        bool, _option("Completeness", "Drop and report bad N-Triples or N-Quads lines.", "--skip-invalid")
    ] = False,
    allow_partial: Annotated[
        bool, _option("Completeness", "Go on without a peer that fails.", "--allow-partial")
    ] = False,
    refresh: Annotated[bool, _option("Completeness", "Probe the endpoints anew.", "--refresh")] = False,
    min_confidence: Annotated[float | None, _option("Completeness", "Leave out correspondences below this.")] = None,
    max_depth: Annotated[int, _option("Limits", "Rounds of nulls in a chase that may not end.")] = _DEFAULTS.max_depth,
    max_size: Annotated[int, _option("Limits", "Atoms in a rewriting.")] = _DEFAULTS.max_size,
    max_time: Annotated[float, _option("Limits", "Seconds to compute a rewriting.")] = _DEFAULTS.max_time,
    engine: Annotated[str, _option("Engine", "duckdb or spark.")] = _DEFAULTS.engine,
    master: Annotated[str, _option("Engine", "Spark's master.", metavar="URL")] = _DEFAULTS.master,
    memory_limit: Annotated[
        str | None, _option("Engine", "Beyond this, as in 1GB, DuckDB spills to disk.", metavar="SIZE")
    ] = None,
    threads: Annotated[int | None, _option("Engine", "DuckDB's threads; all cores by default.")] = None,
    spill: Annotated[Path | None, _option("Engine", "Where temporary files go.", metavar="FOLDER")] = None,
) -> System:
    options = Options(**{name: value for name, value in locals().items() if hasattr(_DEFAULTS, name)})
    for url in endpoint or ():
        Peer("--endpoint", endpoint=url)
    peers: list[Path | str] = [*(data or ()), *(endpoint or ())]
    if not (peers or mappings or ontology or rules):
        return System.load(file or "rps.toml", options)
    base = System.load(file, options) if file else System(options=options)
    return System(
        [*base.peers, *peers],
        mappings=[*base.mappings, *(mappings or ())],
        ontologies=[*base.ontologies, *(ontology or ())],
        rules=[*base.rules, *(rules or ())],
        examples=base.examples,
        options=base.options,
    )


def with_system(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options above in place of its first parameter."""
    shared = inspect.signature(build_system).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    def run(**arguments: Any) -> None:
        with build_system(**{name: arguments.pop(name) for name in shared}) as system:
            command(system, **arguments)
        sys.stdout.flush()

    parameters = [*own, *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run


def query_argument(given: str) -> str | Path:
    """A file, `-` for standard input, or the text itself."""
    if given == "-":
        data = sys.stdin.buffer.read()
        try:
            return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        except UnicodeError:
            raise InputError("standard input is not valid UTF-8; save the query as UTF-8") from None
    is_text = any(mark in given for mark in ("{", ":-", "<-", "\n")) or given.lstrip().upper().startswith(
        ("DESCRIBE ", "PREFIX ", "SELECT ")
    )
    return given if is_text and not (len(given) < 250 and Path(given).is_file()) else Path(given)


@contextmanager
def progress(system: System) -> Iterator[None]:
    """A progress bar on a terminal, and nothing elsewhere."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        system.on_progress(lambda text: bar.update(task, description=text))
        yield


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
