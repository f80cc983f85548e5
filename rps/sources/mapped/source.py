"""Describes how to load a peer's data through its RML or R2RML mapping, or from its database.

Each triples map is loaded as a separate unit, an `Input`.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from urllib.parse import quote

from rps.base.address import Address, parse_address
from rps.base.blank_labels import start_for_triples_maps
from rps.base.log import Log
from rps.base.options import Options, Peer
from rps.engine.inputs import Content, Input, Recipe
from rps.errors import choose
from rps.formats.json_ld import Contexts
from rps.formats.rml.model import FileRows, LogicalSource, Mapping, SqlQuery, SqlTable, TriplesMap
from rps.formats.rml.reading import read_mapping
from rps.formats.text import read_text
from rps.sources.databases.stamps import files_of_database
from rps.sources.files import input_version
from rps.sources.mapped.places import Frame, Place, Url, is_redirected, place_of
from sparql.terms import BASE, Term


@dataclass(frozen=True, eq=False)
class MappedPeer:
    """The settings, database and mapping that all the triples maps of a peer share."""

    peer: Peer
    address: Address | None
    mapping: Mapping | None  # None stands for the Direct Mapping
    may_fetch: bool  # the URLs that the mapping names as sources may be downloaded

    @property
    def blank_form(self) -> Term:
        """Return a format string for the peer's blank nodes, with `{}` for the label.

        All the peer's triples maps share it. With `skolemize` it gives an IRI.
        """
        if self.peer.skolemize:
            return f"<urn:rps:skolem:{quote(self.peer.name, safe='')}:m:{{}}>"
        return start_for_triples_maps(self.peer.name, is_live=False) + "{}"

    @property
    def can_be_live(self) -> bool:
        """Return whether queries can be sent to the peer's database, instead of loading its data.

        The peer must read nothing but that database, and have no transform or `skolemize`.
        """
        maps = self.mapping.triples_maps if self.mapping else ()
        places = (place_of(own, self.peer.sources)[0] for one in maps for own in one.sources)
        is_plain = self.address and not (self.peer.transforms or self.peer.skolemize)
        return bool(is_plain) and all(isinstance(one, SqlTable | SqlQuery) for one in places)

    @property
    def direct_base(self) -> str:
        return self.peer.base or f"{BASE}{quote(self.peer.name, safe='')}/"


@dataclass(frozen=True, eq=False)
class Mapped(Recipe):
    """A recipe for loading the triples that one RML or R2RML triples map generates.

    If `triples_map` is None, it stands for the W3C Direct Mapping of the peer's whole database.
    """

    owner: MappedPeer
    triples_map: TriplesMap | None

    def __str__(self) -> str:
        if not self.triples_map:
            return f"the Direct Mapping of {self.owner.address}"
        return f"{self.triples_map}, over {self.triples_map.source}"

    @property
    def key(self) -> Hashable:
        settings = [place_of(source, self.owner.peer.sources)[1] for source in self._sources]
        return self.triples_map and self.triples_map.name, ascii(settings), self.owner.address

    @property
    def files(self) -> Sequence[Path]:
        files = [place for place in self._places if isinstance(place, Path)]
        if (address := self._database) and address.file:
            files += files_of_database(address.file)
        return files

    @property
    def unwatched(self) -> str | None:
        if (address := self._database) and not address.file:
            return "a database server"
        kinds = {Url: "a URL", Frame: "a DataFrame"}
        return next((kinds[type(place)] for place in self._places if type(place) in kinds), None)

    @property
    def _sources(self) -> list[LogicalSource]:
        return self.triples_map.sources if self.triples_map else []

    @property
    def _places(self) -> list[Place]:
        return [place_of(source, self.owner.peer.sources)[0] for source in self._sources]

    @property
    def _database(self) -> Address | None:
        """Return the peer's database if this triples map reads it, and else None."""
        in_files = self._places and all(isinstance(one, Path | Url | Frame) for one in self._places)
        return None if in_files else self.owner.address


@dataclass(frozen=True)
class MappedSource:
    """A peer with triples maps or a database, whose triples are all loaded before querying.

    A database server is read again for each load.
    """

    name: str
    owner: MappedPeer
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, peer: Peer, options: Options, contexts: Contexts) -> Self:
        """Read the peer's mapping files. The sources that they name are not opened yet."""
        mapping = read_mapping([*map(Path, peer.rml)], peer.base, contexts) if peer.rml else None
        address = parse_address(peer.database) if peer.database else None
        if mapping:
            _check_redirects(peer, mapping)
            mapping = _with_note_if_unread(peer, mapping)
        owner = MappedPeer(peer, address, mapping, options.fetch_sources)
        recipes = [Mapped(owner, one) for one in (mapping.triples_maps if mapping else [None])]
        skolem = owner.blank_form if peer.skolemize else None
        inputs = (Input(peer.name, one, skolem, peer.base, Content.MAPPED) for one in recipes)
        return cls(peer.name, owner, tuple(inputs))

    @property
    def location(self) -> str:
        files, address = ", ".join(map(str, self.owner.peer.rml)), self.owner.address
        if not address:
            return files
        return f"{address}, by {files or 'the Direct Mapping'}"

    @property
    def identity(self) -> Hashable:
        peer, address = self.owner.peer, self.owner.address
        if address and address.file:
            address = replace(address, file=address.file.resolve())
        texts = tuple(read_text(Path(file)) for file in peer.rml)
        sources = (
            own for one in (self.owner.mapping or Mapping(())).triples_maps for own in one.sources
        )
        places = [place_of(source, peer.sources) for source in dict.fromkeys(sources)]
        files = ascii([(one.resolve(), how) for one, how in places if isinstance(one, Path)])
        return peer.name, address, texts, files, peer.base, peer.skolemize

    def version(self) -> Hashable:
        return tuple(map(input_version, self.inputs))

    def connect(self, log: Log, deadline: float, graphs: Sequence[str] | None = None) -> None:
        return None

    def close(self) -> None:
        """Do nothing: it keeps nothing open."""


def _check_redirects(peer: Peer, mapping: Mapping) -> None:
    """Raise an error if the peer's `sources` setting names a source that its mapping never reads.

    Such a name is most likely misspelt.
    """
    sources = {source for one in mapping.triples_maps for source in one.sources}
    names = [one.name for one in sources if isinstance(one, FileRows)]
    names += [one.name for one in sources if isinstance(one, SqlTable)]
    for name in peer.sources:
        if not any(is_redirected(source, name) for source in sources):
            choose(f"peer '{peer.name}': its mapping names no source", name, sorted({*names}))


def _with_note_if_unread(peer: Peer, mapping: Mapping) -> Mapping:
    sources = (source for one in mapping.triples_maps for source in one.sources)
    if not peer.database or not all(isinstance(source, FileRows) for source in sources):
        return mapping
    note = f"peer '{peer.name}': its mapping reads only files, and nothing of its database"
    return replace(mapping, notes=(*mapping.notes, note))
