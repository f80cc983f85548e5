"""Compiles the expressions of a triples map to SQL over a source's rows."""

from collections.abc import Callable
from hashlib import sha256

from rps.evaluation.values import quoted
from rps.formats.iris import BEYOND_ASCII
from rps.formats.rml.model import (
    Call,
    Constant,
    Escaping,
    Expression,
    Items,
    Reference,
    RowNumber,
    Template,
)
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.rows import SourceRows, Value, each


def value_of(expression: Expression, rows: SourceRows, calls: Calls) -> Value:
    """Compile an RML expression, such as a template or a column reference, to SQL over `rows`.

    The SQL gives the expression's text in each row. `calls` compiles any function calls.
    """
    match expression:
        case Constant(text):
            return Value(quoted(text))
        case Reference(name):
            return rows.value(name)
        case RowNumber(owner):
            return Value(f"'{sha256(ascii(owner).encode()).hexdigest()[:16]}' || n")
        case Template(parts):
            return each([value_of(part, rows, calls) for part in parts], _filler(expression))
        case Items(items):
            lists = [_as_list(value_of(item, rows, calls)) for item in items]
            return Value(f"flatten([{', '.join(lists)}])", is_list=True)
        case Call(function, arguments):
            given = [value_of(one, rows, calls) if one else None for one in arguments]
            return calls.value(function, given)


def _filler(template: Template) -> Callable[..., Value]:
    def fill(*values: Value) -> Value:
        texts = (
            _escaped(value.text, template.escaping) if isinstance(part, Reference) else value.text
            for part, value in zip(template.parts, values, strict=True)
        )
        return Value(f"({' || '.join(texts)})")

    return fill


def _escaped(text: str, escaping: Escaping) -> str:
    if escaping is not Escaping.IRI:
        return text if escaping is Escaping.NONE else f"url_encode({text})"
    # url_encode also encodes the characters beyond ASCII, most of which an IRI keeps.
    runs = f"regexp_extract_all({text}, '[{BEYOND_ASCII}]+|[^{BEYOND_ASCII}]+')"
    kept = f"CASE WHEN regexp_matches(run, '[{BEYOND_ASCII}]') THEN run ELSE url_encode(run) END"
    mixed = f"array_to_string(list_transform({runs}, lambda run: {kept}), '')"
    return f"CASE WHEN strlen({text}) > length({text}) THEN {mixed} ELSE url_encode({text}) END"


def _as_list(value: Value) -> str:
    texts = each([value], lambda one: Value(one.text))
    return texts.sql if texts.is_list else f"[{texts.sql}]"
