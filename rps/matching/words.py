"""Names as words, and how alike two names are.

The only word list is one of English function words.
"""

import re
from difflib import SequenceMatcher
from typing import TypeAlias
from urllib.parse import unquote

Name: TypeAlias = tuple[str, ...]

_FUNCTION_WORDS = frozenset(("a", "an", "the", "has", "have", "is", "are", "was", "been"))
_ENDINGS = (("ies", "y"), ("sses", "ss"), ("ss", "ss"), ("s", ""))


def words(text: str) -> Name:
    """
    >>> words("hasPCMembers"), words("Date_of_birth")
    (('pc', 'member'), ('birth', 'date'))
    """
    pieces = re.findall(r"[A-Z]+(?![^\W\dA-Z_])|[^\W\d_][^\W\dA-Z_]*|\d+", unquote(text))
    stems = [_stem(word) for word in map(str.lower, pieces) if word not in _FUNCTION_WORDS]
    found = stems or pieces
    if "of" in found[1:-1]:  # the noun that says what it is goes last
        at = found.index("of", 1)
        found = found[at + 1 :] + found[:at]
    return tuple(found)


def alike(one: Name, other: Name) -> tuple[float, str]:
    """A confidence that two names mean the same, and why."""
    if one and "".join(one) == "".join(other):
        return 0.9, "the same words"
    if _abbreviates(one, other) or _abbreviates(other, one):
        return 0.75, "one name abbreviates the other"
    if one and len(one) == len(other) and all(map(_same_word, one, other)):
        return 0.7, "the same words, spelled differently"
    return 0.0, ""


def initials(name: Name) -> set[str]:
    return {
        "".join(word[0] for word in name[i:j])
        for i in range(len(name))
        for j in range(i + 2, len(name) + 1)
    }


def _stem(word: str) -> str:
    ending, replacement = next(
        (pair for pair in _ENDINGS if word.endswith(pair[0]) and len(word) > 3), ("", "")
    )
    return word.removesuffix(ending) + replacement


def _same_word(one: str, other: str) -> bool:
    return one == other or (
        one[:3] == other[:3] and one.isalpha() and SequenceMatcher(None, one, other).ratio() > 0.87
    )


def _abbreviates(short: Name, long: Name) -> bool:
    return any(
        len(word) > 1
        and (*long[:i], "".join(w[0] for w in long[i : i + len(word)]), *long[i + len(word) :])
        == short
        for i, word in enumerate(short)
    )
