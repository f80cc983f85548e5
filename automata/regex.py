"""Regular expressions as trees. Build them with the functions below, which simplify them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

S = TypeVar("S", bound=Hashable)
T = TypeVar("T", bound=Hashable)


@dataclass(frozen=True, slots=True)
class Symbol(Generic[S]):
    """A regular expression that matches exactly one symbol, `value`."""

    value: S


@dataclass(frozen=True, slots=True)
class Seq(Generic[S]):
    """A concatenation. With no parts it matches the empty word."""

    parts: tuple[Regex[S], ...]


@dataclass(frozen=True, slots=True)
class Alt(Generic[S]):
    """An alternation, `a|b`. With no parts it matches nothing."""

    parts: tuple[Regex[S], ...]


@dataclass(frozen=True, slots=True)
class Repeat(Generic[S]):
    """A repetition of `body`: `?` if `optional`, `+` if `many`, and `*` if both."""

    body: Regex[S]
    optional: bool
    many: bool


Regex: TypeAlias = Symbol[S] | Seq[S] | Alt[S] | Repeat[S]


def is_empty_word(regex: Regex[S]) -> bool:
    return isinstance(regex, Seq) and not regex.parts


def is_nothing(regex: Regex[S]) -> bool:
    return isinstance(regex, Alt) and not regex.parts


def seq(*parts: Regex[S]) -> Regex[S]:
    """Return the concatenation of the parts.

    >>> seq(Symbol("a"), star(Symbol("a"))) == plus(Symbol("a"))
    True
    """
    flat: list[Regex[S]] = []
    for part in parts:
        if is_nothing(part):
            return part
        for factor in factors(part):
            flat.append(factor)
            _fuse_tail(flat)
    return flat[0] if len(flat) == 1 else Seq(tuple(flat))


def alt(*parts: Regex[S]) -> Regex[S]:
    """Return the expression `a|b|...` of the parts, with shared ends factored out.

    For example, `ab|ac` becomes `a(b|c)`.
    """
    choices: dict[Regex[S], None] = {}
    skippable = False
    for part in parts:
        if isinstance(part, Repeat) and part.optional:
            skippable, part = True, repeat(part.body, optional=False, many=part.many)
        if is_empty_word(part):
            skippable = True
        else:
            choices.update(dict.fromkeys(part.parts if isinstance(part, Alt) else (part,)))
    kept = [choice for choice in choices if Repeat(choice, False, True) not in choices]
    kept = _factor(_factor(kept, 0), -1)
    result = kept[0] if len(kept) == 1 else Alt(tuple(kept))
    return repeat(result, optional=skippable, many=False)


def repeat(body: Regex[S], *, optional: bool, many: bool) -> Regex[S]:
    """Return `body?` if `optional`, `body+` if `many`, or `body*` if both.

    Nested repetitions are merged: `(a+)?` becomes `a*`.
    """
    if is_empty_word(body) or not (optional or many):
        return body
    if is_nothing(body):
        return Seq(()) if optional else body
    if isinstance(body, Repeat):
        return repeat(body.body, optional=optional or body.optional, many=many or body.many)
    if many and isinstance(body, Alt) and any(isinstance(part, Repeat) for part in body.parts):
        inner = alt(*(part.body if isinstance(part, Repeat) else part for part in body.parts))
        return Repeat(inner, optional or nullable(body), True)
    return body if not many and nullable(body) else Repeat(body, optional, many)


def star(body: Regex[S]) -> Regex[S]:
    return repeat(body, optional=True, many=True)


def plus(body: Regex[S]) -> Regex[S]:
    return repeat(body, optional=False, many=True)


def factors(regex: Regex[S]) -> tuple[Regex[S], ...]:
    """Return the parts of a concatenation, or any other expression as its only part."""
    return regex.parts if isinstance(regex, Seq) else (regex,)


def nullable(regex: Regex[S]) -> bool:
    """Return whether the expression matches the empty word."""
    if isinstance(regex, Symbol):
        return False
    if isinstance(regex, Repeat):
        return regex.optional or nullable(regex.body)
    return (all if isinstance(regex, Seq) else any)(map(nullable, regex.parts))


def is_unbounded(regex: Regex[S]) -> bool:
    """Return whether the expression has `*` or `+`, so that its words may be of any length."""
    if isinstance(regex, Repeat):
        return regex.many or is_unbounded(regex.body)
    return not isinstance(regex, Symbol) and any(map(is_unbounded, regex.parts))


def nonempty(regex: Regex[S]) -> Regex[S]:
    """Return an expression that matches the same words, except the empty word."""
    if isinstance(regex, Symbol) or not nullable(regex):
        return regex
    if isinstance(regex, Repeat):
        return repeat(nonempty(regex.body), optional=False, many=regex.many)
    if isinstance(regex, Alt):
        return alt(*(nonempty(part) for part in regex.parts))
    return alt(*(seq(nonempty(part), *regex.parts[i + 1 :]) for i, part in enumerate(regex.parts)))


def symbols(regex: Regex[S]) -> Iterator[S]:
    """Yield every occurrence of a symbol, from left to right."""
    if isinstance(regex, Symbol):
        yield regex.value
    else:
        for part in (regex.body,) if isinstance(regex, Repeat) else regex.parts:
            yield from symbols(part)


def substitute(
    regex: Regex[S], image: Callable[[S], Regex[T]], *, reverse: bool = False
) -> Regex[T]:
    """Replace each symbol by `image(symbol)`; with `reverse`, also read every word backwards."""
    if isinstance(regex, Symbol):
        return image(regex.value)
    if isinstance(regex, Repeat):
        return repeat(
            substitute(regex.body, image, reverse=reverse), optional=regex.optional, many=regex.many
        )
    parts = [substitute(part, image, reverse=reverse) for part in regex.parts]
    if isinstance(regex, Alt):
        return alt(*parts)
    return seq(*(reversed(parts) if reverse else parts))


def _fuse_tail(flat: list[Regex[S]]) -> None:
    """Merge repetitions at the end of the concatenation `flat`, in place.

    `r r*` and `r* r` become `r+`, and `r* r*` becomes `r*`.
    """
    last = flat[-1]
    if len(flat) > 1 and isinstance(before := flat[-2], Repeat) and before.many:
        if (
            isinstance(last, Repeat)
            and last.body == before.body
            and (last.optional or before.optional)
        ):
            flat[-2:] = [Repeat(last.body, last.optional and before.optional, True)]
            return
        if before.optional and last == before.body:
            flat[-2:] = [plus(last)]
            return
    if isinstance(last, Repeat) and last.optional and last.many:
        unit = factors(last.body)
        if tuple(flat[-len(unit) - 1 : -1]) == unit:
            flat[-len(unit) - 1 :] = [plus(last.body)]


def _factor(choices: list[Regex[S]], end: int) -> list[Regex[S]]:
    """Factor a common start (`end` is 0) or end (-1) out of the alternatives `choices`.

    For example, `[ab, ac, d]` becomes `[a(b|c), d]`.
    """
    groups: dict[Regex[S], list[Regex[S]]] = {}
    for choice in choices:
        groups.setdefault(factors(choice)[end], []).append(choice)
    result = []
    for shared, group in groups.items():
        if len(group) == 1:
            result.append(group[0])
        elif end == 0:
            result.append(seq(shared, alt(*(seq(*factors(choice)[1:]) for choice in group))))
        else:
            result.append(seq(alt(*(seq(*factors(choice)[:-1]) for choice in group)), shared))
    return result
