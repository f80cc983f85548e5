"""Conjunctive two-way regular path queries (C2RPQs): joins of property path patterns.

A `Formula` is such a query as a tree of joins and unions, whose leaves are single patterns
(`Edge`). It is not multiplied out into one large union.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from automata.regex import is_unbounded
from sparql.paths import PropertyPath, show_path
from sparql.terms import Term, is_variable, shorten


@dataclass(frozen=True)
class Edge:
    subject: Term
    verb: PropertyPath | Term  # a term here is a variable
    object: Term | tuple[Term, ...]  # a tuple stands for any one of its terms


@dataclass(frozen=True)
class Test:
    """A FILTER condition on `terms`, in a `Join`.

    `kind` is one of:

    - "literal", or "node" (not a literal);
    - "in_range" (in a data range);
    - "equal" or "different";
    - "named": not a blank node. If the property path `via` is given, a blank node also passes when
      that path leads from it to an IRI.
    """

    kind: str
    terms: tuple[Term, ...]
    via: PropertyPath | None = None


@dataclass(frozen=True)
class Join:
    """A join of the formulas `parts`, with optional BINDs (`binds`) and FILTERs (`tests`).

    Each variable that `tests` read must be bound by `parts` or `binds`.
    """

    parts: tuple[Formula, ...]
    binds: tuple[tuple[Term, Term], ...] = ()  # a variable that no part binds, and its value
    tests: tuple[Test, ...] = ()


@dataclass(frozen=True)
class Union:
    parts: tuple[Formula, ...]


@dataclass(frozen=True)
class Service:
    url: str | None  # None for the store that runs the query
    body: Formula


@dataclass(frozen=True)
class Subquery:
    """A placeholder in a formula for a SPARQL pattern over `terms`.

    When the formula is converted to SPARQL, the caller of `to_algebra` supplies the pattern for
    each `name`.
    """

    name: str
    terms: tuple[Term, ...]


Formula: TypeAlias = Edge | Subquery | Join | Union | Service
FALSE = Union(())


def join(
    parts: Iterable[Formula], binds: Iterable[tuple[Term, Term]] = (), tests: Iterable[Test] = ()
) -> Formula:
    flat: list[Formula] = []
    binds, tests = tuple(binds), list(tests)
    for part in parts:
        if isinstance(part, Join) and not part.binds:
            flat += part.parts
            tests += part.tests
        elif isinstance(part, Union) and not part.parts:
            return FALSE
        else:
            flat.append(part)
    if len(flat) == 1 and not binds and not tests:
        return flat[0]
    return Join(tuple(flat), binds, tuple(dict.fromkeys(tests)))


def union(parts: Iterable[Formula]) -> Formula:
    flat = [
        inner for part in parts for inner in (part.parts if isinstance(part, Union) else (part,))
    ]
    return flat[0] if len(flat) == 1 else Union(tuple(flat))


def walk(formula: Formula) -> Iterator[Formula]:
    yield formula
    if isinstance(formula, Edge | Subquery):
        return
    for part in (formula.body,) if isinstance(formula, Service) else formula.parts:
        yield from walk(part)


def variables(formula: Formula) -> set[Term]:
    terms: list[object] = []
    for node in walk(formula):
        if isinstance(node, Edge):
            terms += [node.subject, node.verb, node.object]
        elif isinstance(node, Subquery):
            terms += node.terms
        elif isinstance(node, Join):
            terms += [
                term
                for group in (*node.binds, *(test.terms for test in node.tests))
                for term in group
            ]
    return {term for term in terms if isinstance(term, str) and is_variable(term)}


def has_closure(formula: Formula) -> bool:
    """Return whether a path in the formula has `*` or `+`."""
    verbs = (node.verb for node in walk(formula) if isinstance(node, Edge))
    return any(not isinstance(verb, str) and is_unbounded(verb) for verb in verbs)


def renamed(formula: Formula, names: Mapping[Term, Term]) -> Formula:
    """Return the formula with other names for some of its variables."""

    def each(terms: Iterable[Term]) -> tuple[Term, ...]:
        return tuple(names.get(term, term) for term in terms)

    if isinstance(formula, Edge):
        verb, end = formula.verb, formula.object
        verb = names.get(verb, verb) if isinstance(verb, str) else verb
        end = names.get(end, end) if isinstance(end, str) else end
        return Edge(names.get(formula.subject, formula.subject), verb, end)
    if isinstance(formula, Subquery):
        return Subquery(formula.name, each(formula.terms))
    if isinstance(formula, Service):
        return Service(formula.url, renamed(formula.body, names))
    parts = tuple(renamed(part, names) for part in formula.parts)
    if isinstance(formula, Union):
        return Union(parts)
    binds = tuple((names.get(name, name), names.get(value, value)) for name, value in formula.binds)
    return Join(parts, binds, tuple(replace(t, terms=each(t.terms)) for t in formula.tests))


def needed_by(formula: Join, needed: set[Term]) -> list[set[Term]]:
    """Return, for each part of a join, the variables that are used outside that part.

    These are the variables of the rest of the join, and `needed`, which the caller reads.
    """
    names = [variables(part) for part in formula.parts]
    local = needed | variables(Join((), formula.binds, formula.tests))
    return [local.union(*names[:i], *names[i + 1 :]) for i in range(len(names))]


def show_query(answers: tuple[Term, ...], formula: Formula, prefixes: Mapping[str, str]) -> str:
    """Return the query in a readable form: `(x, path, y)` for an atom, with ∧ and ∨ between."""
    names = {name: name for name in answers}

    def name(term: Term) -> str:
        if is_variable(term):
            return names.setdefault(term, f"?_{len(names)}")
        return shorten(term, prefixes)

    return f"q({', '.join(answers)}) ←\n    {show(formula, name, '  ')}\n"


def show(formula: Formula, name: Callable[[Term], str], indent: str) -> str:
    if isinstance(formula, Service):
        return show(formula.body, name, indent)
    assert not isinstance(formula, Subquery)
    if isinstance(formula, Edge):
        verb = (
            name(formula.verb) if isinstance(formula.verb, str) else show_path(formula.verb, name)
        )
        target = formula.object
        object = (
            name(target) if isinstance(target, str) else "{" + ", ".join(map(name, target)) + "}"
        )
        return f"({name(formula.subject)}, {verb}, {object})"
    texts = [
        show(p, name, indent) if isinstance(p, Edge) else f"[ {show(p, name, indent + '    ')} ]"
        for p in formula.parts
    ]
    if isinstance(formula, Union):
        return f"\n{indent}∨ ".join(texts) or "false"
    texts += [f"{name(variable)} = {name(value)}" for variable, value in formula.binds]
    texts += [f"{test.kind}({', '.join(map(name, test.terms))})" for test in formula.tests]
    return f"\n{indent}∧ ".join(texts) or "true"
