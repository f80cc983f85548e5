"""SPARQL's comparisons (section 17.3), as SQL tests that are NULL on an error."""

from rps.evaluation import foreign
from rps.evaluation.arithmetic import single_float
from rps.evaluation.literals import NUMERIC_TAGS, has_tag
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    BY_VALUE,
    EXACT,
    NODES,
    NUMBERS,
    SCALE,
    STRINGS,
    Kind,
    Kinds,
    Value,
    both,
    case,
    either,
    negated,
    written,
)

NO_TRUTH = "CAST(NULL AS BOOLEAN)"
_ANY_ZONE = f"{14 * 3600} * {SCALE}"  # how far a date with no time zone may lie from UTC


def compare(stage: Stage, operator: str, a: Value, b: Value) -> str:
    """Return the SQL test for `=`, `<`, `>`, `<=` or `>=`, which is NULL on a type error."""
    if operator == "=" and (_equals_only_itself(a, b) or _equals_only_itself(b, a)):
        return same_term(a, b)

    def pair(kinds: Kind | Kinds) -> str:
        return both(a.is_(kinds), b.is_(kinds))

    def by(field: str) -> str:
        return f"({getattr(a, field)} {operator} {getattr(b, field)})"

    decided = f"({a.whole} = {b.whole} OR abs({a.exact} - {b.exact}) > {_ANY_ZONE})"
    branches = [
        (pair(Kind.INTEGER), by("whole")),
        (pair(EXACT), _decimal(operator, a, b)),
        (pair(NUMBERS), _floating(operator, a, b)),
        (pair(Kind.STRING), by("text")),
        (both(pair(Kind.LANG), f"{a.tag} = {b.tag}"), by("text")),
        (pair(Kind.BOOLEAN), by("exact")),
        (either(pair(Kind.DATE_TIME), pair(Kind.DATE)), case([(decided, by("exact"))], NO_TRUTH)),
    ]
    if pair(Kind.TEMPORAL) != "false":
        asked = foreign.one_by_one(stage, f"?a0 {operator} ?a1", [written(a), written(b)])
        branches.append((pair(Kind.TEMPORAL), f"starts_with({asked}, '\"true')"))
    if "=" in operator:
        branches.append((same_term(a, b), "true"))
    if operator == "=":
        apart = either(*(value.is_(NODES, Kind.LANG) for value in (a, b)))
        unknown = either(a.is_(Kind.OTHER), b.is_(Kind.OTHER))
        branches.append((both(a.bound, b.bound, either(apart, negated(unknown))), "false"))
    return case(branches, NO_TRUTH)


def same_term(a: Value, b: Value) -> str:
    """Return the SQL test for sameTerm, which is NULL if either value is an error."""
    if a.id and b.id:
        return f"({a.id} = {b.id})"
    same = f"({a.text} = {b.text} AND {a.tag} = {b.tag})" if a.kinds & b.kinds else "false"
    return case([(both(a.bound, b.bound), same)], NO_TRUTH)


def truth(value: Value) -> str:
    """Return the SQL test for the effective boolean value (section 17.2.2)."""
    ill_typed = both(value.is_(Kind.OTHER), has_tag(value.tag, "boolean", *NUMERIC_TAGS))
    branches = [
        (value.is_(NUMBERS, Kind.BOOLEAN), f"({value.approx} <> 0 AND NOT isnan({value.approx}))"),
        (value.is_(STRINGS), f"({value.text} <> '')"),
        (ill_typed, "false"),
    ]
    return case(branches, NO_TRUTH)


def _equals_only_itself(a: Value, b: Value) -> bool:
    """Return whether the possible types of `a` and `b` make `a = b` the same as sameTerm."""
    by_value = a.kinds & (BY_VALUE | {Kind.TEMPORAL, Kind.OTHER})
    return not by_value and not (Kind.STRING in a.kinds and Kind.OTHER in b.kinds)


def _decimal(operator: str, a: Value, b: Value) -> str:
    """Return SQL that compares two decimals or integers exactly, however long they are.

    Where their fixed-point fields `exact` are equal or have overflowed, the digits decide.
    """

    def size(number: Value) -> str:
        whole = f"ltrim(split_part({number.text}, '.', 1), '+-0')"
        return f"(length({whole}), {whole}, rtrim(split_part({number.text}, '.', 2), '0'))"

    signs = f"sign({a.approx})", f"sign({b.approx})"
    branches = [
        (f"{a.exact} <> {b.exact}", f"{a.exact} {operator} {b.exact}"),
        (" <> ".join(signs), f" {operator} ".join(signs)),
        (f"{a.approx} < 0", f"{size(b)} {operator} {size(a)}"),
    ]
    return case(branches, f"{size(a)} {operator} {size(b)}")


def _floating(operator: str, a: Value, b: Value) -> str:
    """Compare numbers as floats or doubles.

    NaN needs its own test, since DuckDB takes NaN for the greatest number, and equal to itself.
    """
    as_floats = f"{single_float(a.approx)} {operator} {single_float(b.approx)}"
    doubles = either(a.is_(Kind.DOUBLE), b.is_(Kind.DOUBLE))
    if Kind.FLOAT not in a.kinds | b.kinds:
        doubles = "true"
    test = case([(doubles, f"{a.approx} {operator} {b.approx}")], as_floats)
    return f"({test} AND NOT isnan({a.approx}) AND NOT isnan({b.approx}))"
