"""Reads YARRRML (RML written in YAML): expands short keys, and parses `sources` entries."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from rps.formats.rml.logical_sources import formulation_named, table_setting
from rps.formats.rml.model import FileRows, LogicalSource, MappingError, SqlQuery, SqlTable

_SHORT_FORMS = {
    "mappings": ("m", "mapping"),
    "sources": ("source",),
    "subjects": ("s", "subject"),
    "predicateobjects": ("po", "predicateobject"),
    "predicates": ("p", "predicate"),
    "inversepredicates": ("i", "iv", "inversepredicate"),
    "objects": ("o", "object"),
    "graphs": ("g", "graph"),
    "conditions": ("c", "condition"),
    "targets": ("t", "target"),
    "value": ("v",),
    "function": ("f", "fn"),
    "parameters": ("pms",),
    "parameter": ("pm",),
}
_SOURCE_KEYS = (
    *("access", "referenceFormulation", "iterator", "delimiter", "encoding", "sheet"),
    *("query", "table", "queryFormulation", "type", "credentials", "contentType", "compression"),
)


def keyed(given: Any, what: str, *keys: str) -> dict[str, Any]:
    """Return a YARRRML dict with its short keys in their long form, such as `s` as `subjects`.

    Raise MappingError for a key that is not in `keys`. `what` names the dict in the message.
    """
    if not isinstance(given, dict):
        raise MappingError(f"{what} is written with keys such as '{keys[0]}:'")
    long_forms = {short: key for key in keys for short in (key, *_SHORT_FORMS.get(key, ()))}
    found: dict[str, Any] = {}
    for key, value in given.items():
        if key not in long_forms:
            near = get_close_matches(key, long_forms, 1, 0.75)
            way_out = f"did you mean '{near[0]}'?" if near else f"use {', '.join(keys)}"
            raise MappingError(f"the key '{key}' of {what} is not supported; {way_out}")
        if long_forms[key] in found:
            raise MappingError(f"{what} has '{long_forms[key]}' twice; merge the two")
        found[long_forms[key]] = value
    return found


def listed(given: Any) -> list[Any]:
    """Return a value as a list: a list unchanged, None as [], and anything else as one item."""
    return given if isinstance(given, list) else [] if given is None else [given]


def text(given: Any, what: str) -> str:
    if not isinstance(given, str):
        raise MappingError(f"{what} must be a string; put it in quotes")
    return given


def sources_of(given: Any, named: Mapping[str, Any], folder: Path) -> list[LogicalSource]:
    """Parse the `sources` value of a YARRRML mapping into its tables, queries and files.

    Each entry either describes a source, or is the name of one in `named`.
    """
    entries = listed(given)
    if entries and isinstance(entries[0], str) and "~" in entries[0]:
        entries = [entries]
    if not any(entries):
        raise MappingError("it has no source; add 'sources:'")
    for name in (entry for entry in entries if isinstance(entry, str) and entry not in named):
        raise MappingError(f"no source is named '{name}'; for a file write [{name}~csv]")
    return [_source(named[one] if isinstance(one, str) else one, folder) for one in entries]


def _source(given: Any, folder: Path) -> LogicalSource:
    if isinstance(given, list) and 1 <= len(given) <= 2:
        access, has_language, language = text(given[0], "a source").rpartition("~")
        first = {"access": access, "referenceFormulation": language}
        given = (first if has_language else {"access": language}) | dict(
            zip(["iterator"], given[1:], strict=False)
        )
    entry = keyed(given, "a source", *_SOURCE_KEYS)
    keys = {key: text(value, f"'{key}'") for key, value in entry.items() if key != "credentials"}
    if "sparql" in (keys.get("queryFormulation", "") + keys.get("type", "")).lower():
        raise MappingError("a SPARQL query as a source is not supported; make the endpoint a peer")
    if "query" in keys:
        return SqlQuery(keys["query"])
    if "table" in keys:
        return SqlTable(keys["table"])
    if "access" not in keys:
        raise MappingError("a source names no file, table or query; add 'access:'")
    language = keys.get("referenceFormulation", "")
    settings = [table_setting(key, keys[key]) for key in ("delimiter", "encoding") if key in keys]
    settings += [("sheet", keys["sheet"])] if "sheet" in keys else []
    formulation = formulation_named(language) if language else None
    return FileRows(
        keys["access"], folder, formulation, keys.get("iterator"), settings=tuple(settings)
    )
