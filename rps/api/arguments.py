"""Normalises the arguments of `System`, in all their accepted forms, to peers and files."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from rps.base.address import database_from, is_database_url, parse_address
from rps.base.options import Options, Peer
from rps.base.table_file import TableFile, is_frame, table_file
from rps.errors import InputError
from rps.formats.globs import Files

if TYPE_CHECKING:
    from SPARQLWrapper import SPARQLWrapper


def as_peers(given: Iterable[Any] | Mapping[str, Any]) -> list[Peer]:
    """Convert the paths, URLs and graphs that a user gives as peers to `Peer` objects.

    Each peer gets a unique name, and each of its lists of files becomes a `Files`.
    """
    peers: dict[str, Peer] = {}
    named = given.items() if isinstance(given, Mapping) else ((None, one) for one in _listed(given))
    for name, item in named:
        item = _wrapped(item, peers) if _is_wrapper(item) else item
        item = _database_peer(item) if isinstance(item, str) and is_database_url(item) else item
        url = (
            re.match(r"(?i)https?://(?:[^/]*@)?([^/?#]*)", item) if isinstance(item, str) else None
        )
        if isinstance(item, Peer):
            peer = replace(item, name=name or item.name)
        else:
            stem = "table" if _is_table(item) else "graph"
            if isinstance(item, str | os.PathLike):
                stem = url[1] if url else Path(item).name.partition(".")[0]
            name = name or (stem if stem not in peers else f"{stem}-{len(peers) + 1}")
            peer = Peer(name, endpoint=item) if url else Peer(name, _listed(item))
        if peers.setdefault(peer.name, peer) is not peer:
            raise InputError(f"two peers are named '{peer.name}'; rename one")
    return [_with_files(peer, as_files) for peer in peers.values()]


def as_files(given: Iterable[Any]) -> Files:
    return given if isinstance(given, Files) else Files(_listed(given))


def has_other_files(given: Peer | Files) -> bool:
    """Return whether the globs of a peer, or of a list of files, now match different files."""
    lists = _lists_of(given).values() if isinstance(given, Peer) else [given]
    globbed = [files for files in lists if isinstance(files, Files) and files.has_patterns]
    return any(list(files.again().names) != list(files.names) for files in globbed)


def found_again(peer: Peer, home: Path) -> Peer:
    """Return the peer with its glob patterns expanded again, relative to the folder `home`."""
    peer = with_sources_from(home, _with_files(peer, lambda files: files.again(home)))
    return replace(peer, void=home / peer.void) if peer.void else peer


def with_sources_from(folder: Path, peer: Peer) -> Peer:
    """Return the peer with the paths of its database and table files resolved against `folder`.

    The table files are those in `peer.sources`, which the peer's RML mapping reads.
    """

    def moved(given: Any) -> Any:
        if is_frame(given):
            return given
        if isinstance(given, str | os.PathLike):
            return folder / given
        return replace(table := table_file(given), file=folder / table.file)

    sources = {name: moved(given) for name, given in peer.sources.items()}
    database = peer.database and database_from(folder, peer.database)
    return replace(peer, database=database, sources=sources)


def from_home(options: Options, home: Path) -> Options:
    """Return the options with their relative paths resolved against `home`."""
    return replace(
        options,
        store=options.store and home / options.store,
        spill=options.spill and home / options.spill,
        contexts={url: home / file for url, file in options.contexts.items()},
    )


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str | os.PathLike | Peer) or hasattr(given, "triples")
    is_one = is_one or _is_wrapper(given) or _is_table(given)
    return [given] if is_one else list(given)


def _with_files(peer: Peer, find: Callable[[Any], Files]) -> Peer:
    found: dict[str, Any] = {key: find(own) for key, own in _lists_of(peer).items()}
    return replace(peer, **found)


def _lists_of(peer: Peer) -> dict[str, Any]:
    """Return each of a peer's lists of files, by the name of its field."""
    return {key: getattr(peer, key) for key in ("files", "tables", "transforms", "rml")}


def _database_peer(url: str) -> Peer:
    address = parse_address(url)
    return Peer((address.file.stem if address.file else address.name) or "database", database=url)


def _is_table(given: object) -> bool:
    return isinstance(given, TableFile) or is_frame(given)


def _is_wrapper(given: object) -> bool:
    return hasattr(given, "customHttpHeaders")


def _wrapped(wrapper: SPARQLWrapper, others: Mapping[str, Peer]) -> Peer:
    """Convert a SPARQLWrapper to a `Peer`, whose endpoint URL has the wrapper's parameters."""
    parameters = urlencode(wrapper.parameters, doseq=True)
    url = wrapper.endpoint + ("&" if "?" in wrapper.endpoint else "?") * bool(parameters)
    host = urlsplit(url).netloc.rpartition("@")[2]
    name = host if host not in others else f"{host}-{len(others) + 1}"
    return Peer(name, endpoint=url + parameters, timeout=wrapper.timeout or 60, wrapper=wrapper)
