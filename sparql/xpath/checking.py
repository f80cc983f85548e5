"""Checks the constant arguments of REGEX and REPLACE, before any data is read."""

from collections.abc import Sequence

from sparql.algebra import Call, Expression
from sparql.terms import is_literal, split_literal
from sparql.xpath.regex import InvalidRegex, translate
from sparql.xpath.replacement import read_replacement


def constant_texts(args: Sequence[Expression]) -> list[str] | None:
    """Return the texts of the arguments if all are constant strings with no tag, or else None."""
    constants = [split_literal(arg) for arg in args if isinstance(arg, str) and is_literal(arg)]
    texts = [text for text, datatype, language in constants if not (datatype or language)]
    return texts if len(texts) == len(args) else None


def regex_problem(call: Call) -> str | None:
    """Return an error message if a constant argument of REGEX or REPLACE is invalid, else None."""
    is_replace = call.function == "REPLACE"
    pattern, flags = call.args[1], call.args[3 if is_replace else 2 :]
    if not (texts := constant_texts([pattern, *flags])):
        return None
    try:
        translate(*texts)
        if is_replace and (all_texts := constant_texts(call.args[1:])):
            read_replacement(*all_texts)
    except InvalidRegex as error:
        return f"{call.function} cannot use the regular expression {pattern}: {error}"
    return None
