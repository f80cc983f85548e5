"""Names as words, and how alike two names are.

The only word lists are of English function words, endings and numerals.
"""

import re
import unicodedata
from difflib import SequenceMatcher
from functools import lru_cache
from typing import TypeAlias
from urllib.parse import unquote

Name: TypeAlias = tuple[str, ...]

_FUNCTION_WORDS = frozenset(("a", "an", "the", "has", "have", "is", "are", "was", "been"))
_ENDINGS = (("ies", "y"), ("sses", "ss"), ("ss", "ss"), ("us", "us"), ("is", "is"), ("s", ""))
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii"
_NUMERALS = {w: str(i) for own in (_ORDINALS, _ROMAN) for i, w in enumerate(own.split(), 1)}
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[^\W\d_][^\W\dA-Z_]*|\d+")
_AFFIXES = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|['’]s\b|[\u0300-\u036f]")


def words(text: str) -> Name:
    """
    >>> words("hasPCMembers"), words("Date_of_birth"), words("Müller's second cell")
    (('pc', 'member'), ('birth', 'date'), ('muller', '2', 'cell'))
    """
    text = _AFFIXES.sub("", unicodedata.normalize("NFKD", unquote(text).replace("_", " ")))
    pieces = [piece.lower() for piece in _WORD.findall(text)]
    last = len(pieces) - 1  # as in "vitamin A"
    kept = (w for i, w in enumerate(pieces) if w not in _FUNCTION_WORDS or (w == "a" and i == last))
    found = list(map(_stem, kept)) or pieces
    if "of" in found[1:-1]:  # the noun that says what it is goes last
        at = found.index("of", 1)
        found = [word for word in found[at + 1 :] if word != "of"] + found[:at]
    return tuple(found)


def alike(one: Name, other: Name) -> tuple[float, str]:
    """A confidence that two names mean the same, and why."""
    if one and "".join(one) == "".join(other):
        return 0.9, "the same words"
    if _abbreviates(one, other) or _abbreviates(other, one):
        return 0.75, "one name abbreviates the other"
    if one and len(one) == len(other) and all(map(same_word, one, other)):
        return 0.7, "the same words, spelled differently"
    return 0.0, ""


def initials(name: Name) -> set[str]:
    ends = ((i, j) for i in range(len(name)) for j in range(i + 2, len(name) + 1))
    return {"".join(word[0] for word in name[i:j]) for i, j in ends}


def same_word(one: str, other: str) -> bool:
    return one == other or (one[:2] == other[:2] and one.isalpha() and _ratio(one, other) > 0.87)


def same_stem(one: str, other: str) -> bool:
    """As a noun and its adjective have.

    >>> same_stem("pharynx", "pharyngeal"), same_stem("interior", "internet")
    (True, False)
    """
    if one[:4] != other[:4] or not one.isalpha():
        return False
    least = max(4, min(len(one), len(other)) - 2, max(len(one), len(other)) - 4)
    return one[:least] == other[:least]


@lru_cache(1 << 16)
def _ratio(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio() if abs(len(one) - len(other)) < 3 else 0


@lru_cache(1 << 16)
def _stem(word: str) -> str:
    endings = (pair for pair in _ENDINGS if word.endswith(pair[0]) and len(word) > 3)
    ending, replacement = next(endings, ("", ""))
    return _NUMERALS.get(word) or word.removesuffix(ending) + replacement


def _abbreviates(short: Name, long: Name) -> bool:
    for i, word in enumerate(short if len(short) < len(long) else ()):
        end = i + len(word)
        if word[1:] and (*long[:i], "".join(w[0] for w in long[i:end]), *long[end:]) == short:
            return True
    return False
