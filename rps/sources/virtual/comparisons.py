"""Translates SPARQL's comparisons of two terms (section 17.3) into SQL conditions.

A comparison may be an error, which is neither true nor false. So the caller says which `outcome`,
true or false, the condition should test for.
"""

from rps.sources.virtual.literals import NUMBER, Typed, comparable, family_of, typed
from rps.sources.virtual.sql import (
    FALSE,
    TRUE,
    Call,
    Op,
    Unsupported,
    Value,
    all_of,
    any_of,
    negated,
)
from rps.sources.virtual.terms import Sort, SqlTerm, same_term
from sparql.datatypes import BOOLEAN, DATE, DATE_TIME, STRING
from sparql.terms import XSD

# A value of one of these families of datatypes can be compared only within that family.
_CLOSED = (STRING, NUMBER, BOOLEAN, DATE)


def compared(operator: str, one: SqlTerm, other: SqlTerm, outcome: bool) -> Value:
    """Return a SQL condition for the rows where `one operator other` evaluates to `outcome`.

    `operator` is SPARQL's `=`, `<` or `<=`. Where the comparison is a SPARQL error, it is neither
    true nor false, so the condition fails for both outcomes.
    """
    families = [family_of(term.frame) for term in (one, other)]
    is_node = any(term.frame.sort is not Sort.LITERAL for term in (one, other))
    is_plain = any(name.startswith("@") for name in families) or families == [STRING, STRING]
    if operator == "=" and (is_node or is_plain):
        return same_term(one, other) if outcome else negated(same_term(one, other))
    if is_node:
        return same_term(one, other) if outcome and operator == "<=" else FALSE
    left, right = typed(one), typed(other)
    if left and right and left.space == right.space:
        is_itself = same_term(one, other) if operator != "<" else FALSE
        return _by_value(operator, left, right, outcome, is_itself)
    if families[0] == families[1] or not _are_apart(families):
        raise Unsupported("a comparison of these literals")
    if outcome or operator != "=":
        return FALSE
    if not (left and right):
        raise Unsupported("a comparison of literals that may be ill-typed")
    return all_of([left.is_valid, right.is_valid])


def ordered(operator: str, one: Value, other: Value) -> Value:
    """Return SQL's comparison of two values, with texts ordered by code points."""
    ops = {"=": Op.SAME_VALUE, "<": Op.LESS, "<=": Op.AT_MOST}
    return Call(ops[operator], (Call(Op.SORTABLE, (one,), one.kind), other))


def _by_value(operator: str, left: Typed, right: Typed, outcome: bool, is_itself: Value) -> Value:
    """Return the SQL condition that `left operator right`, compared by value, gives `outcome`.

    Comparing an ill-typed literal, such as `"a"^^xsd:integer`, is an error. But such a literal does
    equal itself, so the result is true in the rows where the SQL condition `is_itself` holds.
    """
    holds = all_of([ordered(operator, *comparable(left, right)), left.is_ordered, right.is_ordered])
    is_valid = all_of([left.is_valid, right.is_valid])
    if not outcome:
        return all_of([is_valid, negated(holds)])
    if TRUE in (left.is_valid, right.is_valid):
        return holds
    return any_of([holds, all_of([negated(is_valid), is_itself])])  # ill-typed, but equal to itself


def _are_apart(families: list[str]) -> bool:
    """Return whether literals of these different datatype families are never equal or ordered.

    A family is a set of datatypes whose values can be compared, such as all the numeric types.
    Return False, for "not sure", if one of `families` is an XSD datatype that this module does not
    know.
    """
    known = (*_CLOSED, DATE_TIME, f"{XSD}duration", f"{XSD}time")
    return all(name in known or not name.startswith(XSD) for name in families)
