"""Puts the contexts that a JSON-LD document names into it, from local files."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

from rps.errors import InputError
from rps.formats import context_cache
from rps.formats.text import read_text, stamp_of

_MAX_DEPTH = 100
_MAX_NAMED = 20  # contexts that name one another in a row
_MAX_FETCHED = 100
_MAX_SIZE = 200_000_000  # characters of contexts that one document gains
_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"|([\[{])|([\]}])')
_NAMES_ONE = re.compile(r'"@(?:context|import)"\s*:\s*["\[]')


class MissingContext(InputError):
    """A context is named by a URL, and there is no copy."""


class Contexts:
    """`copies` has a file for each URL. `used` gathers the files that documents have needed.

    With `fetches`, any other context comes from the network, once; with `refresh`, once more.
    With `reads_cache` alone, only those that were fetched earlier are read.
    """

    def __init__(
        self,
        copies: Mapping[str, str | PathLike[str]] | None = None,
        *,
        reads_cache: bool = False,
        fetches: bool = False,
        refresh: bool = False,
    ) -> None:
        self.copies = {_bare(url): Path(file) for url, file in (copies or {}).items()}
        self._reads_cache, self._fetches, self._refresh = reads_cache, fetches, refresh
        self._fetched: set[str] = set()
        self.used: dict[str, list[int] | None] = {}  # with their stamps

    def from_network(self, url: str) -> Path | None:
        if not (self._reads_cache and url.startswith(("http://", "https://"))):
            return None
        file = context_cache.cached(url := url.partition("#")[0])
        if self._fetches and url not in self._fetched and (self._refresh or not file.exists()):
            if len(self._fetched) == _MAX_FETCHED:
                raise ValueError(f"over {_MAX_FETCHED} contexts have been fetched already")
            context_cache.fetch(url)
            self._fetched.add(url)
        return file if file.exists() else None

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
            # So that a context from the network names no file of this machine.
            is_fetched = file == context_cache.cached(url.partition("#")[0])
            beside = url if is_fetched else file.resolve().as_uri()
            self._open += 1
            parts = self._inlined(document["@context"], (url, beside))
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
        is_local = bases[1].startswith("file:")
        if (
            is_local
            and scheme == "file"
            and not host
            and (file := Path(url2pathname(path))).is_file()
        ):
            return url, file
        line = self._text.count("\n", 0, max(self._text.find(f'"{reference}"'), 0)) + 1
        if scheme == "file":
            raise InputError(
                f"{self._path}:{line}: the context '{reference}' is no file; check the path"
            )
        why = "is never fetched without --fetch-contexts, and never by `rps serve`"
        try:
            if copy := self._contexts.from_network(url):
                return url, copy
        except (ValueError, OSError) as error:
            why = f"cannot be fetched: {error}"
        raise MissingContext(
            f"{self._path}:{line}: the JSON-LD context <{url}> {why}; save a copy, and"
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
