"""Reads the tables, queries and files that a peer's triples maps name (RML's logical sources)."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from rps.base.log import Log
from rps.base.table_file import table_file
from rps.engine.duck import DuckDB
from rps.errors import InputError, PeerError
from rps.formats.archives import unpacked
from rps.formats.rml.model import (
    FileRows,
    Formulation,
    LogicalSource,
    MappingError,
    SqlQuery,
    SqlTable,
)
from rps.formats.text import suffix
from rps.sources.databases.connecting import connect
from rps.sources.mapped.from_database import DatabaseReader
from rps.sources.mapped.from_json import JsonFile
from rps.sources.mapped.from_table import table_rows
from rps.sources.mapped.places import Frame, Url, place_of
from rps.sources.mapped.rows import SourceRows
from rps.sources.mapped.source import MappedPeer
from sparql.errors import EndpointError

if TYPE_CHECKING:
    from rps.sources.mapped.from_xml import XmlFile

MAX_DOWNLOAD_BYTES = 1 << 30

_BY_EXTENSION = {
    **dict.fromkeys((".json", ".jsonl", ".ndjson", ".geojson"), Formulation.JSON),
    ".xml": Formulation.XML,
}


class SourceReader:
    """A reader of the tables and files of one peer's triples maps. It connects on first use.

    The last JSON or XML file stays parsed, so ask for all the sources of one file consecutively.
    """

    def __init__(self, owner: MappedPeer, engine: DuckDB, log: Log) -> None:
        self._owner, self._engine, self._log = owner, engine, log
        self._open = ExitStack()
        self._copies: dict[Path | Url, Path] = {}
        self._parsed: tuple[object, JsonFile | XmlFile] | None = None

    @cached_property
    def database(self) -> DatabaseReader:
        peer, address = self._owner.peer, self._owner.address
        if not address:
            raise MappingError(
                "it reads SQL, and its peer has no database; give one with --database or the key"
                " 'database'. An address in a mapping is never used"
            )
        database = connect(address, peer.password_env, peer.timeout, self._engine.scratch())
        self._open.enter_context(closing(database))
        return DatabaseReader(database, self._engine, self._log.progress)

    def read(self, source: LogicalSource, references: Sequence[str]) -> SourceRows:
        """Return the rows of `source`, or raise MappingError.

        They have a column for each of `references`: the column names or paths that the mapping
        uses.
        """
        place, settings = place_of(source, self._owner.peer.sources)
        if isinstance(place, SqlTable | SqlQuery):
            return self.database.read(place, references)
        rows = source if isinstance(source, FileRows) else FileRows(str(source), Path())
        try:
            if isinstance(place, Frame):
                return table_rows(self._engine, place.content, rows, references)
            file = self._local(place, rows)
            formulation = rows.formulation or _BY_EXTENSION.get(suffix(file), Formulation.TABLE)
            if formulation is Formulation.TABLE:
                return table_rows(
                    self._engine, table_file({"file": file, **settings}), rows, references
                )
            document = self._document(file, formulation, rows, settings)
            return document.rows(self._engine, rows, references)
        except InputError as error:
            raise MappingError(error) from None

    def close(self) -> None:
        self._open.close()

    def _document(
        self, file: Path, formulation: Formulation, source: FileRows, settings: dict[str, Any]
    ) -> JsonFile | XmlFile:
        key = file, formulation, source.namespaces
        if not self._parsed or self._parsed[0] != key:
            self._parsed = None  # frees its memory first
            if formulation is Formulation.JSON:
                self._parsed = key, JsonFile(file, str(file), settings.get("encoding"))
            else:
                self._parsed = key, _xml_file(file, self._engine.scratch(), source)
        return self._parsed[1]

    def _local(self, place: Path | Url, source: FileRows) -> Path:
        """Return a local, uncompressed file for `place`, downloading or unpacking it if needed."""
        if place not in self._copies:
            if isinstance(place, Path) and not place.is_file():
                raise MappingError(
                    f"{place}: no such file; say where it is with --source '{source.name}=PATH',"
                    " or under its peer's 'sources'"
                )
            file = self._downloaded(place) if isinstance(place, Url) else place
            self._copies[place] = unpacked(file, self._engine.scratch())
        return self._copies[place]

    def _downloaded(self, url: Url) -> Path:
        from sparql.transport import Endpoint, Transport

        if not url.text.lower().startswith(("http://", "https://")):
            raise MappingError(f"{url} is no file; name a table or a query of the peer's database")
        if not self._owner.may_fetch:
            raise MappingError(
                f"its source is {url}; allow the download with --fetch-sources, or name a copy"
                " under its peer's 'sources'"
            )
        peer, failed = self._owner.peer, f"peer '{self._owner.peer.name}': {url}"
        transport = Transport(Endpoint(url.text, timeout=peer.timeout))
        try:
            reply = transport.download("*/*", time.monotonic() + peer.timeout, MAX_DOWNLOAD_BYTES)
        except (EndpointError, TimeoutError) as error:
            raise PeerError(f"{failed}: {str(error) or 'no full reply in time'}") from None
        if reply.status != 200:
            raise PeerError(f"{failed}: HTTP status {reply.status}")
        (folder := self._engine.scratch()).mkdir()
        (file := folder / f"download{PurePosixPath(str(url)).suffix[:10]}").write_bytes(reply.body)
        return file


def _xml_file(file: Path, scratch: Path, source: FileRows) -> XmlFile:
    try:
        from rps.sources.mapped.from_xml import XmlFile
    except ImportError:
        raise MappingError("XML needs an extra: pip install 'rdf-peer-system[rml]'") from None
    return XmlFile(file, str(file), scratch, [iri for _, iri in source.namespaces])
