"""Translates comparisons of concatenated strings to SQL, column by column wherever possible.

For example, `'item' || id = 'item7'` becomes `id = 7`, for which the database can use an index. A
*text* here is any SQL value, taken as its lexical form. `concat` joins several texts into one.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice

from rps.sources.databases.database import Kind
from rps.sources.databases.lexical import is_odd_form, is_usual_form
from rps.sources.virtual.sql import (
    FALSE,
    TRUE,
    Call,
    Const,
    Op,
    Value,
    all_of,
    any_of,
    equal,
    operands,
)

_MOST_SPLITS = 16  # a constant that fits the columns in more ways is compared as a whole
_EXACT_NUMBERS = {Kind.INTEGER, Kind.DECIMAL}


def concat(parts: Iterable[Value]) -> Value:
    """Return the SQL concatenation of the parts. A lone column is returned without a cast."""
    flat: list[Value] = []
    leaves = (leaf for part in parts for leaf in operands(part, Op.CONCAT))
    for is_constant, run in groupby(leaves, lambda leaf: isinstance(leaf, Const)):
        if not is_constant:
            flat += run
        elif text := "".join(leaf.text or "" for leaf in run if isinstance(leaf, Const)):
            flat.append(Const(text))
    return Call(Op.CONCAT, tuple(flat), Kind.TEXT) if flat[1:] else flat[0] if flat else Const("")


def as_text(value: Value) -> Value:
    """Return a value's lexical form, as a value of the kind TEXT."""
    if isinstance(value, Const):
        return Const(value.text)
    return value if value.kind is Kind.TEXT else Call(Op.CONCAT, (value,), Kind.TEXT)


def taken_apart(text: Value) -> tuple[str, Value | None, str]:
    """Return a text's constant prefix, its varying middle (or None), and its constant suffix."""
    if isinstance(text, Const):
        return text.text or "", None, ""
    parts = list(operands(text, Op.CONCAT))
    start, end = (
        _constant(parts.pop(place)) if isinstance(parts[place], Const) else "" for place in (0, -1)
    )
    return start, concat(parts), end


def same_text(one: Value, other: Value) -> Value:
    """Return the SQL condition that two values have the same lexical form.

    It is the constant FALSE if they never can, as with `'a' || x` and `'b' || y`.
    """
    if isinstance(one, Const) and isinstance(other, Const):
        return TRUE if one.text == other.text else FALSE
    if isinstance(one, Const) or isinstance(other, Const):
        constant, varying = (one, other) if isinstance(one, Const) else (other, one)
        return _is(varying, _constant(constant))
    (start, left, end), (other_start, right, other_end) = taken_apart(one), taken_apart(other)
    assert left and right
    shared, tail = common_start([start, other_start]), common_start([end[::-1], other_end[::-1]])
    if shared not in (start, other_start) or tail[::-1] not in (end, other_end):
        return FALSE
    left, right = (
        concat([Const(first[len(shared) :]), middle, Const(last[: len(last) - len(tail)])])
        for first, middle, last in ((start, left, end), (other_start, right, other_end))
    )
    if _is_never_a_number(left, right) or _is_never_a_number(right, left):
        return FALSE
    if left.kind is right.kind:
        return equal(left, right)
    if {left.kind, right.kind} == _EXACT_NUMBERS:
        return Call(Op.SAME_VALUE, (left, right))
    return equal(as_text(left), as_text(right))


def common_start(texts: Sequence[str]) -> str:
    """Return the longest common prefix of the texts."""
    first, last = min(texts, default=""), max(texts, default="")
    pairs = enumerate(zip(first, last, strict=False))
    return first[: next((i for i, (a, b) in pairs if a != b), len(first))]


def can_be_split(text: Value) -> bool:
    """Return whether a concatenation can always be split back into its parts, on any data.

    An integer ends at the first character that is not a digit, so `{a}-{b}` can be split if `a` is
    an integer.
    """
    parts = operands(text, Op.CONCAT)
    places = [i for i, part in enumerate(parts) if not isinstance(part, Const)]
    return all(_has_clear_end(parts[i], parts[i + 1]) for i in places[:-1])


def _has_clear_end(part: Value, following: Value) -> bool:
    if part.kind is Kind.INTEGER and isinstance(following, Const):
        return not _constant(following)[0].isdigit()
    return part.kind is Kind.UUID


def _is_never_a_number(text: Value, number: Value) -> bool:
    """Return whether `number` is an integer and `text` can never spell an integer.

    For example, `'item' || id` cannot, since its constant part has letters.
    """
    constants = (_constant(part) for part in operands(text, Op.CONCAT) if isinstance(part, Const))
    return number.kind is Kind.INTEGER and any(own.strip("-0123456789") for own in constants)


def _is(text: Value, constant: str) -> Value:
    """Return the condition that a text equals the constant, as tests on its columns if possible."""
    splits = list(islice(_splits(operands(text, Op.CONCAT), constant), _MOST_SPLITS + 1))
    if len(splits) > _MOST_SPLITS:
        return equal(as_text(text), Const(constant))
    return any_of(map(all_of, splits))


def _splits(parts: Sequence[Value], text: str) -> Iterator[list[Value]]:
    """Yield each way in which the concatenation of `parts` can equal `text`, as SQL conditions.

    For `a || '-' || b` and "x-y-z", these are `[a = 'x', b = 'y-z']` and `[a = 'x-y', b = 'z']`.
    """
    if not parts:
        yield from [[]] * (not text)
        return
    first, rest = parts[0], parts[1:]
    if isinstance(first, Const):
        if text.startswith(start := _constant(first)):
            yield from _splits(rest, text[len(start) :])
        return
    for end in range(len(text) + 1) if rest else [len(text)]:
        is_possible = not rest or not isinstance(rest[0], Const)
        is_possible = is_possible or text.startswith(_constant(rest[0]), end)
        if is_possible and (condition := _has_form(first, text[:end])) != FALSE:
            yield from ([condition, *others] for others in _splits(rest, text[end:]))


def _has_form(value: Value, text: str) -> Value:
    """Return the condition that the value has the lexical form `text`."""
    if is_usual_form(text, value.kind):
        return equal(value, Const(text, value.kind))
    return equal(as_text(value), Const(text)) if is_odd_form(text, value.kind) else FALSE


def _constant(value: Value) -> str:
    assert isinstance(value, Const)
    return value.text or ""
