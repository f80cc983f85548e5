"""Manages snapshots: local copies of endpoints and databases, used until the user refreshes."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from rps.base.dates import now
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


def with_snapshots(declared: Declared, folder: Folder, refresh: bool, log: Log) -> Declared:
    """Return the system with a local copy in place of each peer that has `snapshot = true`.

    The copy is downloaded if it is missing, or with `refresh`.
    """
    copies = {}
    for source in _to_be_copied(declared):
        file = _file(source, folder)
        if refresh or not file.exists():
            with folder.locked(log.progress):
                if refresh or not file.exists():
                    log.progress(f"copying {source.name}")
                    write = _write_mapped if source.inputs else _write_fetched
                    folder.put_snapshot(file, partial(write, declared, source, log))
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


def _to_be_copied(declared: Declared) -> list[Source]:
    pairs = zip(declared.sources, declared.parts.peers, strict=True)
    return [source for source, peer in pairs if peer.snapshot]


def _file(source: Source, folder: Folder) -> Path:
    digest = hashlib.sha256(ascii(source.identity).encode()).hexdigest()
    return folder.snapshots / f"{digest[:32]}.{'nq' if source.inputs else 'nt'}"


def _date(file: Path) -> str:
    with file.open(encoding="utf-8", errors="replace") as lines:
        return lines.readline(40).strip("# \r\n")


def _write_fetched(declared: Declared, source: Source, log: Log, file: Path) -> None:
    """Write all the triples of a live source to `file`.

    Raises an error if the source fails. Cached counts of its triples are not used.
    """
    from rps.fetching.fetcher import Fetcher
    from rps.fetching.gather import gather_all

    options, peer = declared.options, declared.parts.peers[declared.sources.index(source)]
    fresh = source_of(peer, replace(options, refresh=True), declared.contexts)
    alone = replace(declared, sources=(fresh,))
    with (
        closing(DuckDB(options)) as engine,
        connected(alone, log.apart(), deadline_from_now(options)) as connections,
    ):
        fetcher = Fetcher(StoredFacts.none(engine), connections, log.apart(), allow_partial=None)
        gather_all(fetcher)
        triples, warnings = fetcher.triples(), fetcher.warnings
    with file.open("w", encoding="utf-8", newline="") as out:
        out.write(_heading(warnings))
        out.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)


def _write_mapped(declared: Declared, source: Source, log: Log, file: Path) -> None:
    """Write to `file` all triples from a source's RML mappings. Raises an error if it fails."""
    from rps.sources.mapped.exporting import export

    options, said = replace(declared.options, allow_partial=False), log.apart()
    export(source.inputs, options, quads := file.with_suffix(".part"), said)
    with file.open("wb") as out, quads.open("rb") as lines:
        out.write(_heading(said.warnings).encode())
        shutil.copyfileobj(lines, out)
    quads.unlink()


def _heading(warnings: Sequence[str]) -> str:
    """Return the comments at the top of a snapshot: its date, and the warnings about it."""
    return "".join(f"# {' '.join(line.splitlines())}\n" for line in (now(), *warnings))
