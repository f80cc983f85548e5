"""Describes the things that data is loaded from: files, rdflib graphs, lists of facts, and more."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING

from rps.base.blank_labels import OF_INPUT
from rps.formats.json_ld import Contexts
from rps.logic.rules import Atom
from sparql.terms import Term, Triple, blank_label, is_blank

if TYPE_CHECKING:
    import rdflib

# The peer names given to the triples of ontologies, the facts of rule files and the output of the
# system's transforms.
ONTOLOGIES, FACTS, TRANSFORMS = "(ontologies)", "(rules and alignments)", "(transforms)"
CLASSIFIED = "--classify"  # the origin of the entailed hierarchy


class Content(Enum):
    FACTS = auto()  # RDF, or a relation with no header
    TABLE = auto()
    MAPPED = auto()  # what a triples map gives
    TRANSFORMED = auto()  # what transforms give
    ENTAILED = auto()  # the hierarchy of --classify


class Recipe(ABC):
    """Instructions for producing data to load, such as an RML triples map with its source files.

    `str(recipe)` gives a name for messages and proofs, which contains no password.
    """

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Return a value that identifies this recipe in a cache.

        Its `repr` is the same in every process.
        """

    @property
    @abstractmethod
    def files(self) -> Sequence[Path]:
        """Return the files that the content is made from."""

    @property
    @abstractmethod
    def unwatched(self) -> str | None:
        """Name the data's source, as in "a database server", if changes to it cannot be detected.

        The text is for messages. Return None if changes can be detected, as with files.
        """


@dataclass(frozen=True)
class Input:
    """One thing to load: a file, an rdflib graph, a list of facts, or a `Recipe` for triples.

    No two inputs share a blank node.
    """

    peer: str
    content: Path | rdflib.Graph | list[Atom] | Recipe
    skolem: str | None = None  # the start of the IRIs that its blank nodes get
    base: str | None = None
    kind: Content = Content.FACTS
    contexts: Contexts | None = None
    # All that the file holds, if it has been parsed already.
    triples: Sequence[Triple] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        has_name = isinstance(self.content, Path | Recipe)
        return str(self.content) if has_name else f"peer '{self.peer}'"

    @property
    def origin(self) -> str:
        """Return what a proof names as the source of these facts: the peer, and any triples map."""
        if self.kind is Content.ENTAILED:
            return CLASSIFIED
        return f"{self.peer} ({self})" if self.kind is Content.MAPPED else self.peer

    @property
    def graph(self) -> rdflib.Graph | None:
        """Return the content if it is an rdflib graph."""
        return None if isinstance(self.content, Path | list | Recipe) else self.content

    @property
    def files(self) -> Sequence[Path]:
        """Return the files that the input is read from."""
        if isinstance(self.content, Recipe):
            return self.content.files
        return [self.content] if isinstance(self.content, Path) else []

    @property
    def unwatched(self) -> str | None:
        """Return the input's kind, such as "an rdflib graph", if changes to it cannot be detected.

        The text is for messages. Return None for an input whose changes can be detected, such as a
        file.
        """
        if isinstance(self.content, Recipe):
            return self.content.unwatched
        return None if self.graph is None else "an rdflib graph"

    def own_term(self, term: Term, number: int) -> Term:
        """Rename a blank node to keep it apart from those of other inputs; other terms stay.

        `number` is this input's index among all inputs: with 3, `_:b` becomes `_:f3_b`. If
        `self.skolem` is set, the blank node becomes an IRI with that prefix instead.
        """
        if not is_blank(term):
            return term
        label = blank_label(term)
        return f"<{self.skolem}{label}>" if self.skolem else f"{OF_INPUT}{number}_{label}"
