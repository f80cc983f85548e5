"""Translates XPath's regular expressions (Functions and Operators 3.1, section 5.6.1).

The translation is in the syntax of the `regex` package. Most translations mean the same to RE2.

A few forms are errors in XPath, but have one meaning in all other dialects, and published queries
use them. They are accepted: a backslash before any punctuation, `\\b`, `\\B`, `\\xHH`, `\\uHHHH`, a
script in `\\p{...}`, a lone `]` or `}`, and flags such as `(?i)` at the start.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sparql.xpath.characters import (
    ANY,
    MULTI_CHARACTER,
    CharacterSet,
    escaped,
    one_of,
    with_property,
)

_FLAGS = "smixq"
_INLINE_FLAGS = re.compile(r"\(\?([smix]+)\)")
_QUANTIFIER = re.compile(r"(?:([?*+])|\{([0-9]+)(,([0-9]*))?\})\??")
_CODE = re.compile(r"x([0-9A-Fa-f]{2})|u([0-9A-Fa-f]{4})")
_PROPERTY = re.compile(r"([pP])\{([A-Za-z0-9_-]+)\}")
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}
_MOST_DEPTH = 100
_MOST_SIZE = 100_000_000  # see `_Part.size`

# RE2 refuses a program that is too long, and counts of more than 1,000, nested counts multiplied.
_RE2_SIZE = 100_000
_LEAST_COUNTED = _RE2_SIZE // 1000


class InvalidRegex(ValueError):
    """A pattern, its flags or its replacement is not valid. The message says why."""


@dataclass(frozen=True)
class Regex:
    """A translated regular expression, with its flags written into its text."""

    text: str
    groups: int
    fits_re2: bool
    matches_empty: bool
    is_anchored: bool  # it can match only at the start of the text


class _Part(NamedTuple):
    """A translated subexpression of a regex, with properties such as whether it can match ""."""

    text: str
    size: int = 1  # roughly the instructions that it compiles to
    matches_empty: bool = False
    is_anchored: bool = False
    fits_re2: bool = True


@lru_cache(1 << 12)
def translate(pattern: str, flags: str = "") -> Regex:
    """Translate a pattern under its flags. Raises InvalidRegex.

    >>> translate("^a.$", "i").text
    '(?i)\\\\Aa[^\\\\n\\\\r]\\\\z'
    """
    if unknown := set(flags).difference(_FLAGS):
        raise InvalidRegex(f"there is no flag '{min(unknown)}'; use s, m, i, x or q")
    if "q" in flags:
        whole, groups = _Part("".join(map(escaped, pattern)), len(pattern), not pattern), 0
    else:
        if inline := _INLINE_FLAGS.match(pattern):
            pattern, flags = pattern[inline.end() :], flags + inline[1]
        reader = _Reader(_without_spaces(pattern) if "x" in flags else pattern, flags)
        whole, groups = reader.whole(), reader.groups
    if whole.size > _MOST_SIZE:
        raise InvalidRegex("its counts are too large; write * or + instead")
    text = "(?i)" * ("i" in flags) + whole.text
    fits_re2 = whole.fits_re2 and whole.size <= _RE2_SIZE
    return Regex(text, groups, fits_re2, whole.matches_empty, whole.is_anchored)


def _without_spaces(pattern: str) -> str:
    """Drop the white space outside character classes, as the flag `x` asks."""
    kept, depth, is_escaped = [], 0, False
    for character in pattern:
        if character in " \t\n\r" and not depth:
            continue
        kept.append(character)
        if not is_escaped:
            depth = max(0, depth + (character == "[") - (character == "]"))
        is_escaped = character == "\\" and not is_escaped
    return "".join(kept)


class _Reader:
    """A recursive-descent parser of one pattern, which returns the translation of what it reads."""

    def __init__(self, pattern: str, flags: str) -> None:
        self.groups = 0
        self._pattern, self._flags = pattern, flags
        self._position = 0
        self._closed: set[int] = set()  # the groups that a back-reference may name

    def whole(self) -> _Part:
        part = self._branches(0)
        if self._peek():
            raise InvalidRegex("a ')' closes no group; write \\) for the character")
        return part

    def _peek(self, length: int = 1) -> str:
        return self._pattern[self._position : self._position + length]

    def _take(self, text: str) -> bool:
        found = self._peek(len(text)) == text
        self._position += found * len(text)
        return found

    def _match(self, form: re.Pattern[str]) -> re.Match[str] | None:
        found = form.match(self._pattern, self._position)
        self._position = found.end() if found else self._position
        return found

    def _next(self) -> str:
        self._position += 1
        return self._pattern[self._position - 1 : self._position]

    def _branches(self, depth: int) -> _Part:
        if depth > _MOST_DEPTH:
            raise InvalidRegex(f"its brackets nest more than {_MOST_DEPTH} deep")
        branches = [self._branch(depth)]
        while self._take("|"):
            branches.append(self._branch(depth))
        return _Part(
            "|".join(branch.text for branch in branches),
            sum(branch.size for branch in branches),
            any(branch.matches_empty for branch in branches),
            all(branch.is_anchored for branch in branches),
            all(branch.fits_re2 for branch in branches),
        )

    def _branch(self, depth: int) -> _Part:
        pieces = []
        while self._peek() not in ("", "|", ")"):
            pieces.append(self._repeated(self._atom(depth)))
        return _Part(
            "".join(piece.text for piece in pieces),
            sum(piece.size for piece in pieces),
            all(piece.matches_empty for piece in pieces),
            any(piece.is_anchored for piece in pieces[:1]),
            all(piece.fits_re2 for piece in pieces),
        )

    def _repeated(self, atom: _Part) -> _Part:
        """Read the quantifier after an atom, if there is any, and return the quantified atom."""
        if not (found := self._match(_QUANTIFIER)):
            return atom
        sign, least, _, most = found.groups()
        if len(found[0]) > 20 or (most and int(most) < int(least)):
            raise InvalidRegex(f"{found[0]} is no count; write {{least,most}}")
        size, quantifier = atom.size, found[0]
        if not sign:
            size = max(size, _LEAST_COUNTED) * max(int(most or least), 1)
            quantifier = re.sub("[0-9]+", lambda digits: str(int(digits[0])), quantifier)
        is_optional = sign != "+" if sign else not int(least)
        text = f"(?:{atom.text}){quantifier}"
        return _Part(text, size, atom.matches_empty or is_optional, False, atom.fits_re2)

    def _atom(self, depth: int) -> _Part:
        character = self._next()
        if character == "(":
            return self._group(depth)
        if character == "[":
            return _matching(self._class(depth))
        if character == ".":
            return _Part(ANY if "s" in self._flags else "[^\\n\\r]", 10)
        if character in "^$":
            return self._anchor(character)
        if character in "?*+{":
            raise InvalidRegex(
                f"'{character}' repeats nothing here; write \\{character} for the character"
            )
        if character != "\\":
            return _Part(escaped(character))
        if self._peek() in ("b", "B"):
            return _Part("\\" + self._next(), matches_empty=True, fits_re2=False)
        if self._peek() in tuple("123456789"):
            return self._back_reference()
        meant = self._escape()
        return _Part(escaped(meant)) if isinstance(meant, str) else _matching(meant)

    def _anchor(self, character: str) -> _Part:
        if "m" not in self._flags:
            return _Part("\\A" if character == "^" else "\\z", 1, True, character == "^")
        # A newline at the very end begins no further line.
        text = r"(?:\A|(?<=\n)(?!\z))" if character == "^" else r"(?:(?=\n)|(?<!\n)\z)"
        return _Part(text, matches_empty=True, fits_re2=False)

    def _group(self, depth: int) -> _Part:
        captures = not self._take("?:")
        if captures and self._peek() == "?":
            raise InvalidRegex(
                f"XPath has no '({self._peek(2)}'; the only group that begins with '(?' is '(?:'"
            )
        self.groups += captures
        number = self.groups
        inner = self._branches(depth + 1)
        if not self._take(")"):
            raise InvalidRegex("a '(' is not closed; write \\( for the character")
        self._closed.update([number] * captures)
        return inner._replace(text=f"({'' if captures else '?:'}{inner.text})")

    def _back_reference(self) -> _Part:
        """Read a back-reference, taking as many digits as still name a group.

        A group that took no part in the match counts as empty.
        """
        number = self._next()
        while self._peek() in tuple("0123456789") and int(number + self._peek()) <= self.groups:
            number += self._next()
        if int(number) not in self._closed:
            raise InvalidRegex(f"\\{number} names no group that ends before it")
        return _Part(f"(?({number})\\g<{number}>)", matches_empty=True, fits_re2=False)

    def _escape(self) -> str | CharacterSet:
        """Read what follows a backslash, and return the character or the set that it means."""
        if code := self._match(_CODE):
            if 0xD800 <= (number := int(code[1] or code[2], 16)) <= 0xDFFF:
                raise InvalidRegex(f"\\{code[0]} is half of a character; write the character")
            return chr(number)
        if found := self._match(_PROPERTY):
            if named := with_property(found[2], found[1] == "P", "i" in self._flags):
                return named
            raise InvalidRegex(f"{found[2]} is no Unicode category, such as Lu, and no block")
        character = self._next()
        if not character:
            raise InvalidRegex("it ends in a backslash; write two for the character")
        if character in MULTI_CHARACTER:
            return MULTI_CHARACTER[character]
        if character.isalnum() and character not in _CONTROLS:
            raise InvalidRegex(f"XPath has no escape \\{character}")
        return _CONTROLS.get(character, character)

    def _class(self, depth: int) -> CharacterSet:
        """Read a character class, from after its opening bracket."""
        if depth > _MOST_DEPTH:
            raise InvalidRegex(f"its brackets nest more than {_MOST_DEPTH} deep")
        is_negated, members = self._take("^"), list[CharacterSet]()
        while self._peek() != "]" and self._peek(2) != "-[":
            members.append(self._member())
        if not members:
            raise InvalidRegex("a character class is empty; write \\] for the character")
        found = one_of(members).complement() if is_negated else one_of(members)
        if self._take("-["):
            found = found.without(self._class(depth + 1))
        if not self._take("]"):
            raise InvalidRegex("a subtraction must end its class, as in [a-z-[aeiou]]")
        return found

    def _member(self) -> CharacterSet:
        """Read one item of a character class `[...]`: a character, a range or an escape."""
        first = self._in_class()
        if not isinstance(first, str):
            return first
        if self._peek() != "-" or self._peek(2) in ("-]", "-[") or self._peek(3) == "--[":
            return CharacterSet(escaped(first))
        self._next()
        last = self._in_class()
        if not isinstance(last, str) or last < first:
            raise InvalidRegex(f"the range from '{first}' has no end after it; write \\- for '-'")
        return CharacterSet(f"{escaped(first)}-{escaped(last)}")

    def _in_class(self) -> str | CharacterSet:
        character = self._next()
        if not character:
            raise InvalidRegex("a '[' is not closed; write \\[ for the character")
        if character == "[":
            raise InvalidRegex("a '[' stands within a class; write \\[ for the character")
        return self._escape() if character == "\\" else character


def _matching(characters: CharacterSet) -> _Part:
    size = 10 + 1500 * characters.text.lower().count("\\p{")
    return _Part(characters.text, size, fits_re2=characters.fits_re2)
