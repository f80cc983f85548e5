"""Reads `rps.toml`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from rps.api.arguments import with_sources_from
from rps.base.options import Options, Peer
from rps.base.table_file import TableFile, table_file
from rps.errors import InputError, choose
from rps.formats.globs import Files
from rps.formats.text import read_text

_LISTS = ("mappings", "ontologies", "rules", "examples", "transforms")
_FLAGS = ("keep_blanks", "classify", "unique_names")
_PEER_LISTS = ("files", "tables", "transforms", "rml")
_PEER_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys((*_PEER_LISTS, "graph", "services", "keys"), (list, str)),
    **dict.fromkeys(
        ("endpoint", "base", "username_env", "password_env", "token_env", "void", "user_agent"),
        (str,),
    ),
    **dict.fromkeys(("skolemize", "digest", "void_complete", "snapshot"), (bool,)),
    **dict.fromkeys(("method", "database"), (str,)),
    **dict.fromkeys(("headers_env", "sources"), (dict,)),
    "keep_cells": (bool,),
    "timeout": (int, float),
}
_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(_LISTS, (list, str)),
    "min_confidence": (float, int),
    **dict.fromkeys(_FLAGS, (bool,)),
    "store": (str,),
    **dict.fromkeys(("peers", "contexts", "predicates"), (dict,)),
}
_WANTED = {
    list: "a list of strings",
    str: "a string",
    bool: "true or false",
    dict: "a table of strings",
}


def read_config(path: Path, options: Options) -> dict[str, Any]:
    """Read an `rps.toml`, and return the keyword arguments with which to create its `System`.

    The file's settings are merged into `options`. Where both give a value, `options` wins; a flag
    is on if either turns it on.
    """
    arguments = _settings(path)
    for key in ("min_confidence", "store"):
        if (value := arguments.pop(key, None)) is not None and getattr(options, key) is None:
            options = replace(options, **{key: value})
    contexts, predicates = arguments.pop("contexts", {}), arguments.pop("predicates", {})
    options = replace(
        options,
        contexts={**contexts, **options.contexts},
        predicates={**predicates, **options.predicates},
    )
    for flag in _FLAGS:
        if arguments.pop(flag, False):
            options = replace(options, **{flag: True})  # type: ignore[arg-type]
    return arguments | {"options": options}


def _settings(path: Path) -> dict[str, Any]:
    """Parse and check an `rps.toml`. Return its settings, with globs expanded and peers built."""
    if not path.exists():
        raise InputError(
            f"{path}: no such file; write one, name it with --system, or give files with --data"
        )
    import tomllib

    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        raise InputError(
            f"{path}:{line[1] if line else text.count(chr(10)) + 1}: not valid TOML: {error}"
        ) from None

    def place(word: str) -> str:
        found = re.search(rf"(?m)^[^#\n]*?(?<![\w-]){re.escape(word)}(?![\w-])", text)
        return f"{path}:{text.count(chr(10), 0, found.start()) + 1}" if found else str(path)

    def checked(given: dict[str, Any], keys: dict[str, tuple[type, ...]]) -> dict[str, Any]:
        for key, value in given.items():
            kinds = keys[choose(f"{place(key)}: unknown key", key, keys)]
            items = value if isinstance(value, list) else []
            items = list(value.values()) if key != "peers" and type(value) is dict else items
            items = [
                item for item in items if key not in ("tables", "sources") or type(item) is not dict
            ]
            if type(value) not in kinds or not all(isinstance(item, str) for item in items):
                raise InputError(f"{place(key)}: '{key}' takes {_WANTED.get(kinds[0], 'a number')}")
        return dict(given)

    def with_settings(given: dict[str, Any]) -> TableFile:
        try:
            return table_file(given)
        except InputError as error:
            raise InputError(f"{place(str(given.get('file', 'tables')))}: {error}") from None

    def files(names: str | list[Any]) -> Files:
        found = Files()
        for pattern in [names] if isinstance(names, str) else names:
            if isinstance(pattern, dict):
                found.take(with_settings(pattern), path.parent, place(pattern["file"]))
            else:
                found.take(pattern, path.parent, place(pattern))
        return found

    arguments = checked(table, _KEYS)
    arguments |= {key: files(table[key]) for key in _LISTS if key in table}
    arguments |= {"store": path.parent / table["store"]} if table.get("store") else {}
    if "contexts" in table:
        arguments["contexts"] = {url: files(file)[0] for url, file in table["contexts"].items()}
    arguments["peers"] = []
    for name, given in table.get("peers", {}).items():
        if not isinstance(given, dict):
            raise InputError(f"{place(name)}: a peer is a table; write [peers.NAME] above '{name}'")
        fields = checked(given, _PEER_KEYS)
        fields |= {key: files(given[key]) for key in _PEER_LISTS if key in given}
        if "void" in fields:
            fields["void"] = files(fields["void"])[0]
        try:
            arguments["peers"].append(with_sources_from(path.parent, Peer(name, **fields)))
        except InputError as error:
            raise InputError(f"{place(name)}: {error}") from None
    return arguments
