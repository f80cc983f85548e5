"""Rewrites RDF/XML into a plain form that Oxigraph reads as the XML standard requires.

Oxigraph's parser expands few entities, keeps carriage returns, refuses text beside CDATA, and adds
namespaces to XML literals. The rewriting leaves each element on its original line, so that errors
name the right line.
"""

import mmap
import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError, canonicalize

from rps.formats.newer import ONLY_RDF_11
from rps.formats.xml import Checker
from sparql.terms import RDF

NO_LANGUAGE = "x-rps-none"  # stands for xml:lang="", which Oxigraph refuses

_ESCAPES = str.maketrans({"\r": "&#13;", "\n": "&#10;", "\t": "&#9;"})
# Patterns for anything that the rewriting might change.
_NOT_PLAIN = (
    rb"\A(?!<\?xml version=.1\.0.(?: encoding=.(?i:utf-8).)?\s*\?>|<\w)",  # another encoding
    rb"<(?:![^-]|\?(?!xml ))",  # entities, CDATA and processing instructions
    rb"\r",
    rb"-->\s*(?:[^<\s]|</)",  # a comment within text
    rb"""=\s*(?:"[^"<\n\t]*+|'[^'<\n\t]*+)[\n\t]""",  # white space within an attribute
    rb"""parseType(?!=["'](?:Resource|Collection)["'])""",
    rb"""lang(?:\s*=\s*(?:""|'')|String)""",
    rb"""datatype\s*=\s*["'][^"'<&]*+&""",  # which might spell langString
)


class _Scope(NamedTuple):
    """The namespaces in force at an element, and whether an xml:lang is in force."""

    namespaces: dict[str, str]  # keyed by the declaring attribute, such as "xmlns:rdf"
    has_language: bool


def is_plain(content: Path) -> bool:
    """Return whether Oxigraph can surely read an RDF/XML file correctly without rewriting.

    That is so for most generated files.
    """
    with content.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        return not any(re.search(pattern, text) for pattern in _NOT_PLAIN)


def write_plain(content: Path, source: str, target: Path) -> bool:
    """Write a copy of the RDF/XML file `content` to `target`, in a form that Oxigraph reads right.

    `source` names the file in errors. Return whether an `xml:lang=""`, which Oxigraph refuses, was
    replaced by the placeholder `NO_LANGUAGE`.
    """
    with target.open("w", encoding="utf-8", newline="") as out:
        rewriter = _Rewriter(source, out.write)
        rewriter.read(content)
    return rewriter.resets_language


class _Rewriter(Checker):
    """An XML parser that checks an RDF/XML document, and writes a copy that Oxigraph reads right.

    In the copy, entities are expanded, CDATA is ordinary text, and XML literals are escaped
    strings.
    """

    def __init__(self, source: str, write: Callable[[str], object]) -> None:
        super().__init__(source)
        self.resets_language = False
        self._write, self._line = write, 1
        self._scopes = [_Scope({}, False)]
        self._literal: list[str] = []  # the XML literal so far
        self._literal_depth = 0
        self.parser.buffer_text = True
        self.parser.CharacterDataHandler = self._text
        self.parser.CommentHandler = lambda text: self._in_literal(f"<!--{text}-->")
        self.parser.ProcessingInstructionHandler = lambda *own: self._in_literal(
            f"<?{' '.join(own)}?>"
        )

    def enter(self, name: str, attributes: dict[str, str]) -> None:
        super().enter(name, attributes)
        if self._in_literal(f"<{name}{_written(attributes)}>"):
            return
        scope = self._scope(attributes)
        self._scopes.append(scope)
        for key, value in list(attributes.items()):
            prefix, _, local = key.rpartition(":")
            if local not in ("parseType", "datatype"):
                continue
            is_ours = scope.namespaces.get(f"xmlns:{prefix}") == RDF
            if is_ours and local == "datatype" and value == f"{RDF}langString":
                self.refuse("a literal of type rdf:langString has no language; write xml:lang")
            if is_ours and local == "parseType" and value == "Triple":
                self.refuse(ONLY_RDF_11)
            if is_ours and local == "parseType" and value not in ("Resource", "Collection"):
                del attributes[key]
                attributes[f"{prefix}:datatype"] = f"{RDF}XMLLiteral"
                self._literal_depth = self.depth
        behind = max(self.parser.CurrentLineNumber - self._line, 0)
        self._line += behind
        self._write(f"<{name}{chr(10) * behind}{_written(attributes)}>")

    def leave(self, name: str) -> None:
        if self.depth == self._literal_depth:
            self._write(_escaped(self._canonical()))
            self._literal, self._literal_depth = [], 0
        super().leave(name)
        if not self._in_literal(f"</{name}>"):
            self._scopes.pop()
            self._write(f"</{name}>")

    def _scope(self, attributes: dict[str, str]) -> _Scope:
        """Return the namespaces in force at a new element, and whether an xml:lang is in force.

        Oxigraph refuses `xml:lang=""`, so this is removed from the element's `attributes`. If it
        cancels an inherited language, the placeholder `NO_LANGUAGE` takes its place.
        """
        namespaces, has_language = self._scopes[-1]
        if own := {key: value for key, value in attributes.items() if key.startswith("xmlns")}:
            namespaces = namespaces | own
        if attributes.get("xml:lang") == "":
            del attributes["xml:lang"]
            attributes |= {"xml:lang": NO_LANGUAGE} if has_language else {}
            self.resets_language |= has_language
        return _Scope(namespaces, has_language or "xml:lang" in attributes)

    def _text(self, text: str) -> None:
        if self._in_literal(_escaped(text)):
            return
        if text.strip(" \t\n"):
            self._write(_escaped(text))
        else:
            self._line += text.count("\n")
            self._write(text)

    def _in_literal(self, text: str) -> bool:
        """Append the text to the open XML literal, if any, and return whether a literal is open."""
        if self._literal_depth:
            self._literal.append(text)
        return bool(self._literal_depth)

    def _canonical(self) -> str:
        """Return the XML literal that has been collected, in canonical XML."""
        namespaces = _written(self._scopes[-1].namespaces | {"xmlns:rps-": "urn:rps:"})
        wrapped = f"<rps-:all{namespaces}>{''.join(self._literal)}</rps-:all>"
        try:
            text = canonicalize(wrapped, with_comments=True)
        except (ParseError, ValueError):
            self.refuse("this XML literal uses a prefix that is not declared; add its xmlns")
        return text.partition(">")[2].removesuffix("</rps-:all>")


def _written(attributes: dict[str, str]) -> str:
    return "".join([f' {key}="{_escaped(value)}"' for key, value in attributes.items()])


def _escaped(text: str) -> str:
    text = escape(text)
    return text if text.isprintable() else text.translate(_ESCAPES)
