"""Evaluates JSONPath, both the standard (RFC 9535) and the looser form of older RML mappings."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

from rps.formats.rml.model import MappingError

Finder: TypeAlias = Callable[[Any], list[Any]]

_STEP = re.compile(
    r"""(?x) (?P<all> \.?\[\*\] | \.\*(?![^.\[]) ) | \.?\[ (?P<index> -?\d+ ) \]
    | \.?\[ ' (?P<single> [^'\\]* ) ' \] | \.?\[ " (?P<double> [^"\\]* ) " \]
    | \. " (?P<quoted> [^"\\]* ) " | \. (?P<name> [^.\[\]()]+ )"""
)
_Step: TypeAlias = str | int | None  # a key, an index, or None for every child
_BARE_KEY = re.compile(r"""'[^']*'|"[^"]*"|(\.\.?)((?!\d)[\w@][\w@:-]*)""")


def finder(path: str, *, is_strict: bool) -> Finder:
    """Return the function that lists a path's matches in a value. Raises MappingError.

    Unless `is_strict`, a path need not start with `$.`, a key needs no quotes, an index needs no
    brackets, and a key of an array is looked up in each of its items.

    >>> finder("pets.given name", is_strict=False)({"pets": [{"given name": "Rex"}]})
    ['Rex']
    """
    is_rooted = re.match(r"[$@](?:$|[.\[])", path)
    rooted = f"${path[1:]}" if is_rooted else f"$.{path}"
    steps = _steps(rooted[1:])
    if steps is None or (is_strict and is_rooted):
        bracketed = re.sub(r"(?<!\.)\.\[", "[", rooted)
        quoted = bracketed if is_strict else _BARE_KEY.sub(_in_quotes, bracketed)
        standard = _standard(quoted, path, is_rooted is not None)
        if steps is None:
            return standard

    def find(value: Any) -> list[Any]:
        if not is_rooted and isinstance(value, dict) and path in value:
            return [value[path]]
        found = [value]
        for step in steps:
            found = [child for parent in found for child in _children(parent, step, is_strict)]
        return found

    return find


def _in_quotes(found: re.Match[str]) -> str:
    """Rewrite a key such as `.first-name` to `['first-name']`. A quoted string is unchanged."""
    return f"{'..' * (found[1] == '..')}['{found[2]}']" if found[2] else found[0]


def _steps(path: str) -> list[_Step] | None:
    """Split a JSONPath into keys, indexes and None for `*`. Return None if it has anything else."""
    steps: list[_Step] = []
    while path:
        if not (found := _STEP.match(path)):
            return None
        text = found[str(found.lastgroup)]
        steps.append(None if found["all"] else int(text) if found["index"] else text)
        path = path[found.end() :]
    return steps


def _children(value: Any, step: _Step, is_strict: bool) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values()) if step is None else [value[step]] if step in value else []
    if not isinstance(value, list):
        return []
    if isinstance(step, int):
        return [value[step]] if -len(value) <= step < len(value) else []
    if step is None:
        return value
    if is_strict:
        return []
    if step.isdecimal() and not any(isinstance(item, dict) and step in item for item in value):
        return _children(value, int(step[:18]), False)
    return [child for item in value for child in _children(item, step, False)]


def _standard(path: str, written: str, is_rooted: bool) -> Finder:
    try:
        import jsonpath_rfc9535 as jsonpath
    except ImportError:
        raise MappingError("JSONPath needs an extra: pip install 'rdf-peer-system[rml]'") from None
    try:
        query = jsonpath.compile(path)
    except jsonpath.JSONPathError as error:
        if is_rooted or re.search(r"[\[*]|\.\.|\(\)", written):
            raise MappingError(f"'{written}' is not valid JSONPath: {error}") from None
        return lambda value: (
            [value[written]] if isinstance(value, dict) and written in value else []
        )

    def find(value: Any) -> list[Any]:
        try:
            return list(query.find(value).values())
        except jsonpath.JSONPathError as error:
            raise MappingError(f"fails: {error}") from None

    return find
