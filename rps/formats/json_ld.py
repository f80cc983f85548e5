"""Inlines the contexts that a JSON-LD document refers to, from local or cached files."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from rps.errors import InputError
from rps.formats import context_cache
from rps.formats.text import read_start, read_text, stamp_of

_MAX_DEPTH = 100
_MAX_NAMED = 20  # the longest chain of contexts in which each refers to the next
_MAX_FETCHED = 100
_MAX_SIZE = 200_000_000  # the most characters that inlined contexts may add to one document
_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"|([\[{])|([\]}])')
_NO_BRACKET = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++')
_TYPE_MAP = re.compile(
    r'"@container"\s*:\s*\[\s*(?:"@type"\s*,\s*"@set"|"@set"\s*,\s*"@type")\s*\]'
)
_NAMES_ONE = re.compile(r'"@(?:context|import)"\s*:\s*["\[]')


class Missing(NamedTuple):
    """A JSON-LD context that a document refers to by URL, and that has no local copy."""

    place: str  # the file and line that first refer to the context
    url: str
    why: str


class MissingContexts(InputError):
    """The error that lists each missing context once, and says how to supply a copy."""

    def __init__(self, missing: Sequence[Missing]) -> None:
        super().__init__(missing)
        self.missing = missing

    def __str__(self) -> str:
        if len(self.missing) == 1:
            ((place, url, why),) = self.missing
            return (
                f"{place}: the JSON-LD context <{url}> {why}; save a copy, and add"
                f' {json.dumps(url)} = "context.jsonld" under [contexts] in rps.toml, or --context'
                f" {url}=context.jsonld"
            )
        lines = (f"\n  {place}: <{url}> {why}" for place, url, why in self.missing)
        return (
            f"{self.missing[0].place}: {len(self.missing):,} JSON-LD contexts are missing; save a"
            ' copy of each, and add "URL" = "FILE" under [contexts] in rps.toml, or --context'
            f" URL=FILE{''.join(lines)}"
        )


class Contexts:
    """The places where JSON-LD contexts are found: the user's copies, the cache and the network.

    `copies` maps URLs to local files. `used` collects the files that documents have needed.

    With `reads_cache`, any other context is looked up among those downloaded earlier. With
    `fetches` as well, a context that is not in the cache is downloaded. With `refresh` too, a
    cached context is downloaded again, once.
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
        self.used: dict[str, list[int] | None] = {}  # the `stamp_of` each file, by its path

    def from_network(self, url: str) -> Path | None:
        """Return the cached copy of a context, downloading it first if allowed, or else None.

        Raise ValueError or OSError if the download fails.
        """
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
        """Return whether any context file has changed since it was first used."""
        return any(stamp_of(Path(file)) != stamp for file, stamp in self.used.items())


def is_json_ld(head: str) -> bool:
    """Return whether `head`, the start of a text, looks like JSON-LD and no other RDF syntax."""
    return bool(re.match(r'\s*(?:\{\s*(?:"|\}\s*$)|\[\s*(?:\{|\]\s*$))', head))


def with_contexts(path: Path, text: str, base: str, contexts: Contexts) -> str | None:
    """Return a JSON-LD text with the contexts it refers to inlined, or None if it needs no change.

    Also remove "@set" from `"@container": ["@type", "@set"]`, since it only matters to writers and
    Oxigraph refuses it there. Raise MissingContexts if a context has no local copy.
    """
    missing: dict[str, Missing] = {}
    document = _Inliner(path, text, contexts, missing).document(base)
    if missing:
        raise MissingContexts(list(missing.values()))
    whole = text if document is None else json.dumps(document)
    whole, mended = _TYPE_MAP.subn(
        lambda found: '"@container": "@type"' + "\n" * found[0].count("\n"), whole
    )
    return whole if mended or document is not None else None


def missing_contexts(path: Path) -> list[str]:
    """Return the URLs of the remote contexts that the JSON-LD file at `path` refers to."""
    missing: dict[str, Missing] = {}
    _Inliner(path, checked_text(path), Contexts(), missing).document(path.resolve().as_uri())
    return [one.url for one in missing.values()]


@contextmanager
def naming_all_missing(
    files: Iterable[tuple[object, str | None]], contexts: Contexts
) -> Iterator[None]:
    """Extend a MissingContexts error from the `with` block to cover all the `files`.

    The user then learns of every missing JSON-LD context at once. `files` has (path, base IRI)
    pairs, in which the base may be None. Files that are not JSON-LD are skipped.
    """
    try:
        yield
    except MissingContexts as error:
        missing = {_bare(one.url): one for one in error.missing}
        for path, base in files:
            with suppress(InputError):  # reading the file will say why
                if isinstance(path, Path) and is_json_ld(read_start(path)):
                    inliner = _Inliner(path, checked_text(path), contexts, missing)
                    inliner.document(base or path.resolve().as_uri())
        raise MissingContexts(list(missing.values())) from None


class _Inliner:
    """Replaces the references to contexts in one JSON-LD document by the contexts themselves.

    A context with no local copy is added to `missing`.

    The methods resolve relative references against `bases`, a pair of URLs for the JSON being read.
    The first is its public URL, which gives a context's URL. The second is its actual location,
    which finds a context file next to it.
    """

    def __init__(
        self, path: Path, text: str, contexts: Contexts, missing: dict[str, Missing]
    ) -> None:
        self.size = 0
        self._path, self._text, self._contexts, self._missing = path, text, contexts, missing
        self._opaque = {"@context", "@value"}  # keys whose values hold no JSON-LD node
        self._loaded: dict[Path, tuple[list[Any], int]] = {}
        self._open = 0

    def document(self, base: str) -> Any:
        """Return the parsed JSON-LD with its contexts inlined, or None if it links to none."""
        if not _NAMES_ONE.search(self._text):
            return None
        document = _parsed(self._text, self._path)
        self.walk(document, (base, self._path.resolve().as_uri()))
        return document if self.size else None

    def walk(self, value: Any, bases: tuple[str, str]) -> None:
        """Inline every "@context" in a JSON value, in place."""
        if isinstance(value, list):
            for item in value:
                self.walk(item, bases)
        elif isinstance(value, dict):
            if "@context" in value:
                parts = self._inlined(value["@context"], bases)
                value["@context"] = parts[0] if len(parts) == 1 else parts  # for @propagate
            for key, item in value.items():
                if key not in self._opaque:
                    self.walk(item, bases)

    def _inlined(self, context: Any, bases: tuple[str, str]) -> list[Any]:
        """Return the value of a "@context" as a list, with references and @import resolved."""
        parts = []
        for part in context if isinstance(context, list) else [context]:
            if isinstance(part, str):
                parts += self._load(part, bases)
                continue
            for term, meaning in part.items() if isinstance(part, dict) else ():
                if isinstance(meaning, dict):
                    self.walk(meaning, bases)
                    self._opaque.update([term] * (meaning.get("@type") == "@json"))
            if isinstance(part, dict) and isinstance(part.get("@import"), str):
                imported = self._load(part.pop("@import"), bases)
                if len(imported) != 1 or not isinstance(imported[0], dict):
                    raise InputError(f"{self._path}:1: @import takes one context, and got a list")
                part = imported[0] | part
            parts.append(part)
        return parts

    def _load(self, reference: str, bases: tuple[str, str]) -> list[Any]:
        """Return the inlined parts of the context at a URL or path; an empty context if missing."""
        url, file = self._find(reference, bases)
        if file is None:
            return [{}]
        self._contexts.used.setdefault(str(file.absolute()), stamp_of(file))
        if file not in self._loaded:
            before, document = self.size, _parsed(text := checked_text(file), file)
            if not isinstance(document, dict) or "@context" not in document:
                raise InputError(f'{file}:1: this is no context; it needs the key "@context"')
            if self._open == _MAX_NAMED:
                raise InputError(f"{file}:1: this context names itself; remove the cycle")
            # A downloaded context resolves references against its URL, so it cannot name a
            # local file.
            is_fetched = file == context_cache.cached(url.partition("#")[0])
            beside = url if is_fetched else file.resolve().as_uri()
            self._open += 1
            parts = self._inlined(document["@context"], (url, beside))
            self._open -= 1
            for part in (part for part in parts if isinstance(part, dict)):
                part.pop("@base", None)  # @base applies only in the document's own context
            self._loaded[file], self.size = (parts, self.size - before + len(text)), before
        parts, size = self._loaded[file]
        self.size += size
        if self.size > _MAX_SIZE:
            raise InputError(
                f"{self._path}:1: it names contexts too often; put its objects under one @graph,"
                " with one @context"
            )
        return parts

    def _find(self, reference: str, bases: tuple[str, str]) -> tuple[str, Path | None]:
        """Return the URL of a context and its local file, or None for the file if it is missing."""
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
        if _bare(url) in self._missing:
            return url, None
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
        self._missing[_bare(url)] = Missing(f"{self._path}:{line}", url, why)
        return url, None


def _bare(url: str) -> str:
    """Normalise a context's URL for comparison, and drop its fragment.

    People write the same context with http or https, and with or without a final slash.
    """
    return re.sub(r"^https:", "http:", url.partition("#")[0]).removesuffix("/")


def checked_text(path: Path) -> str:
    """Return the text of a JSON file. Raises InputError if it nests too deeply."""
    text, depth = read_text(path), 0
    brackets = _NO_BRACKET.sub("", text)
    if max(accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0) <= _MAX_DEPTH:
        return text
    for mark in _MARKS.finditer(text):
        depth += bool(mark[1]) - bool(mark[2])
        if depth > _MAX_DEPTH:
            line = text.count("\n", 0, mark.start()) + 1
            raise InputError(
                f"{path}:{line}: the JSON nests more than {_MAX_DEPTH} deep; flatten it"
            )
    return text


class _Repeating(dict[str, Any]):
    """A JSON object with a repeated key. `items` lists every value, so Oxigraph sees them all."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._earlier = [(key, value) for key, value in pairs if value is not self[key]]

    def items(self) -> Any:
        return [*self._earlier, *super().items()]


def _as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    return found if len(found) == len(pairs) else _Repeating(pairs)


def _parsed(text: str, path: Path) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_as_object)
    except ValueError as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise InputError(f"{path}:{line}: not valid JSON: {cause}") from None
