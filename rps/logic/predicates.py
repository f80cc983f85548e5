"""The predicates that are not the user's: built-in tests, and names for intermediate results."""

from enum import StrEnum
from typing import Self


class Guard(StrEnum):
    """A built-in test on terms, like a FILTER. Each value is the test's name in DLGP rule files.

    `rps.logic.guards` says exactly which terms pass each test.
    """

    NAMED = "resource"  # an IRI or a literal: what a mapping may copy to its head
    NOT_NAMED = "not_resource"
    STORED = "stored"  # an IRI, a literal or a source's blank node, so not a null
    VISIBLE = "visible"  # not an unnamed element; paths and variable predicates match only these
    NODE = "node"  # anything but a literal
    BLANK_NODE = "blank"  # a blank node in a source's data
    NULL = "null"  # a node that a mapping made, or an unnamed element
    LITERAL = "literal"
    DIFFERENT = "different"
    EQUATED = "equated"  # two terms that can be merged: two nodes, or a null and a literal
    IDENTIFIED = "identified"  # two terms that can be merged because at least one is a null
    CLASH = "clash"  # two terms that cannot be equal: a literal, and an IRI or another value
    IN_RANGE = "in_range"  # a literal within the range of values that the second argument names
    TYPED = "typed"  # a literal whose value may have other lexical forms
    TWINS = "twins"  # two different literals with the same value
    OUTSIDE = "outside"  # the first argument, or an alias of it, is none of the other arguments
    INNER = "inner"  # during saturation, a null that the current context invents
    UNCLOSED = "unclosed"  # the fact that the body's only atom matches is not from transitivity


class Helper(str):
    """A predicate that this program introduces for an intermediate result.

    Its text starts with `#`, so it never equals an RDF term or the name of a built-in test.
    """

    def __new__(cls, name: str) -> Self:
        return super().__new__(cls, f"#{name}")

    def __getnewargs__(self) -> tuple[str]:
        return (self.name,)

    @property
    def name(self) -> str:
        return self[1:]


class Answer(Helper):
    """A predicate whose facts are the answers of a query."""


class Listed(Helper):
    """A predicate for the terms that a query lists, as in VALUES. The data may lack them."""


class Walked(Helper):
    """A predicate for the rest of a property path, from one state of the path's automaton.

    It holds of (x, y) if some edges from x to y take the automaton from that state to a final
    state.
    """


class Twin(Helper):
    """A base class for internal predicates that are variants of another predicate, `of`.

    For example, `Stored(p)` has only the stored facts of p.
    """

    of: str

    def __new__(cls, of: str) -> Self:
        twin = super().__new__(cls, f"{cls.__name__.lower()} {of}")
        twin.of = of
        return twin

    def __getnewargs__(self) -> tuple[str]:
        return (self.of,)

    @classmethod
    def original(cls, predicate: str) -> str:
        """Return `predicate.of` for an instance of this class, and any other predicate as is."""
        return predicate.of if isinstance(predicate, cls) else predicate


def answer(number: int = 0) -> Answer:
    """Return the predicate for the answers of a query's pattern with this number."""
    return Answer(f"goal{number}")


def is_helper(predicate: str) -> bool:
    return isinstance(predicate, Helper)


def part_of(predicate: str, label: object) -> Helper:
    """Return a new predicate, named after `predicate` and `label`, for a step in defining it."""
    return Helper(f"{predicate.name if isinstance(predicate, Helper) else predicate}_{label}")
