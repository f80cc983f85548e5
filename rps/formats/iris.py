"""The grammars of IRIs (RFC 3987) and language tags (BCP 47), as regular expressions.

The expressions work in both Python and DuckDB.
"""

import re
from collections.abc import Sequence

_PLANES = "".join(f"{chr(plane << 16)}-{chr(plane << 16 | 0xFFFD)}" for plane in range(1, 14))
# The characters beyond ASCII that an IRI holds as they are, for use within square brackets.
BEYOND_ASCII = f"\u00a0-\ud7ff\uf900-\ufdcf\ufdf0-\uffef{_PLANES}\U000e1000-\U000efffd"

_PRIVATE = "\ue000-\uf8ff\U000f0000-\U000ffffd\U00100000-\U0010fffd"
_OCTET = "(?:25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])"
_GROUP = "[0-9A-Fa-f]{1,4}"
_LAST_TWO = rf"(?:{_GROUP}:{_GROUP}|{_OCTET}(?:\.{_OCTET}){{3}})"


def _character(more: str) -> str:
    return f"(?:[A-Za-z0-9._~!$&'()*+,;={more}{BEYOND_ASCII}-]|%[0-9A-Fa-f]{{2}})"


def _ipv6() -> str:
    """Return a regular expression for an IPv6 address, in full or shortened with `::`."""
    forms = [f"(?:{_GROUP}:){{6}}{_LAST_TWO}"]
    for after in range(8):
        left = f"(?:(?:{_GROUP}:){{0,{6 - after}}}{_GROUP})?" if after < 7 else ""
        right = f"(?:{_GROUP}:){{{after - 2}}}{_LAST_TWO}" if after > 1 else _GROUP * after
        forms.append(f"{left}::{right}")
    return "|".join(forms)


SCHEME = "[A-Za-z][A-Za-z0-9+.-]*:"
_HOST = rf"(?:\[(?:{_ipv6()})\]|{_character('')}*)"
_AUTHORITY = f"//(?:{_character(':')}*@)?{_HOST}(?::[0-9]*)?"
_PATH = f"{_character(':@/')}*"
IRI = (
    f"{SCHEME}(?:{_AUTHORITY}(?:/{_PATH})?|/?(?:{_character(':@')}{_PATH})?)"
    rf"(?:\?{_character(':@/?' + _PRIVATE)}*)?(?:#{_character(':@/?')}*)?"
)

# A registered language has two or three letters, so a word such as "english" is refused.
_PRIVATE_USE = "x(?:-[a-z0-9]{1,8})+"
LANGUAGE_TAG = (
    "(?i:[a-z]{2,3}(?:-[a-z]{3}){0,3}(?:-[a-z]{4})?(?:-(?:[a-z]{2}|[0-9]{3}))?"
    "(?:-(?:[a-z0-9]{5,8}|[0-9][a-z0-9]{3}))*(?:-[0-9a-wyz](?:-[a-z0-9]{2,8})+)*"
    f"(?:-{_PRIVATE_USE})?|{_PRIVATE_USE})"
)

# The start of an IRI, up to a point after which an encoded value cannot make the IRI invalid.
_SAFE_START = re.compile(f"{SCHEME}(?://[^/?#]*[/?#]|[^/])")


def is_safe_template(constants: Sequence[str]) -> bool:
    """Return whether an IRI template gives a valid IRI whatever percent-encoded values fill it.

    `constants` are the template's fixed texts, between which the values go.
    """
    return bool(_SAFE_START.match(constants[0]) and re.fullmatch(IRI, "x".join(constants)))
