"""Python versions of the RML mapping functions that SQL cannot compute.

They come from the GREL (OpenRefine) and IDLab function libraries. A function that fails raises
ValueError.
"""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime
from html.entities import codepoint2name
from typing import Any
from urllib.parse import quote

# The letters of Java's date patterns, as `strptime` writes them.
_DATE_FIELDS = {
    **dict.fromkeys(("yyyy", "uuuu", "y"), "%Y"),
    **dict.fromkeys(("M", "MM"), "%m"),
    **dict.fromkeys(("d", "dd"), "%d"),
    **dict.fromkeys(("H", "HH"), "%H"),
    **dict.fromkeys(("h", "hh"), "%I"),
    **dict.fromkeys(("m", "mm"), "%M"),
    **dict.fromkeys(("s", "ss"), "%S"),
    **dict.fromkeys(("yy", "uu"), "%y"),
    "MMM": "%b",
    "MMMM": "%B",
    "EEE": "%a",
    "EEEE": "%A",
    "SSS": "%f",
    "a": "%p",
}


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.ASCII)
    except re.error as error:
        raise ValueError(f"'{pattern}' is no regular expression: {error}") from None


def _between_slashes(text: str) -> str | None:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "/" else None


def _replace(text: str, find: str, replacement: str) -> str:
    """Replace a string, or a /regular expression/, whose groups are `$1`, `$2`, …"""
    if (pattern := _between_slashes(find)) is None:
        return text.replace(find, replacement)

    def filled(match: re.Match[str]) -> str:
        return re.sub(r"\\(.)|\$(\d)", lambda m: m[1] or match[int(m[2])] or "", replacement)

    try:
        return _compiled(pattern).sub(filled, text)
    except IndexError:
        raise ValueError(f"'{find}' lacks a group that '{replacement}' names") from None


def _replace_characters(text: str, find: str, replacements: str) -> str:
    if len(find) != len(replacements):
        raise ValueError("it needs one replacement for each character")
    return text.translate(str.maketrans(find, replacements))


def _split(text: str, separator: str) -> list[str]:
    """Split at a regular expression, or at a single character, and drop empty pieces at the end."""
    pattern = re.escape(separator) if len(separator) == 1 else separator
    pieces, start = [], 0
    for found in _compiled(pattern).finditer(text):
        if found.end():
            pieces.append(text[start : found.start()])
            start = found.end()
    pieces.append(text[start:])
    while pieces and not pieces[-1]:
        pieces.pop()
    return pieces


def _match(text: str, pattern: str) -> list[str | None]:
    found = _compiled(_between_slashes(pattern) or pattern).fullmatch(text)
    return list(found.groups()) if found else []


def _substring(text: str, start: str, end: str | None) -> str | None:
    return text[int(start) : int(end) if end else None] if int(start) <= len(text) else None


def _escape(text: str, mode: str) -> str:
    match mode.lower():
        case "html":
            names = (codepoint2name.get(ord(mark)) for mark in text)
            return "".join(f"&{n};" if n else mark for n, mark in zip(names, text, strict=True))
        case "xml":
            names_in_xml = {"&": "amp", "<": "lt", ">": "gt", '"': "quot", "'": "apos"}
            return re.sub("[&<>\"']", lambda mark: f"&{names_in_xml[mark[0]]};", text)
        case "url":
            return quote(text, safe="!*'()")
        case "csv":
            return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text
    raise ValueError(f"the mode '{mode}' is not supported; use html, xml, url or csv")


def _slugify(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "-", plain.lower()).strip("-")


def _moment(text: str, pattern: str) -> datetime:
    """Read a date or a time by a pattern in Java's notation."""

    def field(found: re.Match[str]) -> str:
        if found[2] and found[0] not in _DATE_FIELDS:
            raise ValueError(f"'{found[0]}' in the pattern '{pattern}' is not supported")
        return _DATE_FIELDS[found[0]] if found[2] else found[1]

    form = re.sub(r"'([^']*)'|([A-Za-z])\2*", field, pattern)
    moment = datetime.strptime(text, form)
    # In java.time, a year of two digits is always in the years from 2000.
    return moment.replace(year=2000 + moment.year % 100) if "%y" in form else moment


def _upper_case_url(text: str) -> str:
    return text.upper() if text.upper().startswith("HTTP://") else f"http://{text.upper()}"


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "escape": _escape,
    "normalizeDate": lambda text, pattern: _moment(text, pattern).date().isoformat(),
    "normalizeDateTime": lambda text, pattern: _moment(text, pattern).isoformat(),
    "slugify": _slugify,
    "stringContainsOtherString": lambda text, part, mark: str(part in _split(text, mark)).lower(),
    "string_match": _match,
    "string_replace": _replace,
    "string_replaceChars": _replace_characters,
    "string_split": _split,
    "string_split_explode": str.split,
    "string_substring": _substring,
    "string_toTitlecase": lambda text: re.sub(r"\S+", lambda word: word[0].capitalize(), text),
    "toLowerCase": str.lower,
    "toUpperCase": str.upper,
    "toUpperCaseURL": _upper_case_url,
}
