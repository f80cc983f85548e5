"""Approximates a FILTER that SQL cannot apply exactly, by a condition that may pass more rows."""

import re
from contextlib import suppress

from rps.sources.databases.database import Kind
from rps.sources.virtual.expressions import Expressions
from rps.sources.virtual.sql import TRUE, Call, Const, Op, Unsupported, Value, all_of, any_of
from rps.sources.virtual.terms import text_of
from rps.sources.virtual.texts import as_text
from sparql import algebra
from sparql.algebra import Expression
from sparql.terms import is_literal, split_literal

_SEARCHES = ("CONTAINS", "STRSTARTS", "STRENDS", "=")
# A part of a regular expression: an escape, a class or a character, with its quantifier if any.
_ATOM = re.compile(
    r"(\\[pP]\{[^}]*\}|\\[0-9]+|\\.|\[(?:\\.|[^\]\\])*\]+|.)([?*+]|\{[^}]*\})?", re.S
)


def at_least(test: Expression, expressions: Expressions) -> Value:
    """Return a condition that holds for every solution that passes the test, and maybe others."""
    with suppress(Unsupported):
        return expressions.has_outcome(test)
    if isinstance(test, algebra.Call) and test.function in ("&&", "||"):
        connect = all_of if test.function == "&&" else any_of
        return connect([at_least(arg, expressions) for arg in test.args])
    with suppress(Unsupported):
        if search := _search(test):
            text, sought, ignores_case = search
            cases = expressions.value(text)
            return any_of(
                all_of([guard, _holds(as_text(text_of(term)), sought, ignores_case)])
                for guard, term in cases
            )
    return TRUE


def required_text(pattern: str) -> str:
    r"""Return a substring that every match of a regular expression contains. It may be empty.

    >>> required_text(r"^ab?cde\d+f"), required_text("abc|d")
    ('cde', '')
    """
    if "|" in pattern or "(" in pattern or "-[" in pattern:
        return ""
    runs = [""]
    for atom, quantifier in _ATOM.findall(pattern):
        if len(atom) == 1 and atom not in ".^$?" and not quantifier:
            runs[-1] += atom
        else:
            runs.append("")
    return max(runs, key=len)


def _search(test: Expression) -> tuple[Expression, str, bool] | None:
    """Recognise a FILTER test that searches a text, such as REGEX; return None for any other.

    Return the searched expression, a substring that each match contains, and whether case is
    ignored.
    """
    match test:
        case algebra.Call("REGEX", (text, str(pattern), *flags)) if is_literal(pattern):
            if flags not in ([], ['""'], ['"i"'], ['"s"']):
                return None
            inner = _without_case(text)
            return (
                inner or text,
                required_text(split_literal(pattern)[0]),
                bool(inner or '"i"' in flags),
            )
        case algebra.Call(function, (text, str(sought))) if function in _SEARCHES:
            if (inner := _without_case(text)) and is_literal(sought):
                return inner, split_literal(sought)[0], True
    return None


def _without_case(text: Expression) -> Expression | None:
    """Return the argument of LCASE or UCASE, and None for any other expression."""
    is_mapped = isinstance(text, algebra.Call) and text.function in ("LCASE", "UCASE")
    return text.args[0] if isinstance(text, algebra.Call) and is_mapped else None


def _holds(text: Value, sought: str, ignores_case: bool) -> Value:
    """Return a SQL condition that is true wherever `text` contains the substring `sought`.

    With `ignores_case`, it may be true for other texts too.
    """
    if not ignores_case:
        return Call(Op.CONTAINS, (text, Const(sought)))
    # Databases agree on upper and lower case only for ASCII, so any other text has to pass.
    lower = Call(Op.LOWER, (Call(Op.SORTABLE, (text,), Kind.TEXT),), Kind.TEXT)
    plain = max(
        re.findall("[ -~]+", sought.lower() if sought.isascii() else ""), key=len, default=""
    )
    return any_of([Call(Op.CONTAINS, (lower, Const(plain))), Call(Op.BEYOND_ASCII, (text,))])
