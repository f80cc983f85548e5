"""Checks XML before an RDF parser reads it."""

import re
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from rps.errors import InputError
from rps.formats.text import check_encoding

MAX_ENTITY_CHARACTERS = 10_000
MAX_DEPTH = 1_000


def check_xml(content: Path, source: str) -> None:
    """Raise InputError unless the document is well formed, self-contained and within the limits."""
    Checker(source).read(content)


class Checker:
    """An XML parser that refuses external entities, very large entities and very deep nesting."""

    def __init__(self, source: str) -> None:
        self.parser = parser = expat.ParserCreate()
        self.depth = 0
        self._source = source
        self._sizes: dict[str, int] = {}  # the expanded length of each entity
        parser.EntityDeclHandler = self._entity
        parser.SkippedEntityHandler = lambda name, _: self._entity(name, False, None)
        parser.StartElementHandler, parser.EndElementHandler = self.enter, self.leave

    def read(self, content: Path) -> None:
        """Parse a file. Raise InputError if the XML is not well formed or fails a check."""
        try:
            with content.open("rb") as stream:
                self.parser.ParseFile(stream)
        except expat.ExpatError as error:
            check_encoding(content, self._source)
            cause = expat.ErrorString(error.code)
            raise InputError(
                f"{self._source}:{error.lineno}: not well-formed XML: {cause}"
            ) from None

    def refuse(self, cause: str) -> NoReturn:
        """Raise InputError with the cause and the line that is being parsed."""
        raise InputError(f"{self._source}:{self.parser.CurrentLineNumber}: {cause}")

    def enter(self, name: str, attributes: dict[str, str]) -> None:
        """Handle a start tag, and refuse an element that is nested too deeply."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"elements nest more than {MAX_DEPTH:,} deep; flatten the document")

    def leave(self, name: str) -> None:
        """Handle an end tag."""
        self.depth -= 1

    def _entity(self, name: str, parameter: bool, value: str | None, *_: object) -> None:
        """Record an entity's expanded length. Refuse an external, parameter or oversized entity."""
        if value is None or parameter:
            self.refuse(
                f"the entity '{name}' is external or a parameter entity, which is never read; write"
                " its text in"
            )
        inner = (self._sizes.get(other, 0) for other in re.findall(r"&([^;&]+);", value))
        self._sizes[name] = len(value) + sum(inner)
        if self._sizes[name] > MAX_ENTITY_CHARACTERS:
            self.refuse(
                f"the entity '{name}' expands to more than {MAX_ENTITY_CHARACTERS:,} characters;"
                " write its text in"
            )
