"""Functions to traverse and rebuild SPARQL algebra trees, including the patterns under EXISTS."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sparql.algebra import (
    BGP,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    Graph,
    Group,
    LeftJoin,
    Minus,
    Nary,
    OrderBy,
    OrderCondition,
    Path,
    Pattern,
    Project,
    Service,
    Slice,
    Unary,
    Values,
)
from sparql.terms import Term, is_variable

_FORGIVING = ("IF", "COALESCE", "BOUND", "||", "&&", "IN", "NOT IN")  # allow an unbound operand
_VOLATILE = ("RAND", "BNODE", "UUID", "STRUUID")


def operands(pattern: Pattern) -> tuple[Pattern, ...]:
    if isinstance(pattern, LeftJoin | Minus):
        return pattern.pattern, pattern.right
    if isinstance(pattern, Unary):
        return (pattern.pattern,)
    return pattern.parts if isinstance(pattern, Nary) else ()


def with_operands(pattern: Pattern, new: list[Pattern]) -> Pattern:
    if all(one is other for one, other in zip(operands(pattern), new, strict=True)):
        return pattern
    if isinstance(pattern, LeftJoin | Minus):
        return replace(pattern, pattern=new[0], right=new[1])
    if isinstance(pattern, Unary):
        return replace(pattern, pattern=new[0])
    assert isinstance(pattern, Nary)
    return replace(pattern, parts=tuple(new))


def expressions(pattern: Pattern) -> list[Expression]:
    """Return the expressions of the operator itself, and not those of its operands."""
    match pattern:
        case Filter() | LeftJoin():
            return [] if pattern.condition is None else [pattern.condition]
        case Extend():
            return [pattern.expression]
        case OrderBy():
            return [condition.expression for condition in pattern.conditions]
        case Group():
            return [operand for each in pattern.aggregations for operand in each.operands]
    return []


def map_expressions(pattern: Pattern, change: Callable[[Expression], Expression]) -> Pattern:
    match pattern:
        case Filter() | LeftJoin() if pattern.condition is not None:
            return replace(pattern, condition=change(pattern.condition))
        case Extend():
            return replace(pattern, expression=change(pattern.expression))
        case OrderBy():
            conditions = [OrderCondition(change(key), down) for key, down in pattern.conditions]
            return replace(pattern, conditions=tuple(conditions))
        case Group():
            new = [replace(a, operands=(*map(change, a.operands),)) for a in pattern.aggregations]
            return replace(pattern, aggregations=tuple(new))
    return pattern


def subexpressions(expression: Expression) -> Iterator[Expression]:
    """Yield the expression and all its parts, down to terms and EXISTS."""
    stack = [expression]
    while stack:
        yield (top := stack.pop())
        if isinstance(top, Call):
            stack += reversed(top.args)


def map_leaves(expression: Expression, change: Callable[[Term | Exists], Expression]) -> Expression:
    if not isinstance(expression, Call):
        return change(expression)
    return replace(expression, args=tuple([map_leaves(arg, change) for arg in expression.args]))


def map_exists(pattern: Pattern, change: Callable[[Pattern], Pattern]) -> Pattern:
    """Apply `change` to the pattern of each EXISTS in the operator's own expressions."""

    def leaf(part: Term | Exists) -> Expression:
        return replace(part, pattern=change(part.pattern)) if isinstance(part, Exists) else part

    if not tested_patterns(pattern):
        return pattern
    return map_expressions(pattern, lambda expression: map_leaves(expression, leaf))


def tested_patterns(pattern: Pattern) -> list[Pattern]:
    parts = [part for expression in expressions(pattern) for part in subexpressions(expression)]
    return [part.pattern for part in parts if isinstance(part, Exists)]


def map_children(pattern: Pattern, change: Callable[[Pattern], Pattern]) -> Pattern:
    return map_exists(with_operands(pattern, [change(part) for part in operands(pattern)]), change)


def bottom_up(pattern: Pattern, change: Callable[[Pattern], Pattern]) -> Pattern:
    return change(map_children(pattern, lambda child: bottom_up(child, change)))


def walk(pattern: Pattern, *, stop: tuple[type[Pattern], ...] = ()) -> Iterator[Pattern]:
    """Yield each operator, from the top. An operator of a kind in `stop` is not entered."""
    stack = [pattern]
    while stack:
        yield (top := stack.pop())
        if not isinstance(top, stop):
            stack += reversed([*operands(top), *tested_patterns(top)])


def own_terms(pattern: Pattern) -> list[Term]:
    """Return the variables and constants in this one operator, not counting its operands.

    The two ends of a property path are included, but not the properties in the path.
    """
    parts = [part for expression in expressions(pattern) for part in subexpressions(expression)]
    terms = [part for part in parts if isinstance(part, str)]
    match pattern:
        case BGP():
            terms += [term for triple in pattern.triples for term in triple]
            terms += [end for path in pattern.paths for end in (path.subject, path.object)]
        case Values():
            terms += [*pattern.header, *(term for row in pattern.rows for term in row if term)]
        case Service() | Project() | Group():
            terms += pattern.variables
        case Extend():
            terms.append(pattern.variable)
        case Graph():
            terms.append(pattern.name)
        case _ if not operands(pattern):  # a kind of leaf that another package adds
            terms += pattern.variables
    return terms


def mentioned(pattern: Pattern) -> set[Term]:
    """Return every variable that stands anywhere in the pattern."""
    return {term for node in walk(pattern) for term in own_terms(node) if is_variable(term)}


def read_by(expression: Expression) -> set[Term]:
    """Return the variables on which the expression's value may depend."""
    names: set[Term] = set()
    for part in subexpressions(expression):
        if isinstance(part, Exists):
            names |= mentioned(part.pattern)
        elif isinstance(part, str) and is_variable(part):
            names.add(part)
    return names


def strictly_read_by(expression: Expression) -> set[Term]:
    """Return the variables that make the expression an error if any of them is unbound."""
    if isinstance(expression, Call) and expression.function not in _FORGIVING:
        return {name for arg in expression.args for name in strictly_read_by(arg)}
    return {expression} if isinstance(expression, str) and is_variable(expression) else set()


def is_volatile(expression: Expression) -> bool:
    """Return whether the expression calls RAND, BNODE, UUID or STRUUID, which vary at each call."""
    return any(isinstance(p, Call) and p.function in _VOLATILE for p in subexpressions(expression))


def is_new_each_time(expression: Expression) -> bool:
    """Return whether the expression's value may change between runs, as with RAND or NOW."""
    calls = (part.function for part in subexpressions(expression) if isinstance(part, Call))
    return is_volatile(expression) or "NOW" in calls


def has_exists(expression: Expression) -> bool:
    return any(isinstance(part, Exists) for part in subexpressions(expression))


def map_own_terms(pattern: Pattern, change: Callable[[Term], Term]) -> Pattern:
    """Apply `change` to the variables and constants of the top operator, but not of its operands.

    The properties inside a path are left as they are, and so is a SERVICE.
    """

    def leaf(part: Term | Exists) -> Expression:
        return part if isinstance(part, Exists) else change(part)

    def each(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(map(change, terms))

    pattern = map_expressions(pattern, lambda expression: map_leaves(expression, leaf))
    match pattern:
        case BGP():
            triples = [(change(s), change(p), change(o)) for s, p, o in pattern.triples]
            paths = [Path(change(s), path, change(o)) for s, path, o in pattern.paths]
            return BGP(tuple(triples), tuple(paths))
        case Values():
            rows = [tuple([term and change(term) for term in row]) for row in pattern.rows]
            return Values(each(pattern.header), tuple(rows))
        case Project():
            return replace(pattern, header=each(pattern.header))
        case Group():
            renamed = [replace(a, variable=change(a.variable)) for a in pattern.aggregations]
            return replace(pattern, keys=each(pattern.keys), aggregations=tuple(renamed))
        case Slice():
            return replace(pattern, per=each(pattern.per))
        case Extend():
            return replace(pattern, variable=change(pattern.variable))
        case Graph():
            return replace(pattern, name=change(pattern.name))
    return pattern
