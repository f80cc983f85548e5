"""Finds the triple templates of an R2RML mapping that may match a triple pattern.

A triple template (`Statement`) gives one triple for each row of a table. The search compares only
the fixed text at the start of each term, so it needs no database. For example,
`http://ex/person/{id}` cannot match `<http://ex/city/1>`. See `terms.start_of`.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from rps.formats.iris import SCHEME
from rps.formats.rml.model import (
    Constant,
    Expression,
    LogicalSource,
    Statement,
    Template,
    TermMap,
    TermType,
    TriplesMap,
)
from rps.logic.relevance import ANY_CLASS
from rps.logic.rules import ANY_TRIPLE, Relation
from rps.sources.mapped.narrowing import relation_of
from rps.sources.mapped.terms import may_be_invalid
from rps.sources.virtual.terms import Sort, constant, start_of
from sparql.terms import TYPE, Term, Triple, is_blank, is_variable

# For some variables, the starts that their terms can have.
Starts: TypeAlias = Mapping[Term, Collection[str]]


class Entry(NamedTuple):
    """One triple template of an R2RML mapping, with the table that it reads.

    `starts` has the fixed text that begins each term, such as `<http://ex/` for `http://ex/{id}`.
    """

    source: LogicalSource
    statement: Statement
    starts: tuple[str, ...]  # of its subject, predicate and object
    may_skip: bool  # --skip-invalid may drop some rows, and only loading them shows which


class Index:
    """An index from each class and property to the parts of triples maps that give its triples."""

    def __init__(self, triples_maps: Sequence[TriplesMap], skip_invalid: bool = False) -> None:
        self._entries: dict[Relation, list[Entry]] = {}
        for one in triples_maps:
            for own in one.statements:
                terms = (own.subject, own.predicate, own.object)
                may_skip = skip_invalid and any(
                    map(may_be_invalid, filter(None, (*terms, own.graph)))
                )
                entry = Entry(one.source, own, tuple(map(_start, terms)), may_skip)
                self._entries.setdefault(relation_of(own), []).append(entry)

    @property
    def relations(self) -> set[Relation]:
        """Return the classes and properties that the triples maps name as constants."""
        return self._entries.keys() - {ANY_CLASS, ANY_TRIPLE}

    def matching(self, triple: Triple, starts: Starts) -> list[Entry]:
        """Return the mapping's triple templates that may match the triple pattern `triple`.

        `starts` narrows the search. It maps a variable to the texts that its value may begin with,
        such as `<http://ex/person/`.
        """
        if any(map(is_blank, triple)):
            return []
        wanted = [
            starts.get(term, ("",)) if is_variable(term) else [start_of(constant(term))]
            for term in triple
        ]
        return [
            entry
            for relation in self._relations_for(*wanted[1:])
            for entry in self._entries.get(relation, ())
            if all(map(_may_meet, entry.starts, wanted))
        ]

    def _relations_for(self, verbs: Collection[str], objects: Collection[str]) -> list[Relation]:
        """Return the classes and properties under which to look up a triple pattern in the index.

        The pattern's predicate begins with one of the texts in `verbs`, and its object with one of
        those in `objects`.
        """
        properties, classes = _iris(verbs), _iris(objects)
        if properties is None:
            return list(self._entries)
        found = [(name, 2) for name in properties if name != TYPE]
        if TYPE in properties:
            every = (name for name, arity in self._entries if arity == 1)
            found += [*((name, 1) for name in (every if classes is None else classes)), ANY_CLASS]
        return list(dict.fromkeys([*found, ANY_TRIPLE]))


def _iris(starts: Collection[str]) -> list[Term] | None:
    """Return the IRIs that the prefixes `starts` spell out, or None if any is incomplete.

    A prefix is a complete IRI if it ends with a NUL character. See `terms.start_of`.
    """
    are_whole = all(start.endswith("\0") for start in starts)
    return sorted(f"{start[:-1]}>" for start in starts) if are_whole else None


def _may_meet(start: str, others: Collection[str]) -> bool:
    return any(start.startswith(other) or other.startswith(start) for other in others)


def _start(term: TermMap) -> str:
    """Return the fixed text that begins every IRI that an R2RML term map gives.

    For example, `http://ex.org/{id}` gives `<http://ex.org/`. For a map of literals or blank nodes,
    return the name of that kind, such as "LITERAL". See `terms.start_of`.
    """
    if term.kind is not TermType.IRI:
        return Sort[term.kind.name].name
    if isinstance(term.value, Constant):
        return f"<{term.value.text}\0"
    return f"<{absolute_start(term.value)}"


def absolute_start(iri: Expression) -> str:
    """Return the fixed start of an IRI template: `http://ex.org/` for `http://ex.org/{id}`.

    Return "" unless `iri` is a template that starts with a scheme, such as `http:`.
    """
    first = iri.parts[0] if isinstance(iri, Template) else None
    return first.text if isinstance(first, Constant) and re.match(SCHEME, first.text) else ""
