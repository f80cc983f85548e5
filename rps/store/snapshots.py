"""Copies of live sources, which stand in for them until the user asks for new ones."""

import hashlib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import takewhile
from pathlib import Path

from rps.base.log import Log
from rps.engine.duck import DuckDB
from rps.engine.facts import StoredFacts
from rps.engine.inputs import Input
from rps.integration.connections import connected, deadline_from_now
from rps.integration.declared import Declared
from rps.sources.files import FileSource
from rps.sources.kinds import source_of
from rps.sources.source import Source
from rps.store.folder import Folder
from sparql.terms import Term


def with_snapshots(declared: Declared, folder: Folder, refresh: bool, log: Log) -> Declared:
    """Return the system with a file in the place of each source that is to be copied."""
    copies = {}
    for source in _to_be_copied(declared):
        file = _file(source, folder)
        if refresh or not file.exists():
            with folder.locked(log.progress):
                if refresh or not file.exists():
                    folder.put_snapshot(file, partial(_write, *_triples(declared, source, log)))
        copies[source.name] = FileSource(source.name, (Input(source.name, file),))
    return replace(declared, sources=tuple(copies.get(one.name, one) for one in declared.sources))


def snapshot_notes(declared: Declared, folder: Folder) -> list[str]:
    """Return a note with the date of each snapshot."""
    return [
        f"peer '{source.name}' is read from its snapshot of {_date(_file(source, folder))};"
        " --refresh takes a new one"
        for source in _to_be_copied(declared)
    ]


def snapshot_warnings(declared: Declared, folder: Folder) -> list[str]:
    """Return the warnings that were given when the snapshots were taken."""
    found = []
    for source in _to_be_copied(declared):
        with _file(source, folder).open(encoding="utf-8", errors="replace") as lines:
            comments = takewhile(lambda line: line.startswith("#"), lines)
            found += [line.removeprefix("# ").strip() for line in comments][1:]
    return found


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _to_be_copied(declared: Declared) -> list[Source]:
    pairs = zip(declared.sources, declared.parts.peers, strict=True)
    return [source for source, peer in pairs if peer.snapshot]


def _file(source: Source, folder: Folder) -> Path:
    digest = hashlib.sha256(ascii(source.identity).encode()).hexdigest()
    return folder.snapshots / f"{digest[:32]}.nt"


def _date(file: Path) -> str:
    with file.open(encoding="utf-8", errors="replace") as lines:
        return lines.readline(40).strip("# \r\n")


def _triples(
    declared: Declared, source: Source, log: Log
) -> tuple[Sequence[Sequence[Term]], list[str]]:
    """Download all the triples of a source, and return them with the warnings about them.

    Raises an error if the source fails. Cached probes are not used.
    """
    from rps.fetching.fetcher import Fetcher
    from rps.fetching.gather import gather_all

    log.progress(f"copying {source.name}")
    options, peer = declared.options, declared.parts.peers[declared.sources.index(source)]
    fresh = source_of(peer, replace(options, refresh=True), declared.contexts)
    alone = replace(declared, sources=(fresh,))
    with (
        closing(DuckDB(options)) as engine,
        connected(alone, log.apart(), deadline_from_now(options)) as connections,
    ):
        fetcher = Fetcher(StoredFacts.none(engine), connections, log.apart(), allow_partial=None)
        gather_all(fetcher)
        return fetcher.triples(), fetcher.warnings


def _write(triples: Sequence[Sequence[Term]], warnings: list[str], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as out:
        out.writelines(f"# {line}\n" for line in (now(), *warnings))
        out.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)
