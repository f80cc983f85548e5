"""Awkward arguments for SPARQL's functions, as terms, and random regular expressions."""

from sparql.terms import XSD, literal


def typed(datatype, texts):
    return [literal(text, XSD + datatype) for text in texts.split()]


def plain(texts):
    return [literal(text) for text in texts.split("|")]


SMALL = typed("integer", "0 1 2 3 -1 -2 +007 100")
INTEGERS = [
    *SMALL,
    *typed("integer", "9223372036854775808 -89441000300000000017 9007199254740993"),
    *typed("byte", "-128"),
    *typed("unsignedLong", "18446744073709551615"),
]
SHORT_DECIMALS = typed("decimal", "0.0 .5 -0.5 1.5 2.50 -2.5 1. 0.49999999999999999")
DECIMALS = [*SHORT_DECIMALS, *typed("decimal", "123456789012345678.125")]
DOUBLES = typed(
    "double", "0 -0 0.1 .5 -0.5 2.5 -2.5 1e6 1.5E21 1e-7 0.49999999999999994 NaN INF -INF"
)
FLOATS = typed("float", "0.5 -1.5 2 1e10 NaN INF")
NUMBERS = [*INTEGERS, *DECIMALS, *DOUBLES, *FLOATS]
LONG = [
    *typed("integer", f"{'9' * 38} -{'12' * 19} 1{'0' * 23} +01{'0' * 22}1 -1{'0' * 23}"),
    *typed("decimal", f"{'7' * 20}.5 -{'7' * 20}.{'5' * 18} 1{'0' * 23}.5 -1{'0' * 23}.5"),
    *typed("decimal", f"0 0.{'0' * 20}1 -0.{'0' * 20}1 0.{'0' * 20}10"),
]
BOOLEANS = typed("boolean", "true false 1 0")
TEXTS = plain(
    "| |a|A|ab|abab|a b|a\nb|a\tb\r|b\n|é|e\u0301|Straße|İ|ǆ|ΟΔΟΣ|😀|a😀b|\uff5e|100%|~-_.!*'()"
    '|"|\\|/?#&=+|\u00a0'
)
TAGGED = [literal(text, language=tag) for text in ("a", "ab", "") for tag in ("en", "en-gb")]
NUMERALS = plain(
    "12| 12|7 |\t5\n|+007|-0|1.0| .5|5.|1e3| -1.5E-7 |12,50||128|-129|255|65536|2147483648|0.1"
    f"|1e400|-9223372036854775809|{'9' * 38}|INF|-INF| NaN|inf|Infinity|0x1F|true| false |TRUE|1"
)
ZONED = typed(
    "dateTime",
    "2024-01-31T23:59:59Z 2024-02-01T00:59:59+01:00 2024-02-29T12:00:00.500-05:30"
    " 1999-12-31T24:00:00+00:00 2000-01-01T00:00:00Z 0001-01-01T00:00:07.25+14:00",
)
LOCAL = typed(
    "dateTime",
    "2024-01-31T23:59:59 2023-06-01T00:00:00.000 12024-12-31T01:02:03 2022-12-31T24:00:00",
)
DATES = typed("date", "2024-02-29 2024-01-31Z 2024-01-31-05:00")
MOMENTS_AS_TEXT = plain(
    "2024-01-31| 2024-01-31 |2023-02-29|2024-1-31|31/01/2024|2024-01-31+01:00|2024|| 10:00:00| P1D"
    "|2024-01-31T10:00:00|\n2024-01-31T10:00:00Z |2024-01-31 10:00:00|2024-01-31T10:00"
    "|2024-01-31T24:00:00|2024-01-31T10:00:60|2024-01-31T10:00:00.120+15:00"
)
IRIS = ["<http://example.org/a>", "<http://example.org/é%20>"]
ODD = [
    *typed("integer", "x 1.0"),
    *typed("byte", "300"),
    *typed("boolean", "yes"),
    literal("a", "urn:t"),
]
TRUTHS = [*SMALL[:2], *typed("double", "0 NaN .5"), *BOOLEANS, *TEXTS[:3], *TAGGED[-3:]]
WELL_TYPED = [
    *SMALL[:3],
    *typed("decimal", "1.0"),
    *BOOLEANS,
    *TEXTS[:3],
    *TAGGED[:3],
    *ZONED[:2],
    *IRIS,
]
ANY = [*WELL_TYPED, *ODD]
TAGS = plain("|en|EN|en-GB|en-gb-x|e|de")

_ATOMS = r"a b B é . \. \$ \\ \- \n \s \S \d \D \p{Lu} \P{L} \p{Nd} \p{IsBasicLatin} \i \c _ 1 ! #"
_CLASSES = (
    r"[ab] [^a] [a-z] [A-Z] [a-z-[aeiou]] [^a-c-[1]] [\w] [\W] [^\w] [\w-[\d]] [\s\d] [a-] [.$^]"
    r" [\S-[a]]"
)


def regular_expression(rng, depth=0):
    """A pattern that is valid in XPath. It begins with a group, which `\\1` and `$1` can name."""
    if not depth:
        rest = "".join(_piece(rng, 1) for _ in range(rng.randint(0, 2)))
        start, end = rng.choice(["", "", "^"]), rng.choice(["", "", "$", "\\1"])
        return f"{start}({regular_expression(rng, 1)}){rest}{end}"
    branches = range(rng.choice([1, 1, 2]))
    return "|".join("".join(_piece(rng, depth) for _ in range(rng.randint(1, 2))) for _ in branches)


def _piece(rng, depth):
    if depth < 2 and rng.random() < 0.15:
        return f"({regular_expression(rng, depth + 1)})" + rng.choice(["", "?"])
    atom = rng.choice(rng.choice([_ATOMS, _CLASSES]).split())
    return atom + rng.choice(["", "", "", "+", "*", "?", "+?", "{2}", "{1,2}"])


def subject(rng):
    return "".join(rng.choices("aaabbBeé11_+!#.$- \n\r٣", k=rng.randint(0, 7)))
