"""Checks on XML before an RDF parser sees it."""

import re
import shutil
from pathlib import Path
from xml.parsers import expat

from rps.errors import InputError
from rps.formats.text import check_encoding

MAX_ENTITY_CHARACTERS = 10_000
MAX_DEPTH = 1_000
_PROLOG = 1 << 20  # bytes
_SINGLE_QUOTED = re.compile(rb"(<!ENTITY\s+\S+\s+)'([^']*)'")


def with_double_quotes(content: Path, scratch: Path) -> Path:
    """The document, or a copy in which entities are declared as Oxigraph's parser wants them."""

    def requoted(match: re.Match[bytes]) -> bytes:
        return match[1] + b'"' + match[2].replace(b'"', b"&quot;") + b'"'

    with content.open("rb") as stream:
        head = stream.read(_PROLOG)
        doctype = re.search(rb"(?s)<!DOCTYPE[^\[>]*\[.*?\]\s*>", head)
        if not doctype or not _SINGLE_QUOTED.search(doctype[0]):
            return content
        draft = scratch.with_name(scratch.name + ".requoted")
        with draft.open("wb") as copy:
            copy.write(head.replace(doctype[0], _SINGLE_QUOTED.sub(requoted, doctype[0]), 1))
            shutil.copyfileobj(stream, copy)
    return draft.replace(scratch)


def check_xml(content: Path, source: str) -> None:
    """Raise InputError unless the document is well formed, self-contained and within the limits."""
    parser = expat.ParserCreate()
    sizes: dict[str, int] = {}
    depth = 0

    def refuse(cause: str) -> None:
        raise InputError(f"{source}:{parser.CurrentLineNumber}: {cause}")

    def entity(name: str, parameter: bool, value: str | None, *_: object) -> None:
        if value is None or parameter:
            refuse(
                f"the entity '{name}' is external or a parameter entity, which is never read; write"
                " its text in"
            )
        text = value or ""
        sizes[name] = len(text) + sum(
            sizes.get(inner, 0) for inner in re.findall(r"&([^;&]+);", text)
        )
        if sizes[name] > MAX_ENTITY_CHARACTERS:
            refuse(
                f"the entity '{name}' expands to more than {MAX_ENTITY_CHARACTERS:,} characters;"
                " write its text in"
            )

    def enter(*_: object) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            refuse(f"elements nest more than {MAX_DEPTH:,} deep; flatten the document")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.EntityDeclHandler = entity
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        with content.open("rb") as stream:
            parser.ParseFile(stream)
    except expat.ExpatError as error:
        check_encoding(content, source)
        raise InputError(
            f"{source}:{error.lineno}: not well-formed XML: {expat.ErrorString(error.code)}"
        ) from None
