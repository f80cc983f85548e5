"""Rewrites an XPath regular expression so that every store's dialect reads it as XPath does.

Stores hand REGEX to Java, Rust, PCRE or RE2. Those agree on characters, simple classes, groups and
quantifiers, and on little else: `.`, `$`, `\\w` and the flag `i` all differ somewhere.
"""

import re
from typing import NamedTuple

END = "#"  # stands for `$`, which Java and PCRE also match before a final newline
_SPECIAL = r"\\|.?*+(){}\[\]^$"
_TOKEN = re.compile(
    rf"""(?x)
    (?P<character> [^{_SPECIAL}] | \\[{_SPECIAL}-] )
    | (?P<set> \[ (?P<negated>\^)? (?P<members> (?:[A-Za-z0-9]-[A-Za-z0-9]|[\w\ .,:/@])+ -? ) \] )
    | (?P<quantifier> (?:[*+?] | \{{ (?P<least>[0-9]) (?:,(?P<most>[0-9])?)? \}}) \?? )
    | [.()|] | \\[snrt]
    """,
    re.ASCII,
)
_CLASSES = {".": r"[^\n\r]", r"\s": r"[ \t\n\r]"}
# The characters beyond ASCII whose upper or lower case is an ASCII letter.
_OTHER_CASES = {"i": "\u0131", "k": "\u212a", "s": "\u017f"}


class CommonRegex(NamedTuple):
    """A regular expression that all triple stores read alike, with its flags written into it."""

    pattern: str
    needs_end: bool  # the pattern is to be matched against the text with `END` appended


def common_regex(pattern: str, flags: str) -> CommonRegex | None:
    r"""Rewrite a SPARQL regular expression so that every triple store reads it the same way.

    Return None if no such form is known, or if the pattern is invalid. Stores disagree on `$`, so a
    final `$` becomes `#$`, and `needs_end` tells the caller to append `#` to the text.

    >>> common_regex("^a.[0-2]+$", "i")
    CommonRegex(pattern='^[Aa][^\\n\\r][012]+#$', needs_end=True)
    >>> common_regex(r"\w", ""), common_regex("[a-z-[aeiou]]", ""), common_regex("a**", "")
    (None, None, None)
    """
    if flags not in ("", "i") or not pattern.isprintable():
        return None
    start = "^" * pattern.startswith("^")
    parts, position, depth, has_choice, may_repeat = [start], len(start), 0, False, False
    while token := _TOKEN.match(pattern, position):
        text, position = _translated(token, ignore_case=bool(flags)), token.end()
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if text is None or depth < 0 or (token["quantifier"] and not may_repeat):
            return None
        has_choice |= token[0] == "|" and not depth
        may_repeat = not token["quantifier"] and token[0] not in "(|"
        parts.append(text)
    rest = pattern[position:]
    if depth or rest not in ("", "$") or (rest and has_choice):
        return None
    return CommonRegex("".join(parts) + (END + rest if rest else ""), bool(rest))


def _translated(token: re.Match[str], ignore_case: bool) -> str | None:
    """Rewrite one token of an XPath regex so that all regex dialects read it alike.

    With `ignore_case`, `a` becomes `[Aa]`. Return None if no portable form is known.
    """
    text = token[0]
    if token["most"] and token["most"] < token["least"]:
        return None
    if token["set"]:
        return _set(token["members"], bool(token["negated"]), ignore_case)
    if token["character"] and ignore_case and not text.isascii():
        return None
    if token["character"] and ignore_case and text.isalpha():
        return _set(text, False, True)
    return _CLASSES.get(text, text)


def _set(members: str, is_negated: bool, ignore_case: bool) -> str | None:
    """Return a regex character class with its ranges spelt out: `a-c` gives `[abc]`.

    Return None if a range holds anything but letters and digits.
    """
    found = set[str]()
    for low, high in re.findall(r"(.)(?:-(.))?", members):
        listed = "".join(map(chr, range(ord(low), ord(high or low) + 1)))
        if high and not listed.isalnum():
            return None
        found.update(listed)
    if ignore_case:
        found |= {member.swapcase() for member in found}
        found |= {other for letter, other in _OTHER_CASES.items() if letter in found}
    return f"[{'^' * is_negated}{''.join(sorted(found - {'-'}))}{'-' * ('-' in found)}]"
