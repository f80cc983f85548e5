"""Reads the replacement text of REPLACE (Functions and Operators 3.1, section 5.6.4)."""

import re
from functools import lru_cache

from sparql.xpath.regex import InvalidRegex, translate

_PIECE = re.compile(r"\$(?P<digits>[0-9]+)|\\(?P<escaped>[\\$])|(?P<text>[^\\$]+)|(?P<stray>.)")


@lru_cache(1 << 12)
def read_replacement(pattern: str, replacement: str, flags: str = "") -> tuple[str | int, ...]:
    """Return the pieces of a replacement: texts, and the numbers of groups. Raises InvalidRegex.

    XPath forbids a pattern that matches the empty string, and stores differ on the result. They
    agree if the pattern is anchored at the start or the replacement is empty, so those two cases
    are accepted.

    >>> read_replacement("(a)(b)", "$2_$10")
    (2, '_', 1, '0')
    """
    regex = translate(pattern, flags)
    if regex.matches_empty and replacement and not regex.is_anchored:
        raise InvalidRegex(
            "it matches the empty string, which REPLACE forbids; write + for *, or begin it with ^"
        )
    if "q" in flags:
        return (replacement,)
    pieces: list[str | int] = []
    for piece in _PIECE.finditer(replacement):
        if piece["stray"]:
            raise InvalidRegex(
                f"its replacement has a stray '{piece[0]}'; write $1 for a group, \\$ for a dollar"
                " sign and \\\\ for a backslash"
            )
        if piece["digits"]:
            pieces += _group_and_digits(piece["digits"], regex.groups)
        else:
            pieces.append(piece["escaped"] or piece["text"])
    return tuple(pieces)


def _group_and_digits(digits: str, groups: int) -> list[str | int]:
    """Split the digits after `$` in a replacement into a group number and plain text.

    If the pattern has 2 `groups`, "10" gives [1, "0"]. And "7" gives [], since `$1` to `$9` stand
    for the empty text if the pattern has no such group.
    """
    length = 1
    while length < len(digits) and int(digits[: length + 1]) <= max(groups, 9):
        length += 1
    number, rest = int(digits[:length]), digits[length:]
    group: list[str | int] = [number] if number <= groups else []
    return [*group, rest] if rest else group
