"""The kinds of predicate that are no class or property of the user's."""

from enum import StrEnum
from typing import Self


class Guard(StrEnum):
    """A test of terms, under its name in DLGP. `rps.logic.guards` says what passes each."""

    NAMED = "resource"  # the frontier guard of a mapping
    NOT_NAMED = "not_resource"
    STORED = "stored"  # no null
    VISIBLE = "visible"  # what paths and variable predicates range over
    NODE = "node"
    BLANK_NODE = "blank"  # a peer's own
    NULL = "null"
    LITERAL = "literal"
    DIFFERENT = "different"
    EQUATED = "equated"  # two terms that can become one: two nodes, or a null and a literal
    IDENTIFIED = "identified"  # two terms of which one is a null, which must then be the other
    CLASH = "clash"  # two that cannot: a literal, and an IRI or a literal of another value
    IN_RANGE = "in_range"  # the second argument is a range of values
    TYPED = "typed"  # a literal whose value may have other spellings
    TWINS = "twins"  # two spellings of one value
    OUTSIDE = "outside"  # the first argument has a spelling that is none of the others
    INNER = "inner"  # a null of the context that saturation is at
    UNCLOSED = "unclosed"  # transitivity did not add the fact that the body's one atom matches


class Helper(str):
    """A predicate that the engine introduces. As a string it equals no term and no guard."""

    def __new__(cls, name: str) -> Self:
        return super().__new__(cls, f"#{name}")

    def __getnewargs__(self) -> tuple[str]:
        return (self.name,)

    @property
    def name(self) -> str:
        return self[1:]


class Answer(Helper):
    """Its facts are the answers of a query."""


class Listed(Helper):
    """Its facts are terms that a query lists, and that the graph may lack."""


class Walked(Helper):
    """A state of a path's automaton: the ends of each walk from that state to a final state."""


class Twin(Helper):
    """Some of the facts of another predicate. Each subclass is one way to choose them."""

    of: str

    def __new__(cls, of: str) -> Self:
        twin = super().__new__(cls, f"{cls.__name__.lower()} {of}")
        twin.of = of
        return twin

    def __getnewargs__(self) -> tuple[str]:
        return (self.of,)

    @classmethod
    def original(cls, predicate: str) -> str:
        """The predicate itself, unless it is a twin of this kind."""
        return predicate.of if isinstance(predicate, cls) else predicate


def answer(number: int = 0) -> Answer:
    return Answer(f"goal{number}")


def is_helper(predicate: str) -> bool:
    return isinstance(predicate, Helper)


def part_of(predicate: str, label: object) -> Helper:
    """A helper that serves the definition of another."""
    return Helper(f"{predicate.name if isinstance(predicate, Helper) else predicate}_{label}")
