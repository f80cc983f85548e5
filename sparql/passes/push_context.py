"""Narrows each basic graph pattern of a query by joining it with the patterns around it.

In `A OPTIONAL { B }`, for example, only the matches of B that join with A are needed.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, count, product
from math import prod
from typing import TypeAlias

from sparql.algebra import (
    BGP,
    UNIT,
    Graph,
    Group,
    Join,
    LeftJoin,
    Minus,
    Path,
    Pattern,
    Project,
    Slice,
    Unary,
    Union,
)
from sparql.terms import Term, hidden, is_variable
from sparql.trees import operands, tested_patterns

Choice: TypeAlias = list[BGP]  # alternatives: each relevant solution matches at least one

_MOST_CHOICES, _MOST_TRIPLES = 6, 16
_numbers = count()


def push_context(pattern: Pattern) -> list[BGP]:
    """Return basic graph patterns whose matches cover all the triples that the query needs.

    Each is one of the query's patterns, joined with the surrounding patterns that restrict it. For
    example, `A OPTIONAL { B }` gives `A` and `A . B`, if A and B share a variable. This is the
    sideways information passing of magic sets (Bancilhon et al., 1986).

    Restrictions pass between patterns in the same places as constants do in `push_bindings`. Run
    `rename_apart` on the query first.
    """
    found = {
        (frozenset(bgp.triples), frozenset(bgp.paths), frozenset(bgp.bounds), bgp.tests): bgp
        for bgp in _pushed(pattern, [])
    }
    return list(found.values())


def relaxed(node: Pattern) -> Choice:
    """Approximate `node` by a union of basic graph patterns, ignoring filters and optional parts.

    For example, `{ A FILTER(...) } UNION { B OPTIONAL { C } }` gives `[A, B]`. Each solution of
    `node` extends a match of at least one of the returned patterns.
    """
    if isinstance(node, BGP):
        return [node]
    if isinstance(node, Join):
        return _joined([relaxed(part) for part in node.parts])
    if isinstance(node, Union):
        choice = [bgp for part in node.parts for bgp in relaxed(part)]
        return choice if len(choice) <= _MOST_CHOICES else [UNIT]
    if isinstance(node, Project | Group):
        return _about(relaxed(node.pattern), node.variables)
    is_plain = isinstance(node, Unary) and not isinstance(node, Slice | Graph)
    return relaxed(operands(node)[0]) if is_plain else [UNIT]


def _pushed(node: Pattern, context: list[Choice]) -> Iterator[BGP]:
    if isinstance(node, BGP):
        around = [_near(bgp, node.variables) for bgp in _joined(context)]
        is_narrower = all(bgp.variables for bgp in around)
        yield from (_conjoined([node, bgp]) for bgp in around) if is_narrower else [node]
        return
    if isinstance(node, Graph) or not (parts := operands(node)):
        return
    if isinstance(node, Project | Group | Slice):
        kept = () if isinstance(node, Slice) else node.variables
        context = [_about(choice, kept) for choice in context]
    choices = [relaxed(part) for part in parts] if isinstance(node, Join) else []
    tested = tested_patterns(node)
    if isinstance(node, LeftJoin | Minus):
        parts, tested = parts[:1], [*tested, node.right]
    for i, part in enumerate(parts):
        yield from _pushed(part, [*context, *choices[:i], *choices[i + 1 :]])
    if tested:
        beside = _about(_joined([relaxed(parts[0]), *context]), parts[0].certain)
        for part in tested:
            yield from _pushed(part, [beside])


def _joined(choices: Iterable[Choice]) -> Choice:
    """Multiply out a join of unions: `[[A, B], [C]]` gives the patterns `A . C` and `B . C`.

    A union is left out of the join if it would make the result too large. The result may then have
    extra matches, but loses none.
    """
    kept, size = list[Choice](), 0
    for choice in choices:
        own = max(len(bgp.triples) + len(bgp.paths) for bgp in choice)
        if own + size <= _MOST_TRIPLES and prod(map(len, (*kept, choice))) <= _MOST_CHOICES:
            kept.append(choice)
            size += own
    return [_conjoined(parts) for parts in product(*kept)]


def _conjoined(parts: Iterable[BGP]) -> BGP:
    fields = [(bgp.triples, bgp.paths, bgp.bounds, bgp.tests) for bgp in (UNIT, *parts)]
    return BGP(*(tuple(dict.fromkeys(chain(*column))) for column in zip(*fields, strict=True)))


def _about(choice: Choice, kept: Iterable[Term]) -> Choice:
    """Return the patterns `choice` with a fresh name for each variable that is not in `kept`.

    This keeps a subquery's private variables from joining with variables outside it.
    """
    others = {name for bgp in choice for name in bgp.variables}.difference(kept)
    number = next(_numbers)

    def new(term: Term) -> Term:
        return hidden(f"around{number}{term[1:]}") if term in others else term

    return [
        BGP(
            tuple((new(s), new(p), new(o)) for s, p, o in bgp.triples),
            tuple(Path(new(s), path, new(o)) for s, path, o in bgp.paths),
            tuple((new(name), terms) for name, terms in bgp.bounds),
            tuple((new(name), test) for name, test in bgp.tests),
        )
        for bgp in choice
    ]


def _near(bgp: BGP, start: Iterable[Term]) -> BGP:
    """Return the triples and paths of `bgp` that are connected to the variables `start`.

    A triple or path is connected if it has one of those variables, or shares a variable with
    another connected triple or path.
    """
    names, ends = set(start), [*bgp.triples, *((s, o) for s, _, o in bgp.paths)]
    for _ in ends:
        names.update(*(filter(is_variable, own) for own in ends if names.intersection(own)))
    return BGP(
        tuple(triple for triple in bgp.triples if names.intersection(triple)),
        tuple(path for path in bgp.paths if {path.subject, path.object} & names),
        tuple(bound for bound in bgp.bounds if bound[0] in names),
        tuple(test for test in bgp.tests if test[0] in names),
    )
