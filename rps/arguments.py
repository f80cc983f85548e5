"""Turns what `System` is given, in any of its forms, into peers and files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from rps.config import Peer, expand_all
from rps.errors import InputError
from rps.formats.pipes import is_pipe

if TYPE_CHECKING:
    from SPARQLWrapper import SPARQLWrapper


def as_peers(given: Iterable[Any] | Mapping[str, Any]) -> list[Peer]:
    """Each has a name of its own, and a copy in the place of a pipe."""
    peers: dict[str, Peer] = {}
    named = given.items() if isinstance(given, Mapping) else ((None, one) for one in _listed(given))
    for name, item in named:
        item = _wrapped(item, peers) if _is_wrapper(item) else item
        url = (
            re.match(r"(?i)https?://(?:[^/]*@)?([^/?#]*)", item) if isinstance(item, str) else None
        )
        if isinstance(item, Peer):
            peer = replace(item, name=name or item.name)
        else:
            stem = "graph"
            if isinstance(item, str | os.PathLike):
                stem = url[1] if url else Path(item).name.partition(".")[0]
            name = name or (stem if stem not in peers else f"{stem}-{len(peers) + 1}")
            peer = Peer(name, endpoint=item) if url else Peer(name, _listed(item))
        if peers.setdefault(peer.name, peer) is not peer:
            raise InputError(f"two peers are named '{peer.name}'; rename one")
    return list(map(_without_pipes, peers.values()))


def as_files(given: Iterable[Any]) -> list[Any]:
    return expand_all(_listed(given))


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str | os.PathLike | Peer) or hasattr(given, "triples")
    is_one = is_one or _is_wrapper(given)
    return [given] if is_one else list(given)


def _without_pipes(peer: Peer) -> Peer:
    for key in ("files", "tables", "transforms"):
        given = getattr(peer, key)
        if any(isinstance(one, str | os.PathLike) and is_pipe(Path(one)) for one in given):
            peer = replace(peer, **{key: expand_all(given)})  # type: ignore[arg-type]
    return peer


def _is_wrapper(given: object) -> bool:
    return hasattr(given, "customHttpHeaders")


def _wrapped(wrapper: SPARQLWrapper, others: Mapping[str, Peer]) -> Peer:
    """Its parameters go in the URL, from where the graphs among them are taken."""
    parameters = urlencode(wrapper.parameters, doseq=True)
    url = wrapper.endpoint + ("&" if "?" in wrapper.endpoint else "?") * bool(parameters)
    host = urlsplit(url).netloc.rpartition("@")[2]
    name = host if host not in others else f"{host}-{len(others) + 1}"
    return Peer(name, endpoint=url + parameters, timeout=wrapper.timeout or 60, wrapper=wrapper)
