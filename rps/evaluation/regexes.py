"""REGEX and REPLACE: in SQL where DuckDB's RE2 can run a constant pattern, and else in Python."""

from collections.abc import Sequence

from rps.evaluation import foreign
from rps.evaluation.comparisons import NO_TRUTH, truth
from rps.evaluation.stage import Stage
from rps.evaluation.strings import with_text
from rps.evaluation.values import STRINGS, Kind, Value, case, quoted
from sparql.algebra import Call
from sparql.xpath.checking import constant_texts
from sparql.xpath.regex import InvalidRegex, translate
from sparql.xpath.replacement import read_replacement

_MOST_GROUPS = 9  # that a replacement can name in RE2


def matches(stage: Stage, call: Call, args: Sequence[Value]) -> str:
    """Return the SQL test for a call of REGEX, whose arguments have these values."""
    texts, text = constant_texts(call.args[1:]), args[0]
    try:
        regex = translate(*texts) if texts else None
    except InvalidRegex:
        return NO_TRUTH
    if not (regex and regex.fits_re2):
        return truth(foreign.called(stage, "REGEX", args, frozenset({Kind.BOOLEAN})))
    test = f"regexp_matches({text.text}, {quoted(regex.text)})"
    return case([(text.is_(STRINGS), test)], NO_TRUTH)


def replaced(stage: Stage, call: Call, args: Sequence[Value]) -> Value:
    """Compile a call of REPLACE, whose arguments have these values."""
    texts = constant_texts(call.args[1:])
    if not (texts and (arguments := _for_re2(*texts))):
        return foreign.called(stage, "REPLACE", args, STRINGS)
    return with_text(stage, args[0], f"regexp_replace({args[0].text}, {arguments}, 'g')")


def _for_re2(pattern: str, replacement: str, flags: str = "") -> str | None:
    """Return the pattern and the replacement as SQL arguments, or None if RE2 cannot run them."""
    try:
        regex, pieces = translate(pattern, flags), read_replacement(pattern, replacement, flags)
    except InvalidRegex:
        return None
    groups = [piece for piece in pieces if isinstance(piece, int)]
    if not regex.fits_re2 or max(groups, default=0) > _MOST_GROUPS:
        return None
    rewrite = (f"\\{p}" if isinstance(p, int) else p.replace("\\", "\\\\") for p in pieces)
    return f"{quoted(regex.text)}, {quoted(''.join(rewrite))}"
