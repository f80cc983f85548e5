"""Writes a first `rps.toml` for some files and endpoints."""

import glob
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rps.api.arguments import as_peers
from rps.api.mapped_peers import FoundPeer, find_mapped_peers, name_of
from rps.api.pairing import pair_transforms
from rps.base.address import parse_address
from rps.base.table_file import TableFile
from rps.errors import InputError, public_errors
from rps.formats.globs import Files
from rps.formats.json_ld import missing_contexts
from rps.formats.output import replacing
from rps.formats.pipes import is_pipe
from rps.formats.roles import Role, role_of, sheets_of

_LISTS = {
    Role.MAPPINGS: "How one vocabulary gives another: CONSTRUCT queries, SSSOM or alignments.\n"
    "# `rps align -o proposed.tsv` proposes some.",
    Role.ONTOLOGY: "OWL and RDFS. Only the axioms of these files are applied.",
    Role.RULES: "Rules in DLGP.",
    Role.TRANSFORM: "Conversion queries, which run once over all files and tables.",
    Role.EXAMPLE: "Queries for the page of `rps serve`.",
}
_CONVERSION = """\
# Each row is a node, with a property <urn:rps:column:NAME> for each column. A CONSTRUCT query
# under 'transforms' turns those into your vocabulary."""

_PEER_ROLES = (Role.DATA, Role.TABLE)
_MOST_LOOSE_FILES = 10  # up to this many files beside rps.toml become one peer each


@dataclass(frozen=True)
class _Entry:
    name: str  # a path from the folder of rps.toml, or a URL
    role: Role | None  # None for an endpoint
    what: str
    contexts: tuple[str, ...] = ()  # the URLs of the JSON-LD contexts that the file needs
    folder: str = ""  # the folder of the entry's peer, as a path from rps.toml
    sheet: str | None = None  # set if a spreadsheet has several sheets
    transforms: tuple[str, ...] = ()  # for a table, the transforms of its peer
    is_converted: bool = False  # some transform is written for this table


def write_config(
    sources: Sequence[str], target: Path, note: Callable[[str], object] = lambda _: None
) -> list[tuple[str, str]]:
    """Write an `rps.toml` to `target`, and return each file with the role that it was given.

    The data and tables of a folder make one peer; the folder's files with no role are left out. A
    transform and its tables make a separate peer. `note` is called with a message about each guess.
    """
    if target.exists():
        raise InputError(f"{target}: it exists; remove it, or name a new file with -o")
    entries, said = dict[str, _Entry](), []
    with public_errors():
        listed = list(_listed(sources))
        mapped = find_mapped_peers([source for source, _ in listed])
        for source, folder in listed:
            if taken := _role_among(mapped, source):
                said.append(taken)
                continue
            try:
                entry = _entry(source, target.parent)
                within = _path_from(target.parent, folder) if folder else ""
                entries[entry.name] = replace(entry, folder=within)
                said.append((str(source), entry.what))
            except InputError as error:
                if not folder:
                    raise
                said.append((str(source), f"left out ({error})"))
        for text in dict.fromkeys(text for peer in mapped for text in peer.notes):
            note(text)
        if not entries and not mapped:
            raise InputError(f"{sources[0]}: it holds nothing that is read; name the files")
        with replacing(target) as draft:
            placed = _with_folders(list(entries.values()), target.parent)
            lines = _lines(_with_conversions(placed, target.parent, note), mapped, target.parent)
            draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return said


def _listed(sources: Sequence[str]) -> Iterator[tuple[str | Path, Path | None]]:
    """Yield each URL and file, with the folder that it was found in (None if named directly)."""
    for source in sources:
        if re.match(r"(?i)(?!file:)[a-z][a-z0-9+:]+://", source):
            yield source, None
        elif is_pipe(Path(source)):
            raise InputError(f"{source}: rps.toml cannot name a pipe; save it as a file")
        elif os.path.isdir(source):
            names = sorted(glob.glob("**", root_dir=source, recursive=True))
            files = (Path(source, name) for name in names)
            yield from ((file, Path(source)) for file in files if file.is_file())
        else:
            yield from ((file, None) for file in Files([source]))


def _role_among(peers: list[FoundPeer], source: str | Path) -> tuple[str, str] | None:
    """Return (name, description) if `source` is a database, or a file that one of `peers` uses.

    Such a file holds RML triples maps, or is read by them. An example is `("shop.db", "a sqlite
    database")`. Return None for any other file, and for an HTTP URL.
    """
    if isinstance(source, str):
        is_endpoint = source.lower().startswith(("http://", "https://"))
        return None if is_endpoint else (str(parse_address(source)), "a database")
    for peer in peers:
        if source in peer.mappings:
            return str(source), f"triples maps in {peer.mappings[source]}"
        if peer.database and peer.database.file == source:
            return str(source), f"a {peer.database.dialect} database"
        if source.resolve() in peer.files:
            return str(source), f"a source of {min(peer.mappings)}"
    return None


def _entry(source: str | Path, folder: Path) -> _Entry:
    if isinstance(source, str):
        as_peers([source])  # which checks it
        return _Entry(source, None, "an endpoint")
    role, what = role_of(source)
    urls = missing_contexts(source) if what == "JSON-LD" else []
    return _Entry(_path_from(folder, source), role, what, tuple(urls))


def _path_from(folder: Path, path: Path) -> str:
    """Return the text to write for `path` in an `rps.toml` that lies in `folder`.

    A relative path is made relative to `folder`. Slashes are always forward slashes.
    """
    return (path if path.is_absolute() else Path(os.path.relpath(path, folder))).as_posix()


def _with_folders(entries: list[_Entry], home: Path) -> list[_Entry]:
    """Decide which files form one peer, and return the entries with `folder` set to match.

    Files with the same `folder` form one peer, and a file with "" is a peer of its own. In `home`,
    the folder of `rps.toml`, each subfolder becomes a peer. So does each file, unless there are
    more than `_MOST_LOOSE_FILES`.
    """

    def placed(entry: _Entry) -> _Entry:
        if not entry.folder or not (home / entry.folder).samefile(home):
            return entry
        first, *rest = Path(entry.name).relative_to(entry.folder).parts
        return replace(entry, folder=Path(entry.folder, first).as_posix()) if rest else entry

    def is_loose(entry: _Entry) -> bool:
        return (
            bool(entry.folder) and entry.role in _PEER_ROLES and home.samefile(home / entry.folder)
        )

    entries = list(map(placed, entries))
    if sum(map(is_loose, entries)) > _MOST_LOOSE_FILES:
        return entries
    return [replace(entry, folder="") if is_loose(entry) else entry for entry in entries]


def _with_conversions(
    entries: list[_Entry], home: Path, note: Callable[[str], object]
) -> list[_Entry]:
    """Pair each table with the CONSTRUCT queries (transforms) that convert it to RDF.

    `entries` has the files and URLs to list in a new `rps.toml` in the folder `home`. In the
    returned list, a spreadsheet has an entry for each sheet, and a paired transform is part of its
    table's entry. `note` is called with each remark for the user.
    """
    tables = {
        TableFile(home / entry.name, sheet=sheet): replace(entry, sheet=sheet)
        for entry in entries
        if entry.role is Role.TABLE
        for sheet in sheets_of(home / entry.name)
    }
    transforms = {home / entry.name: entry for entry in entries if entry.role is Role.TRANSFORM}
    pairing = pair_transforms(list(tables), list(transforms))
    for text in pairing.notes:
        note(text)
    moved = {transforms[file] for one in pairing.conversions for file in one.transforms}
    placed: dict[str, list[_Entry]] = {}
    for table, entry in tables.items():
        own = [one.transforms for one in pairing.conversions if table in one.tables]
        for files in own or [()]:
            names = tuple(transforms[file].name for file in files)
            converted = replace(entry, transforms=names, is_converted=table in pairing.converted)
            placed.setdefault(entry.name, []).append(converted)
    return [new for old in entries if old not in moved for new in placed.get(old.name, [old])]


def _patterns(names: list[str], folder: str, home: Path, harmless: set[str]) -> list[str]:
    """Shorten a list of file names to globs such as `folder/*.ttl`, one for each extension.

    The names are kept if the glob would also match another file that is not in `harmless`.
    """
    by_ending: dict[str, list[str]] = {}
    for name in names:
        ending = "".join(Path(name).suffixes[-2 if name.lower().endswith(".gz") else -1 :])
        by_ending.setdefault(ending, []).append(name)
    patterns = []
    for ending, own in by_ending.items():
        is_flat = all(Path(name).parent == Path(folder) for name in own)
        pattern = Path(glob.escape(folder), "" if is_flat else "**", f"*{glob.escape(ending)}")
        found = glob.glob(str(pattern), root_dir=home, recursive=True)
        is_exact = {Path(name).as_posix() for name in found} - harmless == set(own)
        patterns += [pattern.as_posix()] if ending and is_exact else own
    return patterns


def _lines(entries: list[_Entry], mapped: list[FoundPeer], home: Path) -> Iterator[str]:
    yield "# What to integrate. Paths start from this file, and may be patterns such as data/*.ttl."
    for role, comment in _LISTS.items():
        own = [f"  {_quoted(e.name)},  # {e.what}" for e in entries if e.role is role]
        if own or role in (Role.MAPPINGS, Role.ONTOLOGY):
            yield from (
                "",
                f"# {comment}",
                "\n".join([f"{role} = [", *own, "]"]) if own else f"{role} = []",
            )
    yield from ("", "# Keeps the integrated graph between runs.", '# store = ".rps"')
    yield from _contexts(entries)
    taken: set[str] = set()
    yield from _peers(entries, home, taken)
    for peer in mapped:
        yield from _mapped_peer(peer, home, taken)


def _mapped_peer(peer: FoundPeer, home: Path, taken: set[str]) -> Iterator[str]:
    """Yield the TOML lines for a peer with triples maps or a database, without any password."""
    database = peer.database
    name = _free_name(
        name_of(database) if database else min(peer.mappings).name.split(".")[0], taken
    )
    what = ", ".join(dict.fromkeys(peer.mappings.values())) or "a database, by the Direct Mapping"
    yield from ("", f"[peers.{name}]  # {what}")
    if peer.mappings:
        yield f"rml = [{', '.join(_quoted(_path_from(home, file)) for file in peer.mappings)}]"
    if database and database.file:
        moved = replace(database, file=Path(_path_from(home, database.file)))
        yield f"database = {_quoted(str(moved))}"
    elif database:
        yield f"database = {_quoted(str(database))}"
        variable = f"{name.upper().replace('-', '_')}_PASSWORD"
        line = f"password_env = {_quoted(variable)}  # the environment variable that holds it"
        yield line if database.secrets else f"# {line}"
    elif peer.lacks_database:
        yield '# database = "postgresql://user@host/name"  # or mysql://…, sqlite:///file.db'
    if peer.sources:
        yield from ("", f"[peers.{name}.sources]  # what to read for a name in the mapping")
    for source, file in peer.sources.items():
        yield f"{_quoted(source)} = {_quoted(_path_from(home, file))}"


def _peers(entries: list[_Entry], home: Path, taken: set[str]) -> Iterator[str]:
    """Yield the TOML lines of a peer for each endpoint, each folder, and each other data file."""
    peers: dict[object, list[_Entry]] = {}
    for entry in (entry for entry in entries if entry.role in (*_PEER_ROLES, None)):
        key = entry.transforms or (entry.folder or (entry.name, entry.sheet), entry.is_converted)
        peers.setdefault(key, []).append(entry)
    contexts = {entry.name for entry in entries if entry.role is Role.CONTEXT}  # they hold no data
    for own in peers.values():
        first = own[0]
        if first.transforms and (not own[1:] or any(e.folder != first.folder for e in own)):
            first = replace(first, folder="")
        what = f"a folder of {len(own):,} files" if own[1:] else first.what
        what = f"{len(own):,} tables" if own[1:] and first.transforms else what
        yield from ("", f"[peers.{_peer_name(first, home, taken)}]  # {what}")
        if first.role is None:
            yield f"endpoint = {_quoted(first.name)}"
            yield from ('# username_env = "SPARQL_USER"', '# password_env = "SPARQL_PASSWORD"')
        for role in _PEER_ROLES:
            names = [entry.name for entry in own if entry.role is role and not entry.sheet]
            names = _patterns(names, first.folder, home, contexts) if first.folder else names
            listed = [*map(_quoted, names), *(_sheet(e) for e in own if e.role is role and e.sheet)]
            if listed[3:]:
                yield from (f"{role} = [", *(f"  {item}," for item in listed), "]")
            elif listed:
                yield f"{role} = [{', '.join(listed)}]"
            if listed and role is Role.TABLE and not first.is_converted:
                yield _CONVERSION
        if first.transforms:
            yield f"transforms = [{', '.join(map(_quoted, first.transforms))}]"
        if first.is_converted:
            yield "keep_cells = false  # only what the transforms make is data"


def _sheet(entry: _Entry) -> str:
    return f"{{ file = {_quoted(entry.name)}, sheet = {_quoted(entry.sheet or '')} }}"


def _contexts(entries: list[_Entry]) -> Iterator[str]:
    """Yield the lines of the table `[contexts]`, which maps JSON-LD contexts to local copies.

    If there is exactly one copy and one URL, they are paired. Otherwise the lines are commented
    out, and the user must pair them.
    """
    copies = [entry.name for entry in entries if entry.role is Role.CONTEXT]
    urls = sorted(
        {re.sub("^http:", "https:", url).rstrip("/") for e in entries for url in e.contexts}
    )
    if urls:
        yield from (
            "",
            "[contexts]  # a copy of each JSON-LD context, unless you use --fetch-contexts",
        )
    for url in urls:
        is_plain = len(urls) == len(copies) == 1
        yield f"{'# ' * (not is_plain)}{_quoted(url)} = {_quoted([*copies, 'context.jsonld'][0])}"


def _peer_name(entry: _Entry, home: Path, taken: set[str]) -> str:
    given = entry.name.split("/")[2] if entry.role is None else Path(entry.name).name.split(".")[0]
    given = (home / entry.folder).resolve().name if entry.folder else given
    given += f"-{entry.sheet}" if entry.sheet and not entry.folder else ""
    return _free_name(given, taken)


def _free_name(given: str, taken: set[str]) -> str:
    """Return an unused peer name that needs no quotes in TOML, and add the name to `taken`."""
    name = stem = re.sub(r"[^A-Za-z0-9_]+", "-", given).strip("-") or "peer"
    while name in taken:
        name = f"{stem}-{len(taken) + 1}" if name == stem else f"{name}x"
    taken.add(name)
    return name


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007F")
