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
    """An internal predicate whose facts are the constants that a query lists, as in VALUES.

    These constants need not occur in the data.
    """


class Walked(Helper):
    """An internal predicate that matches the remainder of a partly followed property path.

    For `:a/:b*`, the remainder after the first edge is `:b*`. There is one predicate per state of
    the path's automaton. It holds of (x, y) if some edges from x to y take the automaton from that
    state to a final state.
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
        """Return the predicate that `predicate` is a variant of: `Stored(p)` gives p.

        A predicate that is not an instance of `cls` is returned unchanged.
        """
        return predicate.of if isinstance(predicate, cls) else predicate


def answer(number: int = 0) -> Answer:
    """Return the internal predicate that holds the answers to pattern `number` of a query."""
    return Answer(f"goal{number}")


def is_helper(predicate: str) -> bool:
    return isinstance(predicate, Helper)


def part_of(predicate: str, label: object) -> Helper:
    """Return an internal predicate for an intermediate result in the definition of `predicate`.

    It is named `<predicate>_<label>`.
    """
    return Helper(f"{predicate.name if isinstance(predicate, Helper) else predicate}_{label}")
