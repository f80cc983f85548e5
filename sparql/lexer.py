"""SPARQL's tokens, and a cursor over them that knows its place in the text."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from sparql.errors import SparqlError

MAX_NESTING = 64

_NAME = r"\w\u00b7\u0300-\u036f\u203f\u2040"
_LOCAL = rf"(?:[{_NAME}:-]|%[0-9A-Fa-f]{{2}}|\\[_~.!$&'()*+,;=/?#@%-])"
_TOKEN = re.compile(
    rf"""(?:\s|\#[^\r\n]*)*+(?:
      (?P<variable>[?$][{_NAME}]+)
    | (?P<iri><(?:[^<>"{{}}|^`\\\x00-\x20]|\\[uU])*+>)
    | (?P<string>\"\"\"(?:[^"\\]|\\.|"(?!""))*+\"\"\" | '''(?:[^'\\]|\\.|'(?!''))*+'''
        | "(?:[^"\\\r\n]|\\.)*+" | '(?:[^'\\\r\n]|\\.)*+')
    | (?P<blank>_:\w(?:\.*+[{_NAME}-])*+)
    | (?P<prefixed>(?:[^\W\d_](?:\.*+[{_NAME}-])*+)?:(?:(?!-){_LOCAL}(?:\.*+{_LOCAL})*+)?)
    | (?P<word>[A-Za-z][A-Za-z0-9_]*)
    | (?P<number>[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)[eE][+-]?[0-9]+|[0-9]*\.[0-9]+|[0-9]+))
    | (?P<language>@[A-Za-z]+(?:-[A-Za-z0-9]+)*)
    | (?P<mark>\^\^|&&|\|\||[<>!]=|.)
    | (?P<end>\Z))""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    key: str  # what the grammar compares: a keyword in upper case, a mark as it is, else the kind
    start: int
    end: int


class Cursor:
    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.source = source
        self.tokens = list(_tokens(text))
        self.position = 0
        self._depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def next(self) -> Token:
        token = self.tokens[self.position]
        if token.kind == "end":
            raise self.error("the text ends too early; is a bracket left open?")
        self.position += 1
        return token

    def at(self, *keys: str) -> bool:
        return self.tokens[self.position].key in keys

    def take(self, key: str) -> bool:
        found = self.tokens[self.position].key == key
        self.position += found
        return found

    def expect(self, key: str, wanted: str | None = None) -> Token:
        if not self.at(key):
            raise self.unexpected(wanted or f"'{key}'")
        return self.next()

    def drop_sign(self) -> None:
        """Remove the sign from the next number token, since the sign is read as an operator."""
        token = self.tokens[self.position]
        self.tokens[self.position] = token._replace(text=token.text[1:])

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.error(f"brackets nest more than {MAX_NESTING} deep; flatten the query")
        yield
        self._depth -= 1

    def line(self, token: Token) -> int:
        return bisect_left(self._line_ends, token.start) + 1

    def error(self, cause: str, token: Token | None = None) -> SparqlError:
        return SparqlError(f"{self.source}:{self.line(token or self.peek())}: {cause}")

    def unexpected(self, wanted: str) -> SparqlError:
        token = self.peek()
        if token.kind == "end":
            return self.error(f"expected {wanted}, found the end of the text")
        column = token.start - max(self.text.rfind(end, 0, token.start) for end in "\r\n")
        return self.error(f"expected {wanted}, found '{token.text[:40]}' at column {column}")

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.start() for match in re.finditer(r"\r\n?|\n", self.text)]


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or "end"
        word = match[kind]
        key = word.upper() if kind == "word" else word if kind == "mark" else kind
        yield Token(kind, word, key, match.start(kind), match.end())
        if kind == "end":
            return
