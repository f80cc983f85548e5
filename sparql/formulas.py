"""From a formula of path queries to the algebra."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import TypeAlias

from automata.regex import Repeat, Symbol, factors, symbols
from sparql import c2rpq
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Exists,
    Expression,
    Extend,
    Filter,
    Path,
    Pattern,
    Project,
    Service,
    Values,
    filtered,
    join,
    union,
)
from sparql.datatypes import range_of
from sparql.ranges import in_range
from sparql.terms import TYPE, Row, Term, hidden, is_variable

Writer: TypeAlias = Callable[[c2rpq.Subquery], Pattern]

_numbers = count()


def to_algebra(
    formula: c2rpq.Formula, needed: set[Term], written: Writer, apart: bool = True
) -> Pattern:
    """Return a pattern with the formula's answers for the needed variables, perhaps repeated.

    With `apart`, a union in a join may become a subquery, which a store computes whole.
    """
    if isinstance(formula, c2rpq.Edge):
        return _edge(formula)
    if isinstance(formula, c2rpq.Subquery):
        return written(formula)
    if isinstance(formula, c2rpq.Service):
        body = to_algebra(formula.body, needed, written)
        return body if formula.url is None else Service(f"<{formula.url}>", body)
    if isinstance(formula, c2rpq.Union):
        return union(_listed([to_algebra(part, needed, written, apart) for part in formula.parts]))
    parts = list(_conjuncts(formula, needed, written, apart))
    if fixed := sorted(bind for bind in formula.binds if not is_variable(bind[1])):
        header, row = zip(*fixed, strict=True)
        parts.append(Values(header, (row,)))
    pattern, copies = join(parts), [bind for bind in formula.binds if is_variable(bind[1])]
    for name, value in copies:
        pattern = Extend(pattern, name, value)
    pattern = filtered(pattern, map(_test, formula.tests))
    # Outside a subquery, rdflib lets BIND overwrite what the patterns before the group have bound.
    return Distinct(Project(pattern, pattern.variables)) if copies else pattern


def _conjuncts(
    formula: c2rpq.Join, needed: set[Term], written: Writer, apart: bool
) -> Iterator[Pattern]:
    """Return the operands of a join.

    Where a constant leaves few rows, a store does best to take those rows into a union or two.
    """
    pairs = list(zip(formula.parts, c2rpq.needed_by(formula, needed), strict=True))
    wide = [part for part, shared in pairs if _stands_apart(part, shared)]
    if len(wide) <= 2 and any(map(_is_anchored, formula.parts)) and not any(map(_walks, wide)):
        apart = False
    for part, shared in pairs:
        own = to_algebra(part, shared, written, apart)
        kept = tuple(name for name in own.variables if name in shared)
        yield Distinct(Project(own, kept)) if apart and kept and pairs[1:] and part in wide else own


def _is_anchored(formula: c2rpq.Formula) -> bool:
    if not isinstance(formula, c2rpq.Edge) or isinstance(formula.verb, str):
        return False
    ends = formula.subject, formula.object
    has_constant = any(isinstance(end, str) and not is_variable(end) for end in ends)
    return has_constant and all(one.predicate != TYPE for one in symbols(formula.verb))


def _listed(branches: list[Pattern]) -> list[Pattern]:
    """Return the branches of a union, with one VALUES for all that only bind the same variables."""
    rows: dict[tuple[Term, ...], list[Row]] = {}
    for branch in (branch for branch in branches if isinstance(branch, Values)):
        rows.setdefault(branch.header, []).extend(branch.rows)
    others = [branch for branch in branches if not isinstance(branch, Values)]
    return [*others, *(Values(header, tuple(own)) for header, own in rows.items())]


def _stands_apart(part: c2rpq.Formula, shared: set[Term]) -> bool:
    """Return whether a part should be a subquery.

    Without one, a store would multiply the ways in which a union holds, or walk its paths for each
    row.
    """
    return isinstance(part, c2rpq.Union) and (not c2rpq.variables(part) <= shared or _walks(part))


def _walks(formula: c2rpq.Formula) -> bool:
    if isinstance(formula, c2rpq.Union | c2rpq.Join):
        return any(map(_walks, formula.parts))
    verb = formula.verb if isinstance(formula, c2rpq.Edge) else ""
    return not isinstance(verb, str) and any(isinstance(one, Repeat) for one in factors(verb))


def _edge(edge: c2rpq.Edge) -> Pattern:
    if not isinstance(edge.object, str):
        name = hidden(f"class{next(_numbers)}")
        choices = Values((name,), tuple((term,) for term in edge.object))
        return join([choices, _edge(c2rpq.Edge(edge.subject, edge.verb, name))])
    verb = edge.verb
    if isinstance(verb, Symbol) and verb.value.predicate and not verb.value.backward:
        verb = verb.value.predicate
    if isinstance(verb, str):
        return BGP(((edge.subject, verb, edge.object),))
    return BGP(paths=(Path(edge.subject, verb, edge.object),))


def _test(test: c2rpq.Test) -> Expression:
    first, *others = test.terms
    if test.kind == "different":
        apart = [_not("SAMETERM", first, other) for other in others]
        return Call("&&", tuple(apart))
    if test.kind == "in_range":
        return in_range(first, range_of(others[0]))
    if test.kind == "literal":
        return Call("ISLITERAL", (first,))
    if test.kind == "equal":
        return Call("=", test.terms)
    if test.kind == "node":
        return _not("ISLITERAL", first)
    if test.via is None:
        return _not("ISBLANK", first)
    other = hidden(f"linked{next(_numbers)}")
    linked = Filter(BGP(paths=(Path(first, test.via, other),)), Call("ISIRI", (other,)))
    return Call("||", (_not("ISBLANK", first), Exists(linked)))


def _not(function: str, *args: Term) -> Call:
    return Call("!", (Call(function, args),))
