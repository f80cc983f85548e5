"""Finds the part of a query's OWL class expression whose instances rules can derive.

Rules can find the instances of `A and (p some B)`. In general they cannot find all those of `not A`
or `p only B`, which need reasoning by cases.
"""

from dataclasses import replace

from rps.formats.owl_syntax import TOP_PROPERTIES, Expression, owl
from rps.logic.consequences import SELF, Consequences
from rps.logic.rules import Atom, Theory
from sparql.terms import TYPE, Term, is_blank, is_iri, is_variable

# The monotone kinds of expression: adding facts never removes a member.
_POSITIVE = ("top", "class", "and", "or", "some", "value", "Self", "one of")


def positive_part(expression: Expression, theory: Theory, may_vary: bool) -> Expression | None:
    """Return the part of a query's class expression whose instances rules can find, or None.

    That is the expression itself or a subclass of it. For example, `not A` becomes the union of the
    classes that are disjoint with A. `may_vary` says whether the value of an owl:hasValue may be a
    variable.
    """
    kind, role, terms = expression.kind, expression.role, expression.terms
    if role.name in TOP_PROPERTIES:  # a top property relates everything, without any triples
        return None
    if kind == "not" and expression.parts[0].kind == "class":
        names = _disjoint_with(expression.parts[0].terms[0], theory)
        parts = tuple(Expression("class", terms=(name,)) for name in names)
        return Expression("or", parts) if parts else None
    if kind == "only" and (role.name, TYPE, _functional(role.inverse)) in theory.stated:
        return positive_part(replace(expression, kind="some"), theory, may_vary)
    needs_constants = kind == "one of" or (kind == "value" and not may_vary)
    if any(map(is_blank, terms)) or (needs_constants and any(map(is_variable, terms))):
        return None
    if kind not in _POSITIVE and (kind, expression.count) != ("min", 1):
        return None
    found = [positive_part(part, theory, may_vary) for part in expression.parts]
    if None in found and (kind != "or" or not any(found)):
        return None
    return replace(expression, parts=tuple(filter(None, found)))


def _functional(is_inverse: bool) -> Term:
    return owl("InverseFunctionalProperty" if is_inverse else "FunctionalProperty")


def _disjoint_with(name: Term, theory: Theory) -> list[Term]:
    """Return the classes that are stated to be disjoint with a class or its superclasses."""
    above = Consequences(theory.rules).classes([Atom(name, (SELF,))], SELF)
    pairs = [(s, o) for s, p, o in theory.stated if p == owl("disjointWith")]
    others = {b for pair in pairs for a, b in (pair, pair[::-1]) if a in above}
    return sorted(filter(is_iri, others))
