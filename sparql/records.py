"""Frozen dataclasses that are quick to define, since every command defines about a hundred."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(kind: type[T]) -> type[T]:
    """As `dataclass(frozen=True)`, which compiles six methods for a class; this compiles one.

    It is the type checker that keeps the fields from being assigned.

    >>> @record
    ... class Cell:
    ...     text: str
    ...     line: int = field(default=0, compare=False, repr=False)
    >>> {Cell("a", 1), Cell("a", 2)}
    {Cell(text='a')}
    """
    kind.__doc__ = kind.__doc__ or kind.__name__  # or one is made from its signature
    made: Any = dataclass(eq=False, repr=False)(kind)
    key = attrgetter("__class__.__name__", *(own.name for own in fields(made) if own.compare))

    def equals(one: object, other: object) -> bool:
        return type(one) is type(other) and key(one) == key(other)

    made.__eq__, made.__hash__, made.__repr__ = equals, lambda one: hash(key(one)), _shown
    return kind


def _shown(one: Any) -> str:
    parts = (f"{own.name}={getattr(one, own.name)!r}" for own in fields(one) if own.repr)
    return f"{type(one).__qualname__}({', '.join(parts)})"
