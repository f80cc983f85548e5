"""Puts the contexts that a JSON-LD document names into it, from local files."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

from rps.errors import InputError
from rps.formats.text import read_text, stamp_of

_MAX_DEPTH = 100
_MAX_NAMED = 20  # contexts that name one another in a row
_MAX_SIZE = 200_000_000  # characters of contexts that one document gains
_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"|([\[{])|([\]}])')
_NAMES_ONE = re.compile(r'"@(?:context|import)"\s*:\s*["\[]')


class Contexts:
    """`copies` has a file for each URL. `used` gathers the files that documents have needed."""

    def __init__(self, copies: Mapping[str, str | PathLike[str]] | None = None) -> None:
        self.copies = {_bare(url): Path(file) for url, file in (copies or {}).items()}
        self.used: dict[str, list[int] | None] = {}  # with their stamps

    def changed(self) -> bool:
        return any(stamp_of(Path(file)) != stamp for file, stamp in self.used.items())


def with_contexts(path: Path, base: str, contexts: Contexts) -> str | None:
    """The document's text; None if it names no context."""
    text = _checked(path)
    if not _NAMES_ONE.search(text):
        return None
    inliner, document = _Inliner(path, text, contexts), _parsed(text, path)
    inliner.walk(document, (base, path.resolve().as_uri()))
    return json.dumps(document) if inliner.size else None


class _Inliner:
    """`bases` are the URL of the text at hand, and that of its file."""

    def __init__(self, path: Path, text: str, contexts: Contexts) -> None:
        self.size = 0
        self._path, self._text, self._contexts = path, text, contexts
        self._loaded: dict[Path, tuple[list[Any], int]] = {}
        self._open = 0

    def walk(self, value: Any, bases: tuple[str, str]) -> None:
        if isinstance(value, list):
            for item in value:
                self.walk(item, bases)
        elif isinstance(value, dict):
            for key, item in value.items():
                if key == "@context":
                    value[key] = self._inlined(item, bases)
                elif key != "@value":
                    self.walk(item, bases)

    def _inlined(self, context: Any, bases: tuple[str, str]) -> list[Any]:
        parts = []
        for part in context if isinstance(context, list) else [context]:
            if isinstance(part, str):
                parts += self._load(part, bases)
                continue
            self.walk(part, bases)
            if isinstance(part, dict) and isinstance(part.get("@import"), str):
                imported = self._load(part.pop("@import"), bases)
                if len(imported) != 1 or not isinstance(imported[0], dict):
                    raise InputError(f"{self._path}:1: @import takes one context, and got a list")
                part = imported[0] | part
            parts.append(part)
        return parts

    def _load(self, reference: str, bases: tuple[str, str]) -> list[Any]:
        url, file = self._find(reference, bases)
        self._contexts.used.setdefault(str(file.absolute()), stamp_of(file))
        if file not in self._loaded:
            before, document = self.size, _parsed(text := _checked(file), file)
            if not isinstance(document, dict) or "@context" not in document:
                raise InputError(f'{file}:1: this is no context; it needs the key "@context"')
            if self._open == _MAX_NAMED:
                raise InputError(f"{file}:1: this context names itself; remove the cycle")
            self._open += 1
            parts = self._inlined(document["@context"], (url, file.resolve().as_uri()))
            self._open -= 1
            for part in (part for part in parts if isinstance(part, dict)):
                part.pop("@base", None)  # it counts only in the document itself
            self._loaded[file], self.size = (parts, self.size - before + len(text)), before
        parts, size = self._loaded[file]
        self.size += size
        if self.size > _MAX_SIZE:
            raise InputError(
                f"{self._path}:1: it names contexts too often; put its objects under one @graph,"
                " with one @context"
            )
        return parts

    def _find(self, reference: str, bases: tuple[str, str]) -> tuple[str, Path]:
        from urllib.request import url2pathname

        try:
            url, beside = (urljoin(base, reference) for base in bases)
            scheme, host, path, *_ = urlsplit(beside)
        except ValueError:
            url, scheme, host, path = reference, "", "", ""
        if copy := self._contexts.copies.get(_bare(url)):
            return url, copy
        if scheme == "file" and not host and (file := Path(url2pathname(path))).is_file():
            return url, file
        line = self._text.count("\n", 0, max(self._text.find(f'"{reference}"'), 0)) + 1
        if scheme == "file":
            raise InputError(
                f"{self._path}:{line}: the context '{reference}' is no file; check the path"
            )
        raise InputError(
            f"{self._path}:{line}: the JSON-LD context <{url}> is never fetched; save a copy, and"
            f' add {json.dumps(url)} = "context.jsonld" under [contexts] in rps.toml, or --context'
            f" {url}=context.jsonld"
        )


def _bare(url: str) -> str:
    """People write one context with http or https, and with or without a final slash."""
    return re.sub(r"^https:", "http:", url.partition("#")[0]).removesuffix("/")


def _checked(path: Path) -> str:
    text, depth = read_text(path), 0
    for mark in _MARKS.finditer(text):
        depth += bool(mark[1]) - bool(mark[2])
        if depth > _MAX_DEPTH:
            line = text.count("\n", 0, mark.start()) + 1
            raise InputError(
                f"{path}:{line}: the JSON nests more than {_MAX_DEPTH} deep; flatten it"
            )
    return text


def _parsed(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise InputError(f"{path}:{line}: not valid JSON: {cause}") from None
