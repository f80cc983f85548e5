"""Arithmetic with XPath's type promotion.

Integers are exact to 38 digits, and decimals to 20 digits before the point and 18 after.
"""

from decimal import Decimal
from fractions import Fraction
from operator import add, mul, sub, truediv

from rps.evaluation import foreign
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    ERROR,
    EXACT,
    NULLS,
    NUMBERS,
    SCALE,
    Kind,
    Kinds,
    Value,
    both,
    case,
    either,
    of_kind,
)
from sparql.terms import XSD

_OPERATORS = {"+": add, "-": sub, "*": mul, "/": truediv}
_MILLION = 10**6


def arithmetic(stage: Stage, operator: str, a: Value, b: Value) -> Value:
    """Compile `+`, `-`, `*` or `/` on two numbers. Any other operand gives an error."""
    least = Kind.DECIMAL if operator == "/" else Kind.INTEGER
    kinds = frozenset(max(x, y, least) for x in a.kinds & NUMBERS for y in b.kinds & NUMBERS)
    if not kinds:
        return ERROR
    promoted = f"greatest({a.kind}, {b.kind}, {least})" if len(kinds) > 1 else str(min(kinds))
    kind = case([(both(a.is_(NUMBERS), b.is_(NUMBERS)), promoted)])
    approx = f"{a.approx} {operator} {b.approx}"
    if Kind.FLOAT in kinds:
        single = f"{single_float(a.approx)} {operator} {single_float(b.approx)}"
        approx = case([(f"{promoted} = {Kind.FLOAT}", single)], approx)
    whole = f"TRY({a.whole} {operator} {b.whole})" if Kind.INTEGER in kinds else NULLS["whole"]
    exact = NULLS["exact"]
    if Kind.DECIMAL in kinds:
        exact = f"coalesce({_exact(operator, a, b)}, {_from_digits(stage, operator, a, b)})"
    return number(stage, kinds, kind, whole, exact, approx)


def single_float(double: str) -> str:
    """Return SQL that rounds a double to single precision, and gives the result as a double."""
    return f"coalesce(CAST(TRY_CAST({double} AS FLOAT) AS DOUBLE), {double} * 'inf'::DOUBLE)"


def integer(whole: str, valid: str = "true") -> Value:
    """Turn a SQL integer into an xsd:integer value, which is an error where `valid` fails."""
    numbers = {
        "whole": f"CAST({whole} AS HUGEINT)",
        "exact": f"TRY({whole} * {SCALE})",
        "approx": f"CAST({whole} AS DOUBLE)",
    }
    return of_kind(Kind.INTEGER, f"CAST({whole} AS VARCHAR)", f"'{XSD}integer'", valid, **numbers)


def number(stage: Stage, kinds: Kinds, kind: str, whole: str, exact: str, approx: str) -> Value:
    """Build a numeric `Value` whose datatype may differ from row to row.

    `kind` is SQL for each row's datatype, which is one of `kinds`. It selects the SQL that gives
    the number:

    - `whole` for an integer;
    - `exact` for a decimal, which is held multiplied by 10^18;
    - `approx` for a float or a double.

    A row has a SPARQL error if its `kind` is NULL, or if its integer or decimal is NULL.
    """
    results = {"kind": kind, "whole": whole, "exact": exact, "approx": approx}
    kind, whole, exact, approx = stage.bind(results).values()
    if kinds == {Kind.INTEGER}:
        return integer(whole, f"({kind} IS NOT NULL AND {whole} IS NOT NULL)")
    is_a = {k: f"{kind} = {k}" if k in kinds else "false" for k in sorted(NUMBERS)}
    approx = case([(is_a[Kind.FLOAT], single_float(approx))], approx)
    text = case(
        [
            (is_a[Kind.INTEGER], f"CAST({whole} AS VARCHAR)"),
            (is_a[Kind.DECIMAL], _decimal_text(exact)),
            (is_a[Kind.FLOAT], _floating_text(stage, f"TRY_CAST({approx} AS FLOAT)", "float")),
            (is_a[Kind.DOUBLE], _floating_text(stage, approx, "double")),
        ]
    )
    is_exact = either(*(is_a[k] for k in sorted(EXACT)))
    has_result = case(
        [
            (is_a[Kind.INTEGER], f"{whole} IS NOT NULL"),
            (is_a[Kind.DECIMAL], f"{exact} IS NOT NULL"),
        ],
        "true",
    )
    scaled = [(is_a[Kind.INTEGER], f"TRY({whole} * {SCALE})"), (is_a[Kind.DECIMAL], exact)]
    lexical_form = stage.bind({"text": text})["text"]
    value = Value(
        kinds,
        case([(has_result, kind)]),
        lexical_form,
        case([(test, f"'{XSD}{k.name.lower()}'") for k, test in is_a.items()]),
        case([(is_a[Kind.INTEGER], whole)], NULLS["whole"]),
        case(scaled, NULLS["exact"]),
        case([(is_exact, f"CAST({lexical_form} AS DOUBLE)")], approx),
    )
    return stage.bind_value(value)


def _exact(operator: str, a: Value, b: Value) -> str:
    """Return SQL for a decimal operation, with operands and result held as integers, times 10^18.

    Products and quotients are computed in parts, so that only a result that is too large overflows.
    """
    x, y = a.exact, b.exact
    if operator in "+-":
        return f"TRY({x} {operator} {y})"
    if operator == "*":
        low = f"({x} % {SCALE})"
        parts = (
            f"({x} // {SCALE}) * {y} + {low} * ({y} // {SCALE}) + {low} * ({y} % {SCALE}) //"
            f" {SCALE}"
        )
        short = [(p.is_(Kind.INTEGER), f"{p.whole} * {q.exact}") for p, q in ((a, b), (b, a))]
        return f"TRY({case(short, parts)})"
    rest, digits = f"({x} % {y})", [f"({x} // {y}) * {SCALE}"]
    for place in (_MILLION**2, _MILLION, 1):
        digits.append(f"({rest} * {_MILLION} // {y}) * {place}")
        rest = f"({rest} * {_MILLION} % {y})"
    long = f"coalesce(TRY({' + '.join(digits)}), TRY({x} // ({y} // {SCALE})))"
    return case([(f"{y} = 0", "NULL"), (b.is_(Kind.INTEGER), f"{x} // {b.whole}")], long)


def _from_digits(stage: Stage, operator: str, a: Value, b: Value) -> str:
    """Return SQL that does a decimal operation in Python, giving the result times 10^18.

    This is slow, and is meant for operands that overflow the SQL of `_exact`.
    """
    stage.work.graph.database.define("scaled_result", _scaled_result, lists=False)
    result = f"scaled_result('{operator}', {a.text} || ' ' || {b.text})"
    return f"TRY_CAST({case([(both(a.is_(EXACT), b.is_(EXACT)), result)])} AS HUGEINT)"


def _scaled_result(operator: str, operands: str | None) -> str | None:
    """Apply `operator` to two decimals, given as "x y", and return the result times 10^18.

    Return None for a division by zero.
    """
    x, y = (Fraction(Decimal(text)) for text in (operands or "0 0").split())
    if operator == "/" and not y:
        return None
    return str(Decimal(int(_OPERATORS[operator](x, y) * 10**18)))


def _decimal_text(exact: str) -> str:
    """Return SQL for the lexical form of a decimal, where `exact` is the decimal times 10^18."""
    fraction = f"rtrim(lpad(CAST(abs({exact}) % {SCALE} AS VARCHAR), 18, '0'), '0')"
    return f"if({exact} < 0, '-', '') || rtrim(abs({exact}) // {SCALE} || '.' || {fraction}, '.')"


def _floating_text(stage: Stage, real: str, datatype: str) -> str:
    """Return SQL for the lexical form that Oxigraph gives a float or a double.

    Oxigraph itself is called only for the numbers that DuckDB would write with an exponent.
    """
    text = f"CAST({real} AS VARCHAR)"
    term = f"'\"' || {text} || '\"^^<{XSD}{datatype}>'"
    asked = f"split_part({foreign.one_by_one(stage, 'STR(?a0)', [term])}, '\"', 2)"
    return case(
        [
            (f"isnan({real})", "'NaN'"),
            (f"isinf({real})", f"if({real} < 0, '-INF', 'INF')"),
            (f"contains({text}, 'e')", asked),
        ],
        f"regexp_replace({text}, '\\.0$', '')",
    )
