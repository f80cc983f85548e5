"""Finds the one use of scoped contexts in which Oxigraph departs from JSON-LD 1.1.

The context of a node's type also applies to the objects directly in the node's index and id maps
(the flag "from map" of the expansion algorithm). Oxigraph does not apply the context there.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

_DEFINES_MAP = re.compile(r'"@container"\s*:\s*(?:\[[^\]]*)?"@(?:index|id)"')


def map_under_scoped_type(text: str) -> str | None:
    """Look for a JSON-LD index or id map that Oxigraph may misread; return its key, or None.

    Oxigraph may misread such a map when it is in a node whose type has its own "@context". `text`
    is a JSON-LD document with its contexts inlined.
    """
    if text.count('"@context"') < 2 or not _DEFINES_MAP.search(text):
        return None
    objects = list(_objects(json.loads(text), ""))
    contexts = (context for key, context in objects if key == "@context")
    terms = [pair for context in contexts for pair in context.items() if isinstance(pair[1], dict)]
    scoped = {key for key, own in terms if _scopes_a_type(own)}
    maps = {
        key
        for key, own in terms
        if "@context" not in own and {"@index", "@id"} & _texts(own.get("@container"))
    }
    for holder, node in objects:
        held = [key for key in node if key in maps and isinstance(node[key], dict)]
        # A type is a value of the node, or its key in a type map.
        if held and holder != "@context" and scoped & {holder}.union(*map(_texts, node.values())):
            return held[0]
    return None


def _scopes_a_type(definition: dict[str, Any]) -> bool:
    """Return whether a JSON-LD term definition has an "@context" that does not set @propagate.

    If the term is used as a node's type, that context applies to the node, and not to nested nodes.
    """
    context = definition.get("@context")
    return bool(context) and not (isinstance(context, dict) and context.get("@propagate"))


def _objects(value: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each JSON object in a value, with the key that it stands under."""
    if isinstance(value, dict):
        yield key, value
        for own, item in value.items():
            yield from _objects(item, own)
    elif isinstance(value, list):
        for item in value:
            yield from _objects(item, key)


def _texts(value: Any) -> set[str]:
    """Return the strings in a JSON value that is a single item or a list."""
    items = value if isinstance(value, list) else [value]
    return {item for item in items if isinstance(item, str)}
