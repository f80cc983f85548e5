"""Copies a query's VALUES, BIND and FILTER restrictions to its basic graph patterns, as hints."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from sparql.algebra import (
    BGP,
    Call,
    Expression,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Slice,
    Values,
    conjuncts,
)
from sparql.terms import Term, is_iri, is_variable
from sparql.trees import map_exists, operands, read_by, with_operands


@dataclass(frozen=True)
class _Known:
    """What the query requires of some variables: allowed terms (`bounds`), and FILTER `tests`.

    A solution that breaks any of these cannot affect the result.
    """

    bounds: Mapping[Term, tuple[Term, ...]] = field(default_factory=dict)
    tests: tuple[tuple[Term, Call], ...] = ()

    def __or__(self, other: "_Known") -> "_Known":
        return _Known({**self.bounds, **other.bounds}, self.tests + other.tests)

    def about(self, variables: Iterable[Term]) -> "_Known":
        if not self.bounds and not self.tests:
            return self
        names = set(variables)
        bounds = {name: terms for name, terms in self.bounds.items() if name in names}
        return _Known(bounds, tuple(test for test in self.tests if test[0] in names))


def push_bindings(pattern: Pattern) -> Pattern:
    """Annotate each basic graph pattern with the VALUES, BIND and FILTER limits on its variables.

    With these hints, less data is fetched and derived. For `VALUES ?x { :a } ?x :p ?y`, the triple
    pattern's `bounds` say that ?x must be :a. FILTER conditions go in its `tests`.

    A hint from outside enters an EXISTS, OPTIONAL or MINUS only if the pattern before it always
    binds the variable. No hint enters a subquery with a LIMIT.
    """
    return _pushed(pattern, _Known())


def _pushed(node: Pattern, known: _Known) -> Pattern:
    if type(node) is BGP:
        own = known.about(node.variables)
        return replace(node, bounds=tuple(own.bounds.items()), tests=own.tests)
    if isinstance(node, Filter):
        known |= _required(node.condition).about(node.pattern.certain)
    elif isinstance(node, Join):
        known |= _given(node)
    elif isinstance(node, Project | Group):
        known = known.about(node.variables)
    elif isinstance(node, Slice):
        known = _Known()
    parts = operands(node)
    if not parts:
        return node
    beside = (known | _given(parts[0])).about(parts[0].certain)
    each = [known] * len(parts)
    if isinstance(node, LeftJoin):
        each[1] = beside | _required(node.condition).about(node.right.certain)
    elif isinstance(node, Minus):
        each[1] = beside
    new = with_operands(node, [_pushed(part, own) for part, own in zip(parts, each, strict=True)])
    return map_exists(new, lambda tested: _pushed(tested, beside))


def _given(node: Pattern) -> _Known:
    """Return the constant values that VALUES and BIND in the pattern allow for its variables.

    For example, `VALUES ?x { :a :b }` limits ?x to :a and :b. A variable is included only if they
    bind it in every solution.
    """
    if isinstance(node, Values):
        columns = {name: [row[i] for row in node.rows] for i, name in enumerate(node.header)}
        return _Known({v: tuple(dict.fromkeys(filter(None, columns[v]))) for v in node.certain})
    if isinstance(node, Join):
        return _Known({v: terms for part in node.parts for v, terms in _given(part).bounds.items()})
    if isinstance(node, Extend) and isinstance(node.expression, str):
        constant = {} if is_variable(node.expression) else {node.variable: (node.expression,)}
        return _given(node.pattern) | _Known(constant)
    return (
        _given(node.pattern) if isinstance(node, Extend | Filter | LeftJoin | Minus) else _Known()
    )


def _required(condition: Expression | None) -> _Known:
    bounds, tests = {}, []
    for part in conjuncts(condition):
        if isinstance(part, Call) and len(names := read_by(part)) == 1:
            (name,) = names
            terms = list(_alternatives(part, name))
            if terms and None not in terms:
                bounds[name] = tuple(dict.fromkeys(filter(None, terms)))
            else:
                tests.append((name, part))
    return _Known(bounds, tuple(tests))


def _alternatives(condition: Expression, name: Term) -> Iterator[Term | None]:
    """Yield the only values that variable `name` can have if the FILTER `condition` holds.

    For example, `?x = :a || ?x = :b` yields :a and :b. A None among them means any value.
    """
    if not isinstance(condition, Call):
        yield None
    elif condition.function == "||":
        yield from (term for arg in condition.args for term in _alternatives(arg, name))
    elif condition.function in ("=", "SAMETERM", "IN") and name in condition.args[:2]:
        first, *others = condition.args
        if first != name:
            others = [first] if condition.function != "IN" else [name]
        for other in others:
            constant = isinstance(other, str) and not is_variable(other)
            exact = constant and (is_iri(str(other)) or condition.function == "SAMETERM")
            yield str(other) if exact else None
    else:
        yield None
