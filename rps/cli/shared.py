"""The options that every command takes, which together describe a system."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from rps import Options, Peer, System
from rps.cli.terminal import note

FILE = click.Path(path_type=Path, readable=False)
_DEFAULTS = Options()


def _files(name: str, text: str) -> Any:
    """Return a repeatable command-line option that takes a file. `text` is its help."""
    return click.option(name, type=FILE, multiple=True, metavar="FILE", help=text)


def _setting(name: str, text: str, **details: Any) -> Any:
    """Return the command-line option for a field of `Options`, with that field's default."""
    default = getattr(_DEFAULTS, name[2:].replace("-", "_"))
    return click.option(
        name, default=default, is_flag=isinstance(default, bool), help=text, **details
    )


def _pairs(name: str, form: str, text: str, at_first: bool = False) -> Any:
    """Return a repeatable command-line option whose values have the form KEY=VALUE.

    `form` is the syntax that `--help` shows, and `text` the help itself. The command receives a
    dict under the option's name plus "s": `--source` arrives as `sources`. A value is split at its
    last `=`, since a key may be a URL with that sign in it. With `at_first`, it is split at the
    first.
    """

    def split(_: object, __: object, given: tuple[str, ...]) -> dict[str, str]:
        if not all("=" in pair for pair in given):
            raise click.BadParameter(f"write it as {form}")
        return dict(pair.split("=", 1) if at_first else pair.rsplit("=", 1) for pair in given)

    return click.option(
        name, f"{name[2:]}s", multiple=True, metavar=form, callback=split, help=text
    )


_OPTIONS = (
    click.option(
        "-s", "--system", "file", type=FILE, metavar="FILE", help="The system; rps.toml by default."
    ),
    _files("--data", "An RDF file, or a CSV relation with no header, as one peer."),
    _files("--table", "CSV, TSV, Parquet or a spreadsheet, as one peer."),
    click.option(
        "--endpoint", multiple=True, metavar="URL", help="A SPARQL endpoint, as one peer."
    ),
    _files("--rml", "R2RML, RML, YARRRML or .obda; all of them make one peer."),
    click.option(
        "--database", metavar="URL", help="That peer's database; alone, by the Direct Mapping."
    ),
    click.option("--base", metavar="IRI", help="That peer's base, for relative IRIs."),
    _pairs(
        "--source",
        "NAME=PATH",
        "The file or folder to read for one that --rml names.",
        at_first=True,
    ),
    _setting("--fetch-sources", "Download the URLs that --rml names as sources."),
    _files("--transform", "CONSTRUCT or INSERT, run once over the files and tables."),
    _files("--mappings", "CONSTRUCT, SHACL, SSSOM or Alignment mappings."),
    _files("--ontology", "OWL or RDFS axioms."),
    _files("--rules", "DLGP or ChaseBench rules."),
    _pairs("--context", "URL=FILE", "A local copy of a JSON-LD context."),
    _setting("--fetch-contexts", "Fetch the other JSON-LD contexts, and keep them in a cache."),
    _pairs(
        "--predicate", "NAME=READING", "How to read it in SSSOM, as skos:closeMatch=equivalent."
    ),
    _setting("--store", "Keep the integrated graph there.", type=FILE, metavar="FOLDER"),
    _setting("--strict", "Fail where the result could be incomplete."),
    _setting("--keep-blanks", "Let blank nodes cross mappings, and show those they make."),
    _setting("--classify", "Add the entailed hierarchy of classes and properties."),
    _setting("--unique-names", "Let only sameAs links, and no axiom, make two IRIs the same."),
    _setting("--skip-invalid", "Drop and report bad lines, and invalid terms of mapped rows."),
    _setting("--allow-partial", "Go on without a failing peer, or axioms that bar a rewriting."),
    _setting("--refresh", "Probe the endpoints anew, and take new snapshots."),
    _setting("--min-confidence", "Leave out correspondences below this.", type=float),
    _setting("--max-depth", "Rounds of nulls in a chase that may not end."),
    _setting("--max-size", "Atoms in a rewriting, and cases in reasoning about classes."),
    click.option(
        "--max-time", type=float, help="Seconds for a rewriting (default 60), and for all requests."
    ),
    _setting("--engine", "What runs the chase.", type=click.Choice(["duckdb", "spark"])),
    _setting("--master", "Spark's master.", metavar="URL"),
    _setting("--memory-limit", "Beyond this, as in 1GB, DuckDB spills to disk.", metavar="SIZE"),
    _setting("--threads", "DuckDB's threads; all cores by default.", type=int),
    _setting("--spill", "Where temporary files go.", type=FILE, metavar="FOLDER"),
)


def with_system(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, and pass it the `System` that these options describe."""

    @functools.wraps(command)
    def run(build: Callable[[], System], _: Path | None, **given: Any) -> None:
        with build() as system:
            command(system, **given)

    return with_builder(run)


def with_builder(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a command, and let the command decide when to build its `System`.

    The command is called as `command(build, file, ...)`. `build()` returns the `System` that the
    options describe. `file` is the path of the rps.toml that it reads, or None if it reads none.
    """

    @functools.wraps(command)
    def run(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in list(given) if hasattr(_DEFAULTS, name)}
        if click.get_current_context().info_name == "serve" and chosen["fetch_contexts"]:
            chosen["only_peers"] = True  # a server fetches no contexts, even on its first load
        options = Options(**{name: value for name, value in chosen.items() if value is not None})
        parts = [
            given.pop(name)
            for name in (
                "file",
                "data",
                "table",
                "endpoint",
                "transform",
                "mappings",
                "ontology",
                "rules",
            )
        ]
        mapped = _mapped_peer(*(given.pop(name) for name in ("rml", "database", "base", "sources")))
        file, *shortcuts = (*parts, mapped)
        file = file or (None if any(shortcuts) else Path("rps.toml"))
        command(functools.partial(_system, options, file, *shortcuts), file, **given)

    return functools.reduce(lambda function, option: option(function), reversed(_OPTIONS), run)


def _mapped_peer(
    rml: tuple[Path, ...], database: str | None, base: str | None, sources: dict[str, str]
) -> tuple[Peer, ...]:
    """Return a tuple of the peer that `--rml` and `--database` describe, or () without either."""
    if not (rml or database):
        if base or sources:
            raise click.UsageError("--base and --source go with --rml or --database; add one")
        return ()
    name = rml[0].name.partition(".")[0] if rml else "database"
    return (Peer(name, rml=rml, database=database, base=base, sources=sources),)


def _system(options: Options, file: Path | None, *shortcuts: tuple[Any, ...]) -> System:
    """Build the `System` from the configuration `file`, if any, and from command-line options.

    `shortcuts` holds the values of `--data`, `--mappings` and the like. They add to what `file`
    declares. If they are given without `-s`, `file` is None, and a note says that any rps.toml in
    the current folder is ignored.
    """
    data, tables, endpoints, transforms, mappings, ontologies, rules, mapped = shortcuts
    for url in endpoints:
        # Peer refuses a value that is not a URL. System would take that value for a path.
        Peer("--endpoint", endpoint=url)
    if file and not any(shortcuts):
        return System.load(file, options)
    if not file and Path("rps.toml").is_file():
        note(["rps.toml is not read, since options name files or endpoints; -s rps.toml adds it"])
    base = System.load(file, options) if file else System(options=options)
    peers = [*base.peers, *mapped]
    for table in tables:
        stem = table.name.partition(".")[0]
        is_taken = any(peer.name == stem for peer in peers)
        peers.append(Peer(f"{stem}-{len(peers) + 1}" if is_taken else stem, tables=[table]))
    return System(
        [*peers, *data, *endpoints],
        transforms=[*base.transforms, *transforms],
        mappings=[*base.mappings, *mappings],
        ontologies=[*base.ontologies, *ontologies],
        rules=[*base.rules, *rules],
        examples=base.examples,
        options=base.options,
    )
