"""A peer whose data lies in RDF files, tables or rdflib graphs, or in a store's snapshot."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from rps.base.log import Log
from rps.base.options import Peer
from rps.base.table_file import TableFile, is_frame, table_file
from rps.engine.inputs import Content, Input
from rps.formats.globs import Files
from rps.formats.json_ld import Contexts
from rps.formats.sheets import TABLE_SUFFIXES
from rps.formats.text import stamp_of, suffix
from rps.sources.tables import TableRecipe


@dataclass(frozen=True)
class FileSource:
    """A peer whose data is in files, tables or rdflib graphs, and is loaded in bulk.

    The files are read again when one changes. An rdflib graph has no version to compare, so it is
    read again in each API call.
    """

    name: str
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, peer: Peer, contexts: Contexts) -> Self:
        files, tables = _as_files(peer.files), _as_files(peer.tables)
        kinds = [*map(_kind, files), *[Content.TABLE] * len(tables)]
        names = files.names | tables.names
        contents = (
            _recipe(peer, one, number, names) if kind is Content.TABLE else one
            for number, (one, kind) in enumerate(zip([*files, *tables], kinds, strict=True), 1)
        )
        given = zip(contents, kinds, _skolem_prefixes(peer, files, tables), strict=True)
        inputs = (
            Input(peer.name, file, skolem, peer.base, kind, contexts)
            for file, kind, skolem in given
        )
        return cls(peer.name, tuple(inputs))

    @property
    def location(self) -> str:
        return f"{len(self.inputs)} files" if self.inputs[1:] else "".join(map(str, self.inputs))

    @property
    def identity(self) -> Hashable:
        return tuple(map(str, self.inputs))

    def version(self) -> Hashable:
        return tuple(map(input_version, self.inputs))

    def connect(self, log: Log, deadline: float, graphs: Sequence[str] | None = None) -> None:
        return None

    def close(self) -> None:
        """Do nothing: it keeps nothing open."""


def input_version(given: Input) -> Hashable:
    """Return a value that changes when the input changes.

    If changes to the input cannot be detected, every call returns a different value.
    """
    return _Unknown() if given.unwatched else tuple(map(version_of, given.files))


def version_of(content: object) -> Hashable:
    """Return a value that changes with a file. For an rdflib graph, the value always changes."""
    return tuple(stamp_of(content) or ()) if isinstance(content, Path) else _Unknown()


class _Unknown:
    """The version of a source whose changes cannot be detected, such as an rdflib graph.

    It equals no other version, but always has the same `repr`.
    """

    def __repr__(self) -> str:
        return "unknown"


def _kind(file: object) -> Content:
    is_table = isinstance(file, Path) and suffix(file) in TABLE_SUFFIXES
    is_table = is_table or isinstance(file, TableFile) or is_frame(file)
    return Content.TABLE if is_table else Content.FACTS


def _recipe(peer: Peer, given: Any, number: int, names: Mapping[Path, str]) -> TableRecipe:
    """Describe how to load `given`, a table file or DataFrame of the peer, and name the table.

    A file's table is named by its path as the user wrote it, which `names` holds, plus the sheet if
    one was chosen. A DataFrame's table is named `<peer>#<number>`.
    """
    if is_frame(given):
        return TableRecipe(given, f"{peer.name}#{number}", peer.keep_cells)
    table = table_file(given)
    name = os.fsencode(names[Path(table.file)]).decode(errors="replace")
    return TableRecipe(table, str(replace(table, file=name)), peer.keep_cells)


def _as_files(given: Iterable[object]) -> Files:
    return given if isinstance(given, Files) else Files(given)


def _skolem_prefixes(peer: Peer, files: Files, tables: Files) -> Sequence[str | None]:
    """Return, for each file, graph or table, the prefix of the IRIs that replace its blank nodes.

    All are None unless the peer has the setting `skolemize`. A file's prefix contains a hash of its
    name, so that its IRIs stay the same when other files are added. An rdflib graph's prefix
    contains its position in the list instead, and so does that of a file that the peer lists alone.
    """
    inputs, names = [*files, *tables], files.names | tables.names
    if not peer.skolemize:
        return [None] * len(inputs)
    is_alone = len(inputs) == 1 and not (files.has_patterns or tables.has_patterns)

    def key(number: int, one: object) -> str:
        if is_alone or not isinstance(one, Path | TableFile):
            return str(number)
        name = names[one] if isinstance(one, Path) else names[Path(one.file)]
        if isinstance(one, TableFile) and (one.sheet or one.skip):
            name += f"#{one.sheet or ''}#{one.skip or 0}"
        return "f" + sha256(os.fsencode(name)).hexdigest()[:16]

    start = f"urn:rps:skolem:{quote(peer.name, safe='')}"
    return [f"{start}:{key(number, one)}:" for number, one in enumerate(inputs)]
