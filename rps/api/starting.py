"""Writes a first `rps.toml` for some files and endpoints."""

import glob
import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rps.api.arguments import as_peers
from rps.errors import InputError, public_errors
from rps.formats.globs import Files
from rps.formats.output import replacing
from rps.formats.pipes import is_pipe
from rps.formats.roles import Role, role_of
from rps.formats.text import read_start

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


@dataclass(frozen=True)
class _Entry:
    name: str  # a path from the folder of rps.toml, or a URL
    role: Role | None  # None for an endpoint
    what: str
    contexts: tuple[str, ...] = ()  # the URLs that it names


def write_config(sources: Sequence[str], target: Path) -> list[tuple[str, str]]:
    """Write an `rps.toml` to `target`, and return each file with the role that it was given.

    A folder among the sources may also hold files that have no role.
    """
    if target.exists():
        raise InputError(f"{target}: it exists; remove it, or name a new file with -o")
    entries, said = dict[str, _Entry](), []
    with public_errors():
        for source, is_named in _listed(sources):
            try:
                entry = _entry(source, target.parent)
                entries[entry.name] = entry
                said.append((str(source), entry.what))
            except InputError as error:
                if is_named:
                    raise
                said.append((str(source), f"left out ({error})"))
        if not entries:
            raise InputError(f"{sources[0]}: it holds nothing that is read; name the files")
        with replacing(target) as draft:
            draft.write_text("\n".join(_lines(list(entries.values()))) + "\n", encoding="utf-8")
    return said


def _listed(sources: Sequence[str]) -> Iterator[tuple[str | Path, bool]]:
    for source in sources:
        if re.match(r"(?i)https?://", source):
            yield source, True
        elif is_pipe(Path(source)):
            raise InputError(f"{source}: rps.toml cannot name a pipe; save it as a file")
        elif os.path.isdir(source):
            names = sorted(glob.glob("**", root_dir=source, recursive=True))
            yield from ((file, False) for name in names if (file := Path(source, name)).is_file())
        else:
            yield from ((file, True) for file in Files([source]))


def _entry(source: str | Path, folder: Path) -> _Entry:
    if isinstance(source, str):
        as_peers([source])  # which checks it
        return _Entry(source, None, "an endpoint")
    role, what = role_of(source)
    urls = (
        re.findall(r'"@context"\s*:\s*\[?\s*"(https?://[^"\s]+)"', read_start(source))
        if what == "JSON-LD"
        else []
    )
    name = source if source.is_absolute() else Path(os.path.relpath(source, folder))
    return _Entry(name.as_posix(), role, what, tuple(urls))


def _lines(entries: list[_Entry]) -> Iterator[str]:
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
    for entry in (entry for entry in entries if entry.role in (Role.DATA, Role.TABLE, None)):
        yield from ("", f"[peers.{_peer_name(entry, taken)}]  # {entry.what}")
        if entry.role is None:
            yield f"endpoint = {_quoted(entry.name)}"
            yield from ('# username_env = "SPARQL_USER"', '# password_env = "SPARQL_PASSWORD"')
        else:
            yield f"{entry.role} = [{_quoted(entry.name)}]"
        if entry.role is Role.TABLE and all(other.role is not Role.TRANSFORM for other in entries):
            yield _CONVERSION


def _contexts(entries: list[_Entry]) -> Iterator[str]:
    """Yield the lines of the table `[contexts]`, which maps JSON-LD contexts to local copies.

    A single copy is paired with a single URL. With more of either, the user must pair them.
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


def _peer_name(entry: _Entry, taken: set[str]) -> str:
    given = entry.name.split("/")[2] if entry.role is None else Path(entry.name).name.split(".")[0]
    name = stem = re.sub(r"[^A-Za-z0-9_]+", "-", given).strip("-") or "peer"
    while name in taken:
        name = f"{stem}-{len(taken) + 1}" if name == stem else f"{name}x"
    taken.add(name)
    return name


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007F")
