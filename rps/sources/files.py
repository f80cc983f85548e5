"""A peer whose data lies in RDF files, tables or rdflib graphs, or in a store's snapshot."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote

from rps.base.log import Log
from rps.base.options import Peer
from rps.engine.inputs import Content, Input
from rps.formats.globs import Files
from rps.formats.json_ld import Contexts
from rps.formats.sheets import TABLE_SUFFIXES
from rps.formats.text import stamp_of, suffix


@dataclass(frozen=True)
class FileSource:
    """A source that is loaded in bulk.

    Its files are read again when one changes. An rdflib graph has no version, so it is read again
    in each call.
    """

    name: str
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, peer: Peer, contexts: Contexts) -> Self:
        given = [(file, _kind(file)) for file in Files(peer.files)]
        given += [(file, Content.TABLE) for file in Files(peer.tables)]
        inputs = (
            Input(peer.name, file, _skolem_prefix(peer, number), peer.base, kind, contexts)
            for number, (file, kind) in enumerate(given)
        )
        return cls(peer.name, tuple(inputs))

    @property
    def location(self) -> str:
        return f"{len(self.inputs)} files" if self.inputs[1:] else "".join(map(str, self.inputs))

    @property
    def identity(self) -> Hashable:
        return tuple(map(str, self.inputs))

    def version(self) -> Hashable:
        return tuple(version_of(own.content) for own in self.inputs)

    def connect(self, log: Log, deadline: float, graphs: Sequence[str] | None = None) -> None:
        return None


def version_of(content: object) -> Hashable:
    """Return a value that changes with a file. Nothing tells when an rdflib graph has changed."""
    return tuple(stamp_of(content) or ()) if isinstance(content, Path) else _Unknown()


class _Unknown:
    """A version that equals no other version, but always has the same `repr`."""

    def __repr__(self) -> str:
        return "unknown"


def _kind(file: object) -> Content:
    is_table = isinstance(file, Path) and suffix(file) in TABLE_SUFFIXES
    return Content.TABLE if is_table else Content.FACTS


def _skolem_prefix(peer: Peer, number: int) -> str | None:
    return f"urn:rps:skolem:{quote(peer.name, safe='')}:{number}:" if peer.skolemize else None
