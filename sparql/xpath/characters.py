"""The sets of characters in XPath's regular expressions (XML Schema 1.1, part 2, appendix G)."""

from collections.abc import Sequence
from dataclasses import dataclass

ANY = "(?s:.)"

_CATEGORIES = {"L": "ultmo", "M": "nce", "N": "dlo", "P": "cdseifo", "Z": "slp", "S": "mcko"}
_CATEGORIES |= {"C": "cfon"}
_UNASSIGNED = ("C", "Cn")  # RE2 does not know the characters that Unicode has not assigned
_NAME_START = (
    ":A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
_POSITIVE = {
    "s": " \\t\\n\\r",
    "d": "\\p{Nd}",
    "w": "\\p{L}\\p{M}\\p{N}\\p{S}",  # so `_` is no word character, and `+` is one
    "i": _NAME_START,
    "c": _NAME_START + "\\-.0-9\xb7\u0300-\u036f\u203f\u2040",
}


@dataclass(frozen=True)
class CharacterSet:
    """A set of characters: those that the regex `[listed]`, or a regex in `others`, matches."""

    listed: str = ""
    others: tuple[str, ...] = ()
    fits_re2: bool = True

    @property
    def text(self) -> str:
        """Return a regular expression for one character of the set."""
        options = [f"[{self.listed}]", *self.others] if self.listed else self.others
        return options[0] if len(options) == 1 else f"(?:{'|'.join(options)})"

    def complement(self) -> "CharacterSet":
        if self.others:
            return CharacterSet(others=(ANY,)).without(self)
        return CharacterSet(others=(f"[^{self.listed}]",), fits_re2=self.fits_re2)

    def without(self, other: "CharacterSet") -> "CharacterSet":
        return CharacterSet(others=(f"(?:(?!{other.text}){self.text})",), fits_re2=False)


MULTI_CHARACTER = {letter: CharacterSet(listed) for letter, listed in _POSITIVE.items()}
MULTI_CHARACTER |= {letter.upper(): own.complement() for letter, own in MULTI_CHARACTER.items()}


def one_of(sets: Sequence[CharacterSet]) -> CharacterSet:
    """Return the union of the sets."""
    return CharacterSet(
        "".join(each.listed for each in sets),
        tuple(other for each in sets for other in each.others),
        all(each.fits_re2 for each in sets),
    )


def escaped(character: str) -> str:
    """Return the text that matches just this character, within brackets or outside them."""
    if character.isalnum() or not character.isascii():
        return character
    return f"\\x{ord(character):02x}"


def with_property(name: str, negated: bool, ignores_case: bool) -> CharacterSet | None:
    """Return the set of `\\p{name}` or `\\P{name}`, or None if the name is unknown.

    The flag `i` has no effect on such a set: `\\p{Lu}` matches no small letter.
    """
    is_category = name[0] in _CATEGORIES and len(name) <= 2 and name[1:] in _CATEGORIES[name[0]]
    if not is_category:
        name = f"Block={name[2:]}" if name.startswith("Is") else f"Script={name}"
        if not _is_known(name):
            return None
    text, fits_re2 = (
        f"\\{'P' if negated else 'p'}{{{name}}}",
        is_category and name not in _UNASSIGNED,
    )
    if ignores_case:
        return CharacterSet(others=(f"(?-i:{text})",), fits_re2=fits_re2)
    return CharacterSet(text, fits_re2=fits_re2)


def _is_known(name: str) -> bool:
    import regex

    try:
        regex.compile(f"\\p{{{name}}}")
    except regex.error:
        return False
    return True
