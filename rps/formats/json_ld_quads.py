"""Converts JSON-LD to N-Quads, and reports the parts of the document that give no quad.

JSON-LD silently drops an invalid IRI or language tag, and a key that no context maps. Oxigraph's
lenient parser keeps these terms, so they can be counted. The lenient parser also reads type maps,
which the strict parser refuses.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pyoxigraph as ox

from rps.errors import InputError
from rps.formats.json_ld_scopes import map_under_scoped_type
from sparql.terms import RDF, TYPE

_SHOWN = 5  # keys in a message
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_KEYWORDS = (
    "base|container|context|default|direction|embed|explicit|graph|id|import|included|index|json"
    "|language|list|nest|none|omitDefault|prefix|preserve|propagate|protected|requireAll|reverse"
    "|set|type|value|version|vocab"
)
# JSON-LD ignores a key or an IRI that only looks like a keyword.
_LIKE_KEYWORD = re.compile(rf'("@(?:id|type)"\s*:\s*)?"(@(?!(?:{_KEYWORDS})")[A-Za-z]+)"(\s*:)?')
# An invalid IRI that contains `>` or a backslash may parse as other, valid terms in N-Quads.
_MAY_PASS_FOR_VALID = re.compile(r">|\\\\|\\u00(?:3e|5c)", re.IGNORECASE)


class Conversion(NamedTuple):
    """The result of converting JSON-LD to N-Quads: a success flag, prefixes and messages."""

    is_written: bool  # if not, the strict parser must read the document
    prefixes: dict[str, str]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass
class _Losses:
    """A record of what is lost in converting JSON-LD to quads: undefined keys and invalid terms."""

    unmapped: dict[str, None] = field(default_factory=dict)  # keys
    invalid: dict[str, str] = field(default_factory=dict)  # the fault of each invalid term
    dropped: int = 0  # the number of quads with an invalid term
    kept: int = 0
    needs_strict: bool = False  # an unmapped key holds objects, whose quads must go too


def write_quads(content: Path, base: str, target: Path, source: Path, text: str) -> Conversion:
    """Write the quads of a JSON-LD document to `target`, and report what gives no quad.

    `source` is the user's file and `text` is its text. The file `content` holds the same document
    with its contexts inlined. Raise the parser's SyntaxError if the document is not JSON-LD.
    """
    losses, prefixes, is_valid = _Losses(), dict[str, str](), False
    with suppress(SyntaxError, MemoryError):
        parser = _lenient(content, base)
        first, prefixes = list(islice(parser, 1)), dict(parser.prefixes)
        if not _MAY_PASS_FOR_VALID.search(content.read_text(encoding="utf-8")):
            _write(chain(first, parser), target)
            deque(ox.parse(path=target, format=ox.RdfFormat.N_QUADS), 0)
            losses.kept, is_valid = len(first), True
    if not is_valid:
        _write(_valid_quads(_lenient(content, base), losses), target)
    if losses.needs_strict:
        _refuse_type_map(content, base, source, losses)
    written = target.read_text(encoding="utf-8")
    may_skip_values = bool(losses.unmapped) or "null" in text
    for key, word, colon in dict.fromkeys(_LIKE_KEYWORD.findall(text)):
        is_absent = f'"{word}"' not in written and f'\\"{word}\\"' not in written
        if colon and f'\\"{word}\\":' not in written:  # the key is not part of a JSON literal
            losses.unmapped[word] = None
        elif not colon and (key or (is_absent and not may_skip_values)):
            losses.invalid[word] = "an IRI cannot start with @"
            losses.dropped += 1
    warnings, notes = [*_invalid(source, text, losses)], [*_local_types(source, text, written)]
    if key := map_under_scoped_type(content.read_text(encoding="utf-8")):
        warnings.append(
            f"{source}:{_line(text, key)}: the objects in the map {key!r} are read without the"
            " context of the type of the node that holds it; repeat that context in the definition"
            f" of {key!r}"
        )
    is_plain_json = not losses.kept or '"@context"' not in text
    (warnings if is_plain_json else notes).extend(_unmapped(source, text, losses))
    return Conversion(not losses.needs_strict, prefixes, tuple(warnings), tuple(notes))


def _lenient(content: Path, base: str) -> ox.QuadParser:
    return ox.parse(path=content, format=ox.RdfFormat.JSON_LD, base_iri=base, lenient=True)


def _write(quads: Iterable[ox.Quad], target: Path) -> None:
    with target.open("wb", 1 << 20) as out:
        ox.serialize(quads, out, ox.RdfFormat.N_QUADS)


def _valid_quads(parser: ox.QuadParser, losses: _Losses) -> Iterator[ox.Quad]:
    """Yield the quads that are valid RDF, and record the other quads in `losses`."""
    fault = cache(_fault)
    for quad in parser:
        if not _SCHEME.match(key := quad.predicate.value):
            losses.unmapped[key] = None
            losses.needs_strict |= not isinstance(quad.object, ox.Literal)
        elif faults := [found for found in map(fault, quad) if found]:
            losses.invalid.update(faults)
            losses.dropped += 1
        else:
            losses.kept += 1
            subject, _, object, graph = map(_relabelled, quad)
            yield ox.Quad(subject, quad.predicate, object, graph)


def _fault(term: object) -> tuple[str, str] | None:
    """Return the text that makes a term invalid and the reason, or None for a valid term."""
    text = ""
    try:
        if isinstance(term, ox.NamedNode):
            ox.NamedNode(text := term.value)
        elif isinstance(term, ox.Literal) and term.language is not None:
            ox.Literal("", language=(text := term.language))
        elif isinstance(term, ox.Literal):
            if term.datatype.value == f"{RDF}langString":
                return term.value, "its type is rdf:langString, but it has no language"
            return _fault(term.datatype)
    except ValueError as error:
        kind = "IRI" if isinstance(term, ox.NamedNode) else "language tag"
        return text, f"no valid {kind}: {error}"
    return None


def _relabelled(term: Any) -> Any:
    """Give a blank node a label that N-Quads can hold, since JSON-LD allows any text."""
    return ox.BlankNode(f"h{term.value.encode().hex()}") if isinstance(term, ox.BlankNode) else term


def _refuse_type_map(content: Path, base: str, source: Path, losses: _Losses) -> None:
    """Raise InputError if Oxigraph's strict JSON-LD parser fails on a type map in the document.

    A type map is declared by `"@container": "@type"`. Call this only for a document that needs the
    strict parser: one that has objects under keys that no context defines.
    """
    try:
        with suppress(MemoryError):
            deque(ox.parse(path=content, format=ox.RdfFormat.JSON_LD, base_iri=base), 0)
    except SyntaxError as error:
        if "@type must be the first key" in error.msg:
            raise InputError(
                f"{source}:1: a type map is not read beside objects under keys that no context"
                f" maps ({_listed(losses.unmapped)}); map those keys, to null if they mean nothing"
            ) from None


def _invalid(source: Path, text: str, losses: _Losses) -> Iterator[str]:
    """Yield one warning, if any quads were dropped, that names the first invalid term."""
    for term, fault in islice(losses.invalid.items(), 1):
        others = len(losses.invalid) - 1
        yield (
            f"{source}:{_line(text, term)}: triples dropped: {losses.dropped:,}, for {term[:200]!r}"
            f" ({fault}){f' and {others:,} more invalid terms' * bool(others)}; mend the file"
        )


def _unmapped(source: Path, text: str, losses: _Losses) -> Iterator[str]:
    """Yield one message that lists the keys that no context maps, if there are any."""
    if not losses.unmapped:
        return
    place = f"{source}:{_line(text, next(iter(losses.unmapped)))}"
    keys = f"the keys {_listed(losses.unmapped)}"
    if '"@context"' in text:
        yield (
            f"{place}: no context maps {keys}, so their values are not read; give each key an IRI"
            " in the context, or null if it means nothing"
        )
    else:
        yield (
            f"{place}: this JSON has no @context, so {keys} are not read; add one, such as"
            ' "@context": {"@vocab": "http://example.org/"}, to its top objects'
        )


def _local_types(source: Path, text: str, written: str) -> Iterator[str]:
    """Yield a note if a "@type" that no context defines was read as a relative file: IRI.

    `text` is the JSON-LD of the file `source`, and `written` is N-Quads made from it.
    """
    start = f"{TYPE} <{source.resolve().parent.as_uri()}/"
    if found := re.search(rf"{re.escape(start)}([^>/#]*)>", written):
        yield (
            f"{source}:{_line(text, found[1])}: no context maps the type {found[1]!r}, so it is"
            " read as a file: IRI; give it an IRI in the context, or add @vocab"
        )


def _listed(keys: dict[str, None]) -> str:
    more = f" and {len(keys) - _SHOWN:,} more" * (len(keys) > _SHOWN)
    return ", ".join(repr(key[:60]) for key in islice(keys, _SHOWN)) + more


def _line(text: str, term: str) -> int:
    """Return the number of the line on which `term` first occurs in the JSON-LD `text`, or else 1.

    An IRI may be abbreviated there. So if the full term is absent, search for its ending, such as
    `name` for `http://schema.org/name`.
    """
    cuts = [mark.end() for mark in re.finditer("[/#:]", term[:-1])][-20:]
    for wanted in (f'"{term}"', *(f'{term[cut:]}"' for cut in cuts)):
        if (place := text.find(wanted)) >= 0:
            return text.count("\n", 0, place) + 1
    return 1
