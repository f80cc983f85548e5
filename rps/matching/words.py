"""Splits names into normalised words, and judges how alike two names are.

No dictionary is used. The only word lists are of English function words, endings and numerals.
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
    """Return the words of a label or local name, normalised for comparison.

    Case, accents, plural endings and words such as "has" are dropped. Ordinals and Roman numerals
    up to twelve become digits, and "x of y" becomes "y x".

    >>> words("hasPCMembers"), words("Date_of_birth"), words("Müller's second cell")
    (('pc', 'member'), ('birth', 'date'), ('muller', '2', 'cell'))
    """
    text = _AFFIXES.sub("", unicodedata.normalize("NFKD", unquote(text).replace("_", " ")))
    pieces = [piece.lower() for piece in _WORD.findall(text)]
    last = len(pieces) - 1  # a final "a" is no article, as in "vitamin A"
    kept = (w for i, w in enumerate(pieces) if w not in _FUNCTION_WORDS or (w == "a" and i == last))
    found = list(map(_stem, kept)) or pieces
    if "of" in found[1:-1]:  # put the main noun last: "date of birth" is "birth date"
        at = found.index("of", 1)
        found = [word for word in found[at + 1 :] if word != "of"] + found[:at]
    return tuple(found)


def alike(one: Name, other: Name) -> tuple[float, str]:
    """Return the confidence that two names mean the same, and the reason; or 0 and no reason."""
    if one and "".join(one) == "".join(other):
        return 0.9, "the same words"
    if _abbreviates(one, other) or _abbreviates(other, one):
        return 0.75, "one name abbreviates the other"
    if one and len(one) == len(other) and all(map(same_word, one, other)):
        return 0.7, "the same words, spelled differently"
    return 0.0, ""


def initials(name: Name) -> set[str]:
    """Return the initials of each run of two or more words in the name.

    >>> sorted(initials(("program", "committee", "member")))
    ['cm', 'pc', 'pcm']
    """
    ends = ((i, j) for i in range(len(name)) for j in range(i + 2, len(name) + 1))
    return {"".join(word[0] for word in name[i:j]) for i, j in ends}


def same_word(one: str, other: str) -> bool:
    """Return whether two words are equal, or are spelled nearly alike."""
    return one == other or (one[:2] == other[:2] and one.isalpha() and _ratio(one, other) > 0.87)


def same_stem(one: str, other: str) -> bool:
    """Return whether two words differ only in a short ending, as a noun and its adjective do.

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
    """Return the word without its plural ending, or as digits if it is a numeral."""
    endings = (pair for pair in _ENDINGS if word.endswith(pair[0]) and len(word) > 3)
    ending, replacement = next(endings, ("", ""))
    return _NUMERALS.get(word) or word.removesuffix(ending) + replacement


def _abbreviates(short: Name, long: Name) -> bool:
    """Return whether `short` is `long` with some adjacent words replaced by their initials.

    For example, `("pc", "member")` abbreviates `("program", "committee", "member")`.
    """
    for i, word in enumerate(short if len(short) < len(long) else ()):
        end = i + len(word)
        if word[1:] and (*long[:i], "".join(w[0] for w in long[i:end]), *long[end:]) == short:
            return True
    return False
