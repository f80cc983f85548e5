"""Translates a `c2rpq.Formula`, a tree of joins and unions of path patterns, to SPARQL algebra."""

from collections.abc import Callable
from itertools import count
from typing import TypeAlias

from automata.regex import Alt, Symbol, alt, symbols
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
from sparql.paths import Step
from sparql.ranges import in_range
from sparql.terms import TYPE, Row, Term, hidden, is_variable

Writer: TypeAlias = Callable[[c2rpq.Subquery], Pattern]

_LEAST_LISTED = 8  # with this many alternatives, VALUES is quicker than a path
_MOST_INLINE = 2  # up to this many unions in a join, duplicate rows cost less than subqueries
_numbers = count()


def to_algebra(
    formula: c2rpq.Formula, needed: set[Term], written: Writer, *, few_rows: bool = False
) -> Pattern:
    """Translate a tree of joins and unions of path patterns to a SPARQL pattern.

    The pattern gives the same values for the `needed` variables, perhaps with duplicates. `written`
    is a callback that translates a `Subquery`.

    A union inside a join may become a subquery, which a triple store computes in full. Set
    `few_rows` to prevent that when the surrounding patterns match few rows: the store can then
    evaluate each union for just those rows.
    """
    if isinstance(formula, c2rpq.Edge):
        return _edge(formula)
    if isinstance(formula, c2rpq.Subquery):
        return written(formula)
    if isinstance(formula, c2rpq.Service):
        body = to_algebra(formula.body, needed, written)
        return body if formula.url is None else Service(f"<{formula.url}>", body)
    if isinstance(formula, c2rpq.Union):
        branches = [to_algebra(part, needed, written, few_rows=few_rows) for part in formula.parts]
        return union(_listed(branches))
    parts, conditions = _conjuncts(formula, needed, written, few_rows)
    if fixed := sorted(bind for bind in formula.binds if not is_variable(bind[1])):
        header, row = zip(*fixed, strict=True)
        parts.append(Values(header, (row,)))
    pattern, copies = join(parts), [bind for bind in formula.binds if is_variable(bind[1])]
    for name, value in copies:
        pattern = Extend(pattern, name, value)
    pattern = filtered(pattern, [*map(_test, formula.tests), *conditions])
    # Outside a subquery, rdflib lets BIND overwrite what the patterns before the group have bound.
    return Distinct(Project(pattern, pattern.variables)) if copies else pattern


def _conjuncts(
    formula: c2rpq.Join, needed: set[Term], written: Writer, few_rows: bool
) -> tuple[list[Pattern], list[Exists]]:
    """Translate the parts of a join; return (patterns to join, EXISTS tests to filter them by).

    The arguments are those of `to_algebra`.
    """
    outside = dict(zip(formula.parts, c2rpq.needed_by(formula, needed), strict=True))
    is_anchored = any(map(_is_anchored, outside))
    tested = _tested(outside) if few_rows or is_anchored else []
    joined = [part for part in outside if part not in tested]
    subqueries = [part for part in joined if _stands_apart(part, outside[part])]
    is_simple = len(subqueries) <= _MOST_INLINE and not any(map(c2rpq.has_closure, subqueries))
    is_inline = few_rows or (is_anchored and is_simple)
    operands = []
    for part in joined:
        own = to_algebra(part, outside[part], written, few_rows=is_inline)
        kept = tuple(name for name in own.variables if name in outside[part])
        is_subquery = part in subqueries and kept and len(outside) > 1 and not is_inline
        operands.append(Distinct(Project(own, kept)) if is_subquery else own)
    tests = [Exists(to_algebra(part, outside[part], written, few_rows=True)) for part in tested]
    return operands, tests


def _tested(outside: dict[c2rpq.Formula, set[Term]]) -> list[c2rpq.Formula]:
    """Return the UNIONs in a join that can become FILTER EXISTS, which stops at the first match.

    In `?x :p ?y { ?x a :A } UNION { ?x a :B }`, the UNION only tests ?x, which is bound already.
    `outside` maps each operand of the join to the variables that are needed outside it. A UNION
    qualifies if the other operands bind those that it uses.
    """
    rest = list(outside)
    for part in filter(_can_be_test, outside):
        others = [other for other in rest if other != part]
        bound = set().union(*map(c2rpq.variables, others))
        if others and c2rpq.variables(part) & outside[part] <= bound:
            rest = others
    return [part for part in outside if part not in rest]


def _can_be_test(formula: c2rpq.Formula) -> bool:
    """Return whether the formula is a union that can safely be put inside an EXISTS.

    The union must have no subquery or BIND, since stores evaluate those differently inside EXISTS.
    It must have no SERVICE either, since a store would call the service once for each row.
    """
    return isinstance(formula, c2rpq.Union) and all(
        isinstance(node, c2rpq.Edge | c2rpq.Union)
        or (isinstance(node, c2rpq.Join) and not node.binds)
        for node in c2rpq.walk(formula)
    )


def _is_anchored(formula: c2rpq.Formula) -> bool:
    """Return whether `formula` is a single path pattern with a constant subject or object.

    A path that uses rdf:type does not count.
    """
    if not isinstance(formula, c2rpq.Edge) or isinstance(formula.verb, str):
        return False
    ends = formula.subject, formula.object
    has_constant = any(isinstance(end, str) and not is_variable(end) for end in ends)
    return has_constant and all(one.predicate != TYPE for one in symbols(formula.verb))


def _listed(branches: list[Pattern]) -> list[Pattern]:
    """Return a UNION's branches, with VALUES blocks over the same variables merged into one."""
    rows: dict[tuple[Term, ...], list[Row]] = {}
    for branch in (branch for branch in branches if isinstance(branch, Values)):
        rows.setdefault(branch.header, []).extend(branch.rows)
    others = [branch for branch in branches if not isinstance(branch, Values)]
    return [*others, *(Values(header, tuple(own)) for header, own in rows.items())]


def _stands_apart(part: c2rpq.Formula, shared: set[Term]) -> bool:
    """Return whether `part`, an operand of a join, is a UNION to wrap in a DISTINCT subquery.

    That saves a triple store work in two cases:

    - The UNION has a variable that is not in `shared`, the variables needed outside it. The store
      would return a row for each of that variable's values.
    - The UNION has a `*` or `+` path. The store would walk the path again for each row.
    """
    return isinstance(part, c2rpq.Union) and (
        not c2rpq.variables(part) <= shared or c2rpq.has_closure(part)
    )


def _edge(edge: c2rpq.Edge) -> Pattern:
    if not isinstance(edge.object, str):
        name = hidden(f"class{next(_numbers)}")
        choices = Values((name,), tuple((term,) for term in edge.object))
        return join([choices, _edge(c2rpq.Edge(edge.subject, edge.verb, name))])
    verb = edge.verb
    if isinstance(verb, Alt) and len(steps := _plain_steps(verb)) >= _LEAST_LISTED:
        return _any_of(edge.subject, verb, steps, edge.object)
    if isinstance(verb, Symbol) and verb.value.predicate and not verb.value.backward:
        verb = verb.value.predicate
    if isinstance(verb, str):
        return BGP(((edge.subject, verb, edge.object),))
    return BGP(paths=(Path(edge.subject, verb, edge.object),))


def _plain_steps(path: Alt[Step]) -> list[Step]:
    """Return the alternatives of a path that are single predicates, such as p and r in `p|q*|r`."""
    return [part.value for part in path.parts if isinstance(part, Symbol) and part.value.predicate]


def _any_of(subject: Term, path: Alt[Step], steps: list[Step], object: Term) -> Pattern:
    """Translate a path of alternatives, `p|q|...`, to a pattern that lists predicates in VALUES.

    For example, `?s p|q ?o` becomes `VALUES ?v { p q } ?s ?v ?o`. `steps` are the alternatives that
    are a single predicate or its inverse. The other alternatives go into a UNION branch of their
    own.
    """
    branches = []
    for backward, (start, end) in ((False, (subject, object)), (True, (object, subject))):
        if rows := tuple((one.predicate,) for one in steps if one.backward == backward):
            name = hidden(f"property{next(_numbers)}")
            branches.append(join([Values((name,), rows), BGP(((start, name, end),))]))
    listed = {Symbol(one) for one in steps}
    if others := [part for part in path.parts if part not in listed]:
        branches.append(_edge(c2rpq.Edge(subject, alt(*others), object)))
    return union(branches)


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
