"""Shortens a rewriting whose UNION branches test the same classes again and again."""

from sparql.c2rpq import (
    FALSE,
    Edge,
    Formula,
    Join,
    Test,
    Union,
    join,
    needed_by,
    union,
    variables,
)
from sparql.paths import step
from sparql.terms import TYPE, Term, is_variable


def lift_classes(formula: Formula, needed: set[Term]) -> Formula:
    """Shorten a formula by moving repeated class tests to the top of their UNION.

    For example, let A be the test `?x a :A`, and P and Q other patterns. Then `(A or P) and (A or
    Q)` inside a UNION becomes `A or (P and Q)`. The answers for the variables `needed` stay the
    same.
    """
    if isinstance(formula, Join):
        pairs = zip(formula.parts, needed_by(formula, needed), strict=True)
        return join([lift_classes(*pair) for pair in pairs], formula.binds, formula.tests)
    if not isinstance(formula, Union):
        return formula
    whole = union(lift_classes(part, needed) for part in formula.parts)
    if len(shown := variables(whole) & needed) != 1:
        return whole
    (name,) = shown
    if not (classes := _sufficient(whole, name)):
        return whole
    return union([_members(name, classes), _without(whole, name, classes)])


def _sufficient(formula: Formula, name: Term) -> list[Term]:
    """Return each class for which `name a <class>` alone makes the pattern `formula` match."""
    if isinstance(formula, Union):
        return list(dict.fromkeys(c for part in formula.parts for c in _sufficient(part, name)))
    if isinstance(formula, Join) and formula.parts and not formula.binds:
        if any(test != Test("node", (name,)) for test in formula.tests):
            return []
        first, *others = (_sufficient(part, name) for part in formula.parts)
        shared = set(first).intersection(*others)
        return [one for one in first if one in shared]
    if isinstance(formula, Edge) and (formula.subject, formula.verb) == (name, step(TYPE)):
        listed = [formula.object] if isinstance(formula.object, str) else formula.object
        return [one for one in listed if not is_variable(one)]
    return []


def _without(formula: Formula, name: Term, classes: list[Term]) -> Formula:
    """Remove from the pattern `formula` each alternative `name a C` for a class C in `classes`."""
    if isinstance(formula, Union):
        return union(_without(part, name, classes) for part in formula.parts)
    if isinstance(formula, Join):
        parts = [_without(part, name, classes) for part in formula.parts]
        return join(parts, formula.binds, formula.tests)
    if listed := _sufficient(formula, name):
        gone = set(classes)
        return _members(name, [one for one in listed if one not in gone])
    return formula


def _members(name: Term, classes: list[Term]) -> Formula:
    if not classes:
        return FALSE
    return Edge(name, step(TYPE), tuple(classes) if classes[1:] else classes[0])
