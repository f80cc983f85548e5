"""Property paths: regular expressions over steps along predicates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from automata.regex import Alt, Regex, Repeat, Seq, Symbol, alt, nullable, seq, substitute
from sparql.terms import TYPE, Term


@dataclass(frozen=True, slots=True)
class Step:
    """One step of a property path: along `predicate`, or against it if `backward`.

    With `excluded`, it is a negated property set such as `!(p|q)`, and `predicate` is empty.
    """

    predicate: Term
    backward: bool = False
    excluded: tuple[Term, ...] | None = None


PropertyPath: TypeAlias = Regex[Step]


def step(predicate: Term, backward: bool = False) -> PropertyPath:
    return Symbol(Step(predicate, backward))


def inverse(path: PropertyPath) -> PropertyPath:
    return substitute(path, lambda s: Symbol(replace(s, backward=not s.backward)), reverse=True)


def turned(path: PropertyPath) -> PropertyPath:
    """Return the inverse path without simplifying it, so that duplicate matches are preserved."""
    if isinstance(path, Symbol):
        return inverse(path)
    if isinstance(path, Repeat):
        return replace(path, body=turned(path.body))
    parts = tuple(map(turned, path.parts))
    return Alt(parts) if isinstance(path, Alt) else Seq(parts[::-1])


def map_steps(path: PropertyPath, image: Callable[[Step], PropertyPath]) -> PropertyPath:
    """Replace each step by `image(step)`, without simplifying the path."""
    if isinstance(path, Symbol):
        return image(path.value)
    if isinstance(path, Repeat):
        return replace(path, body=map_steps(path.body, image))
    return replace(path, parts=tuple(map_steps(part, image) for part in path.parts))


def last_steps(path: PropertyPath) -> Iterator[Step]:
    """Return the steps that a match of the path can end with."""
    if isinstance(path, Symbol):
        yield path.value
    elif isinstance(path, Repeat):
        yield from last_steps(path.body)
    else:
        for part in reversed(path.parts):
            yield from last_steps(part)
            if isinstance(path, Seq) and not nullable(part):
                return


def shortest(path: PropertyPath, any_start: bool, any_end: bool) -> PropertyPath:
    """Shorten a path for a caller that ignores where it starts (`any_start`) or ends (`any_end`).

    For example, with `any_end`, `p+` becomes `p`, since both match from the same start terms.

    >>> from automata.regex import plus, star
    >>> shortest(seq(star(step("p")), plus(step("q"))), True, True) == step("q")
    True
    """
    if any_end and not nullable(path):
        path = _beginning(path)
    if any_start and not nullable(path):
        path = inverse(_beginning(inverse(path)))
    return path


def _beginning(path: PropertyPath) -> PropertyPath:
    """Shorten a path for a caller that needs only to know where its matches start.

    For example, `p/q+/r*` becomes `p/q`, since both paths match from exactly the same subjects.
    """
    if nullable(path):
        return seq()
    if isinstance(path, Repeat):
        return _beginning(path.body)
    if isinstance(path, Alt):
        choice = alt(*map(_beginning, path.parts))  # which may have joined common first steps
        return _beginning(choice) if isinstance(choice, Seq) else choice
    if isinstance(path, Seq):
        last = max(i for i, part in enumerate(path.parts) if not nullable(part))
        return seq(*path.parts[:last], _beginning(path.parts[last]))
    return path


def show_path(path: PropertyPath, name: Callable[[Term], str], level: int = 0) -> str:
    """Return the path in SPARQL's syntax, with only the brackets that precedence needs.

    `name` formats an IRI. `level` is the precedence of the enclosing operator, 0 for none.
    """
    if isinstance(path, Symbol):
        edge = path.value
        text = "a" if edge.predicate == TYPE else name(edge.predicate) if edge.predicate else ""
        if edge.excluded is not None:
            text = f"!({'|'.join(map(name, edge.excluded))})"
        text, own = ("^" + text, 2) if edge.backward else (text, 3)
    elif isinstance(path, Repeat):
        repeated = "*" if path.optional else "+"
        text, own = show_path(path.body, name, 3) + (repeated if path.many else "?"), 2
    else:
        mark, own = {Alt: ("|", 0), Seq: ("/", 1)}[type(path)]
        text = mark.join(show_path(part, name, own + 1) for part in path.parts)
    return f"({text})" if own < level else text
