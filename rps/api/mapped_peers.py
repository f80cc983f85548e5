"""Finds, for `rps init`, the triples maps and databases among some files, and their sources."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rps.base.address import Address, dialect_of_file, is_database_url, parse_address
from rps.errors import InputError
from rps.formats.rml.languages import Language, language_of
from rps.formats.rml.model import FileRows, LogicalSource, SqlTable
from rps.formats.rml.reading import read_mapping
from rps.formats.text import read_start, suffix
from rps.sources.mapped.places import Url, place_of


@dataclass
class FoundPeer:
    """A peer that `rps init` has found, made of RML or R2RML files, a database, or both."""

    mappings: dict[Path, Language] = field(default_factory=dict)
    database: Address | None = None
    sources: dict[str, Path] = field(default_factory=dict)  # files not where a mapping says
    files: set[Path] = field(default_factory=set)  # the resolved paths that the mappings read
    lacks_database: bool = False
    notes: list[str] = field(default_factory=list)


def find_mapped_peers(given: Sequence[str | Path]) -> list[FoundPeer]:
    """Group the RML or R2RML files and the databases in `given` into peers, for `rps init`.

    The mapping files of one folder form one peer, unless they read different databases. A mapping
    reads the database that its file is named after, or else the only database given. A database
    that no mapping reads becomes a peer of its own.
    """
    files = [one for one in given if isinstance(one, Path)]
    databases = [parse_address(one) for one in given if _is_database(one)]
    peers: dict[object, FoundPeer] = {}
    for file in files:
        if language := _language(file):
            own = next((one for one in databases if name_of(one) == file.name.split(".")[0]), None)
            peers.setdefault((file.parent, own), FoundPeer(database=own)).mappings[file] = language
    for peer in peers.values():
        _find_sources(peer, files, databases)
    read = {peer.database for peer in peers.values()}
    return [*peers.values(), *(FoundPeer(database=one) for one in databases if one not in read)]


def name_of(database: Address) -> str:
    return database.file.name.split(".")[0] if database.file else database.name


def _is_database(given: str | Path) -> bool:
    return is_database_url(given) if isinstance(given, str) else bool(dialect_of_file(given))


def _language(file: Path) -> Language | None:
    with suppress(InputError):  # the file is not text
        if suffix(file) not in (".csv", ".tsv", ".md", ".rq", ".sparql", ".py", ".html", ".json"):
            return language_of(read_start(file).replace("\r", "\n"))
    return None


def _find_sources(peer: FoundPeer, files: Sequence[Path], databases: Sequence[Address]) -> None:
    """Record in `peer` the files and the database that its mappings read.

    A file that is not where a mapping says is looked for by name among `files`.
    """
    mapping, needs_database = read_mapping(list(peer.mappings)), False
    for source in dict.fromkeys(own for one in mapping.triples_maps for own in one.sources):
        place, (name, alike) = place_of(source, {})[0], _named_alike(source, files)
        if isinstance(place, Path) and place.is_file():
            peer.files.add(place.resolve())
            if isinstance(source, FileRows) and place != source.folder / name:
                peer.sources[name] = place  # it was found from the working folder
        elif len(alike) == 1 and (isinstance(source, FileRows) or not databases):
            peer.sources[name] = alike[0]
            peer.files.add(alike[0].resolve())
        elif isinstance(place, Url):
            peer.notes.append(f"a mapping reads {place}, which needs --fetch-sources")
        elif isinstance(place, Path):
            peer.notes.append(f"a mapping reads {name}; say where that is, under 'sources'")
        else:
            needs_database = True
    if needs_database and not peer.database:
        peer.database = databases[0] if len(databases) == 1 else None
        if not peer.database:
            peer.lacks_database = True
            peer.notes.append(f"{min(peer.mappings)} reads SQL; give its peer the key 'database'")


def _named_alike(source: LogicalSource, files: Sequence[Path]) -> tuple[str, list[Path]]:
    """Return the name of a source's file or table, and the files that have that name."""
    if isinstance(source, FileRows):
        name = source.path.replace("\\", "/").rpartition("/")[2]
        return source.path, [file for file in files if file.name == name]
    if isinstance(source, SqlTable):
        name = source.name.strip('"`')
        tables = (file for file in files if suffix(file) in (".csv", ".tsv", ".parquet", ".xlsx"))
        return name, [file for file in tables if file.name.split(".")[0].lower() == name.lower()]
    return "", []
