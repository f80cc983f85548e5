"""Reads YAML as plain strings, lists and dicts, so that `no` and `010` stay as they are written."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from rps.errors import InputError
from rps.formats.text import read_text

MAX_DEPTH = 100
MAX_VALUES = 5_000_000  # with each YAML alias expanded


@dataclass
class _Open:
    """A list or dict that is still being read. For a dict, `items` alternates keys and values."""

    anchor: str | None
    is_dict: bool
    items: list[Any] = field(default_factory=list)
    size: int = 1


def read_yaml(path: Path) -> Any:
    """Return a file's only YAML document. A repeated key is an error, since it loses a value."""
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    builder = _Builder(path)
    text = read_text(path)
    try:
        for event in yaml.parse(text, loader):
            builder.take(event)
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = mark.line + 1 if mark else 1
        if "\xa0" in "".join(text.split("\n")[line - 1 : line]):
            cause = f"{cause}; the line has a no-break space, so type its spaces again"
        raise InputError(f"{path}:{line}: not valid YAML: {cause}") from None
    return builder.document()


class _Builder:
    def __init__(self, path: Path) -> None:
        self._path, self._line = path, 1
        self._open = [_Open(None, is_dict=False)]
        self._anchors: dict[str | None, tuple[Any, int]] = {}

    def document(self) -> Any:
        documents = [one for one in self._open[0].items if one]
        if len(documents) > 1:
            self._refuse("the file holds several YAML documents; give each a file of its own")
        return documents[0] if documents else None

    def take(self, event: Any) -> None:
        self._line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionStartEvent):
            self._open.append(_Open(event.anchor, isinstance(event, yaml.MappingStartEvent)))
            if len(self._open) > MAX_DEPTH:
                self._refuse(f"the YAML nests more than {MAX_DEPTH} deep")
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self._open.pop()
            self._add(_as_dict(done.items) if done.is_dict else done.items, done.size, done.anchor)
        elif isinstance(event, yaml.ScalarEvent):
            self._add(event.value, 1, event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(f"the alias *{event.anchor} has no anchor above it; add one")
            self._add(*self._anchors[event.anchor], None)

    def _add(self, value: Any, size: int, anchor: str | None) -> None:
        parent = self._open[-1]
        if parent.is_dict and len(parent.items) % 2 == 0:
            if not isinstance(value, str):
                self._refuse("a key is not a string; put quotes around a value that starts with {")
            if value in parent.items[::2]:
                self._refuse(f"the key '{value}' stands twice; rename or merge the two")
        self._anchors[anchor] = value, size
        parent.items.append(value)
        parent.size += size
        if parent.size > MAX_VALUES:
            self._refuse(f"its aliases expand to more than {MAX_VALUES:,} values")

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._path}:{self._line}: {cause}")


def _as_dict(items: list[Any]) -> dict[str, Any]:
    """Build a dict from a flat list of alternating keys and values.

    The YAML merge key `<<` adds the entries of other dicts, without overriding existing keys.
    """
    own = dict(zip(items[::2], items[1::2], strict=True))
    merged = own.pop("<<", [])
    for other in merged if isinstance(merged, list) else [merged]:
        own = other | own if isinstance(other, dict) else own
    return own
