"""Builds SPARQL expressions that test whether a literal is well formed for its XSD datatype."""

from sparql.algebra import Call, Expression
from sparql.datatypes import INTEGERS, STRINGS
from sparql.terms import XSD, Term, iri_text, literal

_DECIMAL = r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_FLOATING = f"{_DECIMAL}([eE][+-]?[0-9]+)?|[+-]?INF|NaN"

_YEAR, _MONTH = "-?([1-9][0-9]{4,}|[0-9]{4})", "(0[1-9]|1[0-2])"
_BY_FOUR = "(0[48]|[2468][048]|[13579][26])"  # two digits, other than 00
_LEAP_YEAR = f"-?([1-9][0-9]*)?([0-9]{{2}}{_BY_FOUR}|(00|{_BY_FOUR})00)"
_DAY_OF_ANY_YEAR = f"({_MONTH}-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
_DATE = f"({_YEAR}-{_DAY_OF_ANY_YEAR}|{_LEAP_YEAR}-02-29)"
_TIME = r"(([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]+)?|24:00:00(\.0+)?)"
_ZONE = "(Z|[+-]((0[0-9]|1[0-3]):[0-5][0-9]|14:00))"

_MONTHS = "([0-9]+Y([0-9]+M)?|[0-9]+M)"
_SECONDS = r"[0-9]+(\.[0-9]+)?S"
_HOURS = f"T([0-9]+H([0-9]+M)?({_SECONDS})?|[0-9]+M({_SECONDS})?|{_SECONDS})"
_DAYS = f"([0-9]+D({_HOURS})?|{_HOURS})"

_SEXTET = "([A-Za-z0-9+/] ?)"

# The lexical spaces of XML Schema 1.1, part 2, section 3.
_FORMS = {
    "boolean": "true|false|1|0",
    "decimal": _DECIMAL,
    "float": _FLOATING,
    "double": _FLOATING,
    **dict.fromkeys(INTEGERS, "[+-]?[0-9]+"),
    "date": f"{_DATE}{_ZONE}?",
    "time": f"{_TIME}{_ZONE}?",
    "dateTime": f"{_DATE}T{_TIME}{_ZONE}?",
    "dateTimeStamp": f"{_DATE}T{_TIME}{_ZONE}",
    "gYear": f"{_YEAR}{_ZONE}?",
    "gYearMonth": f"{_YEAR}-{_MONTH}{_ZONE}?",
    "gMonth": f"--{_MONTH}{_ZONE}?",
    "gMonthDay": f"--({_DAY_OF_ANY_YEAR}|02-29){_ZONE}?",
    "gDay": f"---(0[1-9]|[12][0-9]|3[01]){_ZONE}?",
    "duration": f"-?P({_MONTHS}{_DAYS}?|{_DAYS})",
    "yearMonthDuration": f"-?P{_MONTHS}",
    "dayTimeDuration": f"-?P{_DAYS}",
    "hexBinary": "([0-9A-Fa-f]{2})*",
    "base64Binary": f"({_SEXTET}{{4}})*({_SEXTET}{{3}}=|{_SEXTET}{{2}}= ?=)?",
    **{name: STRINGS[name] for name in ("normalizedString", "token", "language")},
}


def well_formed(term: Term, datatype: Term) -> list[Expression]:
    """Return SPARQL tests that all pass exactly if the literal `term` is valid for `datatype`.

    For xsd:byte, for example, they check the digits and the range -128 to 127. The list is empty if
    the datatype takes any text, or is not known.
    """
    name = iri_text(datatype).removeprefix(XSD)
    if name not in _FORMS:
        return []
    tests: list[Expression] = [
        Call("REGEX", (Call("STR", (term,)), literal(f"^({_FORMS[name]})$")))
    ]
    for comparison, end in zip((">=", "<="), INTEGERS.get(name, (None, None)), strict=True):
        if end is not None:
            tests.append(Call(comparison, (term, literal(str(end), f"{XSD}integer"))))
    return tests
