"""The units in which data is loaded."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING

from rps.formats.json_ld import Contexts
from rps.logic.rules import Atom
from sparql.terms import Term, blank_label, is_blank

if TYPE_CHECKING:
    import rdflib

# The peers that the triples of ontologies, the facts of rule files and the output of the system's
# transforms count as.
ONTOLOGIES, FACTS, TRANSFORMS = "(ontologies)", "(rules and alignments)", "(transforms)"


class Content(Enum):
    FACTS = auto()  # RDF, or a relation with no header
    TABLE = auto()
    TRANSFORMED = auto()  # what transforms give
    ENTAILED = auto()  # the hierarchy of --classify


@dataclass(frozen=True)
class Input:
    """A file, an rdflib graph or a list of facts. Each input has blank nodes of its own."""

    peer: str
    content: Path | rdflib.Graph | list[Atom]
    skolem: str | None = None  # the start of the IRIs that its blank nodes get
    base: str | None = None
    kind: Content = Content.FACTS
    contexts: Contexts | None = None

    def __str__(self) -> str:
        return str(self.content) if isinstance(self.content, Path) else f"peer '{self.peer}'"

    def own_term(self, term: Term, number: int) -> Term:
        """Return a term as it is stored, where this input has that number."""
        if not is_blank(term):
            return term
        label = blank_label(term)
        return f"<{self.skolem}{label}>" if self.skolem else f"_:f{number}_{label}"
