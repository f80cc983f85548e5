"""Drops the parts of a pattern that do not affect the variables that the caller needs."""

from collections.abc import Iterator
from dataclasses import replace

from sparql.algebra import (
    Call,
    Distinct,
    Expression,
    Extend,
    Filter,
    Join,
    LeftJoin,
    Minus,
    OrderBy,
    Pattern,
    Project,
    Reduced,
    Union,
    conjuncts,
    filtered,
    join,
    union,
)
from sparql.terms import Term
from sparql.trees import mentioned, read_by, strictly_read_by


def narrow(node: Pattern, needed: set[Term], bound: set[Term]) -> Pattern:
    """Simplify a pattern for a caller that ignores duplicates and reads only `needed` variables.

    An OPTIONAL or BIND is dropped if none of its variables is needed. `bound` has the variables
    that the caller requires to be bound. An OPTIONAL that alone binds one of them becomes a join.

    The variables local to subqueries must already have unique names (see `rename_apart`).
    """
    match node:
        case Distinct() | Reduced() | OrderBy() | Project():
            return narrow(node.pattern, needed, bound)
        case Filter():
            bound = bound | _required(node.condition)
            return replace(
                node, pattern=narrow(node.pattern, needed | read_by(node.condition), bound)
            )
        case Extend() if node.variable not in needed:
            return narrow(node.pattern, needed, bound)
        case Extend():
            strict = strictly_read_by(node.expression) if node.variable in bound else ()
            inner = narrow(node.pattern, needed | read_by(node.expression), bound.union(strict))
            return replace(node, pattern=inner)
        case Minus():
            return replace(
                node, pattern=narrow(node.pattern, needed | mentioned(node.right), bound)
            )
        case LeftJoin():
            return _optional(node, needed, bound)
        case Join():
            return join(_narrowed_parts(node.parts, needed, bound))
        case Union():
            wanted = bound.intersection(node.variables)
            return union(narrow(p, needed, bound) for p in node.parts if wanted <= {*p.variables})
    return node


def _optional(node: LeftJoin, needed: set[Term], bound: set[Term]) -> Pattern:
    left, right, tests = node.pattern, node.right, conjuncts(node.condition)
    if needed.isdisjoint({*right.variables} - left.certain):
        return narrow(left, needed, bound)
    if not bound.isdisjoint({*right.variables} - {*left.variables}):
        return narrow(filtered(join([left, right]), tests), needed, bound)
    needed = needed.union(*map(read_by, tests))
    return replace(
        node,
        pattern=narrow(left, needed.union(right.variables), bound.difference(right.variables)),
        right=narrow(right, needed.union(left.variables), set()),
    )


def _narrowed_parts(
    parts: tuple[Pattern, ...], needed: set[Term], bound: set[Term]
) -> Iterator[Pattern]:
    for i, part in enumerate(parts):
        others = {name for other in (*parts[:i], *parts[i + 1 :]) for name in other.variables}
        yield narrow(part, needed | others, bound - others)


def _required(condition: Expression) -> set[Term]:
    """Return the variables that must be bound for the condition to be true."""
    names: set[Term] = set()
    for part in conjuncts(condition):
        is_bound_test = isinstance(part, Call) and part.function == "BOUND"
        names.update(read_by(part) if is_bound_test else strictly_read_by(part))
    return names
