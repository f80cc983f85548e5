"""Handles rules that cannot be written as property paths, when a query is rewritten to paths.

A rule whose body is more than a chain of edges is an example. In a path, such a rule is represented
by a placeholder predicate, called an *opaque* step.
"""

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise, product

from automata.regex import (
    Alt,
    Repeat,
    Seq,
    Symbol,
    alt,
    is_empty_word,
    is_nothing,
    nonempty,
    nullable,
    seq,
    star,
    symbols,
)
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule
from sparql.paths import PropertyPath, Step
from sparql.terms import Term

_MOST_JUMPS = 8  # constants in one repeat that are worth writing out


class Opaque(Helper):
    """A placeholder predicate in a path, for one rule that no property path can express."""


def opaque_steps(path: PropertyPath) -> list[str]:
    """Return the distinct placeholder predicates (`Opaque`) that occur in `path`.

    Each placeholder stands for a rule that cannot be written as a property path.
    """
    names = (edge.predicate for edge in symbols(path))
    return list(dict.fromkeys(name for name in names if isinstance(name, Opaque)))


def repeated_steps(path: PropertyPath) -> Iterator[str]:
    """Yield the `Opaque` predicates (placeholders for rules) inside a `*` or `+` of `path`."""
    if isinstance(path, Repeat):
        yield from opaque_steps(path) if path.many else repeated_steps(path.body)
    elif not isinstance(path, Symbol):
        for part in path.parts:
            yield from repeated_steps(part)


def unrolled(path: PropertyPath, targets: Callable[[str], Term | None]) -> PropertyPath:
    """Rewrite `path` so that its placeholder steps (`Opaque`) are outside `*` and `+`, if possible.

    A placeholder stands for a rule that no property path can express. It can be moved only if it
    always leads to the same constant, as with `owl:hasValue`. `targets` returns that constant for a
    placeholder's predicate, or None.

    For such a placeholder o, `(p|o)*` becomes `p*/(o/p*)?`, because a second o would only return to
    the same constant. With n constants, at most n placeholder steps are needed.
    """
    if isinstance(path, Symbol) or not opaque_steps(path):
        return path
    if not isinstance(path, Repeat):
        return (alt if isinstance(path, Alt) else seq)(*(unrolled(p, targets) for p in path.parts))
    if not path.many:
        return alt(seq(), unrolled(path.body, targets))
    choices = path.body.parts if isinstance(path.body, Alt) else (path.body,)
    jumps = [choice for choice in choices if opaque_steps(choice)]
    steps = [jump.value for jump in jumps if isinstance(jump, Symbol)]
    constants = {(targets(edge.predicate), edge.backward) for edge in steps}
    if len(steps) < len(jumps) or len(constants) > _MOST_JUMPS:
        return path
    if any(constant is None for constant, _ in constants):
        return path
    between = star(alt(*(choice for choice in choices if choice not in jumps)))
    found = between
    for _ in constants:
        found = seq(between, alt(seq(), seq(alt(*jumps), found)))
    return found if nullable(path) else nonempty(found)


def as_rules(
    name: str, path: PropertyPath, atom_for: Callable[[PropertyPath], Atom]
) -> Iterator[Rule]:
    """Yield rules that make `name(?x, ?y)` hold where `path` leads from ?x to ?y.

    Only the outermost operator is translated. For each subpath, `atom_for(subpath)` must return an
    atom that matches it from ?x to ?y. There are three requirements:

    - `path` matches only routes of at least one edge.
    - So does each alternative of a `|` that contains a placeholder for a rule (`Opaque`).
    - All such placeholders are outside `*` and `+`.
    """
    head = (Atom(name, ("?x", "?y")),)
    if isinstance(path, Symbol):
        ends = ("?y", "?x") if path.value.backward else ("?x", "?y")
        yield Rule((Atom(path.value.predicate, ends),), head)
    elif isinstance(path, Alt):
        plain = alt(*(part for part in path.parts if not opaque_steps(part)))
        parts = [plain, *filter(opaque_steps, path.parts)]
        yield from (Rule((atom_for(part),), head) for part in parts if not is_nothing(part))
    else:
        assert isinstance(path, Seq)
        for choice in product(*map(_taken_or_not, _stretches(path))):
            parts = [part for part in choice if not is_empty_word(part)]
            stops = pairwise(["?x", *(f"?stop{i}" for i in range(len(parts) - 1)), "?y"])
            pairs = zip(parts, stops, strict=True)
            yield Rule(tuple(atom_for(p).under({"?x": a, "?y": b}) for p, (a, b) in pairs), head)


def _stretches(path: Seq[Step]) -> Iterator[PropertyPath]:
    """Split a sequence path before and after each part that has a placeholder (`Opaque`) in it.

    If o is a placeholder for a rule, `a/b/o/c` yields `a/b`, `o` and `c`.
    """
    for is_opaque, group in groupby(path.parts, lambda part: bool(opaque_steps(part))):
        parts = list(group)
        yield from parts if is_opaque else [seq(*parts)]


def _taken_or_not(part: PropertyPath) -> list[PropertyPath]:
    return [seq(), nonempty(part)] if nullable(part) and opaque_steps(part) else [part]
