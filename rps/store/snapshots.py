"""Copies of endpoints, which stand in for them until the user asks for new ones."""

import hashlib
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from rps.base.options import Peer
from rps.engine.duck import DuckDB
from rps.engine.facts import StoredFacts
from rps.integration.data import Data
from rps.store.folder import Folder
from sparql.terms import Term


def with_snapshots(data: Data, folder: Folder, refresh: bool) -> list[Peer]:
    """The peers, with a file in the place of each endpoint that is to be copied."""
    for peer in (peer for peer in data.peers if peer.snapshot):
        file = _file(peer, folder)
        if refresh or not file.exists():
            with folder.locked(data.progress):
                if refresh or not file.exists():
                    folder.put_snapshot(file, partial(_write, _triples(data, peer)))
    return [
        Peer(p.name, [_file(p, folder)], transforms=p.transforms) if p.snapshot else p
        for p in data.peers
    ]


def snapshot_notes(peers: list[Peer], folder: Folder) -> list[str]:
    return [
        f"peer '{peer.name}' is read from its snapshot of {_date(_file(peer, folder))}; --refresh"
        " takes a new one"
        for peer in peers
        if peer.snapshot
    ]


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _file(peer: Peer, folder: Folder) -> Path:
    wrapper = peer.wrapper.user if peer.wrapper else None
    identity = peer.endpoint, peer.graphs, peer.username_env, peer.token_env, wrapper
    return folder.snapshots / f"{hashlib.sha256(ascii(identity).encode()).hexdigest()[:32]}.nt"


def _date(file: Path) -> str:
    with file.open(encoding="utf-8", errors="replace") as lines:
        return lines.readline(40).strip("# \r\n")


def _triples(data: Data, peer: Peer) -> list[tuple[Term, ...]]:
    """All of them, or an error."""
    from rps.fetching.supply import Peers
    from rps.sources.endpoint import Remote

    data.progress(f"copying {peer.name}")
    remote, engine = Remote(peer, refresh=True), DuckDB(data.options)
    remote.begin(data.deadline(), lambda text: data.progress(f"note: {text}"))
    try:
        peers = Peers(StoredFacts(engine, []), [remote], allow_partial=None)
        peers.fetch_remote([(None, None, None)])
        peers.must_restart()  # which fetches those with blank nodes
        return peers.triples()
    finally:
        engine.close()


def _write(triples: list[tuple[Term, ...]], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as out:
        out.write(f"# {now()}\n")
        out.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)
